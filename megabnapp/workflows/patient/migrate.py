"""Move the free text out of a patient's folder from before there was ``private/``."""

import re
from collections.abc import Iterator
from pathlib import Path

from megabnapp.derivatives import figures, paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import listing
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.side_files import CONVERSION_WARNINGS
from megabnapp.io.text import read_json
from megabnapp.marks.event_labels import read_label
from megabnapp.workflows.patient import dataset
from megabnapp.workflows.patient.codes import CODE, label_code
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.events_file import (
    events_path,
    is_among,
    marks_in,
    read_events,
    write_events,
)
from megabnapp.workflows.patient.record import Private, Record
from megabnapp.workflows.patient.sources import open_source
from megabnapp.workflows.patient.storing import OLD_KEY, store_recording

OLD_README = "can hold free text"
NAMELESS = r"The file is cut off: [\w ,.]+"


def respell_options(record: Record) -> None:
    """``--template-anatomy`` was once remembered as an option of its own."""
    if "template_anatomy" in record.options:
        del record.options["template_anatomy"]
        record.options["anatomy"] = ["template"]


def reserve_codes(files: dict[str, RecordingFile], private: Private) -> None:
    """If ``private/`` was removed, the numbers of the notes in the dataset are not given again."""
    texts = [" ".join(read_events(file)["trial_type"]) for file in files.values()]
    if numbers := [int(one) for text in texts for one in re.findall(CODE, text)]:
        private.record.notes[""] = max(numbers)


def old_recordings(files: dict[str, RecordingFile]) -> list[RecordingFile]:
    """Those that are yet to be migrated."""
    return [one for one in files.values() if OLD_KEY in one.side_files.description]


def yet_to_migrate(folder: PatientFolder) -> list[str]:
    """The labels of all in the dataset whose free text is still there."""
    sidecars = folder.root.glob("sub-*/*/*_[me]eg.json")
    return sorted({entities(one)["sub"] for one in sidecars if OLD_KEY in read_json(one)})


def migrate(folder: PatientFolder, old: list[RecordingFile]) -> Path:
    """Code the labels, convert the `old` recordings anew, and move what was drawn from them.

    It returns the folder that has the results and the logs. A run that is cut short can resume.
    """
    private, out = folder.private, folder.root.with_name("derivatives")
    drawn = [path for path in _results(out, f"sub-{folder.label}") if path.is_file()]
    kept = private.keep([*drawn, *map(events_path, old)])
    for path in drawn:
        path.unlink(missing_ok=True)
    for file in old:
        if events_path(file).exists():
            table = read_events(file)
            table["trial_type"] = [_coded(private, one) for one in table["trial_type"]]
            private.save()
            write_events(file, table)
        private.record.recordings[file.stem].is_migrated = True
        said = file.side_files.description.get(CONVERSION_WARNINGS, [])
        moved = "Its conversion drew a warning, which is in its earlier sidecar in private/."
        warnings = [one if re.fullmatch(NAMELESS, one) else moved for one in said]
        facts: dict[str, object] = {CONVERSION_WARNINGS: list(dict.fromkeys(warnings))}
        with open_source(file.path) as source:
            store_recording(folder, source, file.stem, facts, is_new=False)
    readme = folder.root / "README"
    is_old = readme.exists() and OLD_README in readme.read_text("utf-8", "replace")
    if is_old and not yet_to_migrate(folder):
        private.keep([readme])
        store.write_text(readme, dataset.README)
    return kept


def adopt_marks(record: Record, file: RecordingFile) -> str:
    """When a migrated recording's own file is given again, its marks count as written already.

    What ``events.tsv`` lacks may have been deleted there. The seizures and spikes among that are
    returned, for a warning.
    """
    entry = record.recordings[file.stem]
    if not entry.is_migrated or not entry.files.keys() & entry.marks.keys():
        return ""
    present = marks_in(read_events(file))
    marks = [one for path in entry.files for one in entry.marks.get(path, [])]
    rows = [one._replace(label=label_code(record, one.label)) for one in marks]
    entry.written, entry.is_migrated = sorted({*entry.written, *rows}), False
    absent = (one for one in rows if not is_among(one, present))
    events = [one for one in absent if read_label(one.label).name in ("seizure", "spike")]
    return listing(f"'{one.label}' at {one.onset:g} s" for one in events) if events else ""


def _coded(private: Private, label: str) -> str:
    is_done = not label or label in private.record.labels.values()
    return label if is_done else label_code(private.record, label)


def _results(out: Path, person: str) -> Iterator[Path]:
    """All that the levels wrote from the recordings. What is of the anatomy alone stays."""
    for path in (*paths.recording_manifests(out, person), paths.group_manifest(out)):
        manifest = Manifest(path)
        yield from (file for key in manifest.results() for file in manifest.files(key))
        yield path
    for name in (person, "group"):
        yield from (out / f"{name}.html", out / "logs" / f"{name}.log", *paths.summaries(out, name))
        yield from filter(figures.is_of_a_report, (out / name / "figures").glob(f"{name}_*.svg"))
    yield from (
        paths.second_page(out, person),
        paths.failures(out, person),
        out / "logs" / "methods.md",
    )
    yield from paths.maps_of(out, person)
    for pattern in (f"{person}/**/*", "[0-9]*/**/*"):
        yield from (out / "earlier").glob(pattern)
