"""What becomes of the last group run when this one is of fewer people, or of other values."""

import hashlib
import logging
import shutil
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from megabnapp.cohort.model import Cohort
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.records import CohortRecord, Options, Record

log = logging.getLogger("megabnapp")


class _Recorded(Record, frozen=True):
    settings: Options | None = None


@dataclass(frozen=True)
class Kept:
    """What stays in place: the reports and maps of `people`, by their stamps, and `norms`."""

    people: dict[str, str] = field(default_factory=dict)
    norms: list[Path] = field(default_factory=list)


def table_digest(cohort: Cohort) -> str | None:
    """A digest of the participants table."""
    if cohort.participants is None:
        return None
    return hashlib.sha256(cohort.participants.table.path.read_bytes()).hexdigest()[:16]


def set_aside(cohort: Cohort, manifest: Manifest) -> Kept:
    """Copy the last run to ``earlier/N`` unless this one remakes it; say what is still valid."""
    settings = cohort.settings
    out = settings.output_dir
    record = manifest.record(CohortRecord)
    if not record.included:
        return Kept()
    recorded = (manifest.facts(key, _Recorded).settings for key in manifest.results())
    before = next(filter(None, recorded), {})
    sources = {name: getattr(settings, name) for name in ("norms", "table")}
    other_values = any(before.get(name) != (path and path.name) for name, path in sources.items())
    others = {*record.included, *record.kept} - set(cohort.groups.index)
    if not (other_values or (others and (settings.participant_label or settings.table))):
        return Kept()
    folder = _copy(out, [*record.included, *record.kept])
    log.warning(f"The last run's group results, maps and reports are set aside in {folder}.")
    stamps = record.kept | record.made
    unchanged = record.table in (None, table_digest(cohort)) and all(
        paths.stamp(out, person) == stamp for person, stamp in stamps.items()
    )
    if not unchanged:
        return Kept()
    listed = [path for key in manifest.results() for path in manifest.files(key)]
    return Kept(
        {person: paths.stamp(out, person) for person in sorted(others)},
        [path for path in listed if "_norms." in path.name and path.exists()],
    )


def _copy(out: Path, people: list[str]) -> Path:
    folder = next(path for n in count(1) if not (path := out / "earlier" / str(n)).exists())
    found = [path for path in (out / "group").rglob("*") if path.is_file()]
    found += [out / "group.html", out / "logs" / "methods.md"]
    for person in people:
        found += [out / f"{person}.html", *paths.maps_of(out, person)]
    for path in filter(Path.exists, found):
        target = folder / path.relative_to(out)
        with store.writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target)
    return folder
