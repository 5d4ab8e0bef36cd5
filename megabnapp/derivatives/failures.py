"""What failed, as reports and tables may tell it."""

import logging
import re
from pathlib import Path

from msgspec import structs

from megabnapp.derivatives import paths, replacing, store
from megabnapp.errors import DataError, MegabnappError
from megabnapp.records import Failure, Failures
from megabnapp.settings import Settings, flag

FOLDERS = ("fs_subjects_dir", "meg_derivatives", "resection_dir")
LEADING_FOLDERS = r"(?<![\w/…}\]])/(?:[^/\n:,;'\"()]+/)+"
LABELS_SEEN = r"(?s) \(labels seen: .*\)"  # which are free text
CELL_OF_MARKS = r"(events\.tsv: line \d+, column \w+:) '.*'"

log = logging.getLogger("megabnapp")


def as_failure(what: str, error: Exception) -> Failure:
    """An error as one message, with any traceback in the log alone."""
    if isinstance(error, MegabnappError):
        log.debug(f"{what}: {error}")
        return Failure(what, str(error), error.exit_code)
    if isinstance(error, MemoryError):
        message = "Ran out of memory. Lower --nprocs, or give the job more."
        return Failure(what, message, DataError.exit_code)
    log.debug(f"{what}: unexpected failure", exc_info=error)
    message = (
        f"Unexpected {type(error).__name__}: {error}. This is a bug; please report it with the log."
    )
    return Failure(what, message, MegabnappError.exit_code)


def without_folders(text: str, settings: Settings) -> str:
    """The text with paths that begin within the dataset, as the folders above may name a person."""
    places = {settings.bids_dir: "BIDS_DIR", settings.output_dir: "OUTPUT_DIR"}
    places |= {path: flag(name) for name in FOLDERS if (path := getattr(settings, name))}
    files = [value for value in vars(settings).values() if isinstance(value, Path)]
    files += [one.freesurfer for one in settings.subjects.values() if one.freesurfer]
    places = {path: path.name for path in files} | places
    places = {path.resolve(): name for path, name in places.items()} | places
    for path in sorted(places, key=lambda path: -len(str(path))):
        text = re.sub(re.escape(str(path)) + r"(?![\w-])", places[path].replace("\\", "/"), text)
    text = re.sub(CELL_OF_MARKS, r"\1 the cell", re.sub(LABELS_SEEN, "", text))
    return re.sub(LEADING_FOLDERS, "", text).replace("BIDS_DIR/sub-", "sub-")


def record_failures(settings: Settings, person: str, failures: list[Failure]) -> None:
    """Replace the list of a person's failures, which the reports and the group level read."""
    out = settings.output_dir
    told = [
        structs.replace(one, message=without_folders(one.message, settings)) for one in failures
    ]
    try:
        if told == paths.failures_of(out, person):
            return
    except DataError:
        log.debug(f"The last list of {person}'s failures is damaged.")
    replacing.remove_report(out, person, keep_own=True)
    if told:
        store.write_record(paths.failures(out, person), Failures(told))
    else:
        replacing.forget_failures(out, person)
