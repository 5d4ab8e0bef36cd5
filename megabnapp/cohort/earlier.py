"""What becomes of the last group run when this one asks something else."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from megabnapp.cohort.model import Cohort
from megabnapp.derivatives import paths, replacing
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.records import CohortRecord
from megabnapp.remarks import warn


@dataclass(frozen=True)
class KeptResults:
    """What stays in place: the reports and maps of `people`, by their stamps, and `norms`."""

    people: dict[str, str] = field(default_factory=dict)
    norms: list[Path] = field(default_factory=list)


def table_digest(cohort: Cohort) -> str | None:
    """A digest of the participants table."""
    if cohort.participants is None:
        return None
    return hashlib.sha256(cohort.participants.table.path.read_bytes()).hexdigest()[:16]


def still_valid(cohort: Cohort, manifest: Manifest, question: str) -> KeptResults:
    """What a run of other people or other values leaves in place, as nothing has outdated it."""
    settings = cohort.settings
    out = settings.output_dir
    record = manifest.record(CohortRecord)
    others = {*record.included, *record.kept} - set(cohort.groups.index)
    is_fewer = others and (settings.participant_label or settings.table)
    is_other = record.modality != settings.datatype or (
        record.question != question and (settings.norms or settings.table)
    )
    unchanged = record.table in (None, table_digest(cohort)) and all(
        paths.stamp(out, person) == stamp for person, stamp in (record.kept | record.made).items()
    )
    if not (unchanged and (is_fewer or is_other)):
        return KeptResults()
    stamps = {person: paths.stamp(out, person) for person in sorted(others)}
    return KeptResults(stamps, norms_of(manifest))


def norms_of(manifest: Manifest) -> list[Path]:
    """The files of norms that a group run lists."""
    listed = (path for key in manifest.results() for path in manifest.files(key))
    return [path for path in listed if "_norms." in path.name and path.exists()]


def set_aside(cohort: Cohort, manifest: Manifest, question: str, remade: list[Key]) -> None:
    """Copy the last run to ``earlier/N``, unless this one asks the same and covers all of it."""
    out = cohort.settings.output_dir
    record = manifest.record(CohortRecord)
    people = [*record.included, *record.kept]
    is_covered = (
        record.question == question
        and set(people) <= set(cohort.groups.index)
        and set(manifest.results()) <= set(remade)
    )
    if is_covered or not manifest.path.exists():
        edited = [path for key in manifest.results() for path in manifest.edited(key)]
        replacing.keep_edited(out, edited, "group")
        return
    found = [*(out / "group").glob("*"), *(out / "group").glob("figures/*")]
    found += [out / "group.html", out / "logs" / "methods.md"]
    for person in people:
        found += [
            out / f"{person}.html",
            *paths.maps_of(out, person),
            *paths.summaries(out, person),
        ]
    folder = replacing.set_aside(out, found)
    warn(f"The last run's group results, maps and reports are set aside in {folder}.")
