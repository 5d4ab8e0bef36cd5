"""Notice resections and overrides that the participant level has yet to see."""

from dataclasses import asdict

from megabnapp.cohort.model import Cohort
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import MegabnappError, listing
from megabnapp.io.bids.resection_files import find_resections
from megabnapp.records import Quality, ResectionRecord
from megabnapp.settings import Settings


def warn_of_unseen_inputs(cohort: Cohort) -> None:
    """Warn of each kind of input that is newer than the cohort's results."""
    settings, recordings = cohort.settings, cohort.recordings
    unseen = {
        "A resection is new or has changed": [
            person for person in recordings if _has_unseen_resection(cohort, person)
        ],
        "The config has other overrides": [
            person
            for person, own in cohort.pooled.items()
            if any(_has_unseen_override(settings, person, manifest) for manifest in own)
        ],
    }
    remedy = "which these results do not show. Run the participant level again first."
    for what, people in unseen.items():
        if people:
            cohort.warn(f"{what} for {listing(people)}, {remedy}")
        for person in people:
            cohort.warn(f"{what}, {remedy}", person)


def _has_unseen_resection(cohort: Cohort, person: str) -> bool:
    settings = cohort.settings
    if paths.failures(settings.output_dir, person).exists():  # which has a warning of its own
        return False
    try:
        surgery = find_resections(settings.resections, person.removeprefix("sub-"))
        anatomy = cohort.anatomy(person)
        seen = {
            key.name: anatomy.facts(key, ResectionRecord).checksum
            for key in anatomy.results("resection")
        }
        changed = any(seen.get(file.name) != file.checksum() for file in surgery.files)
        return changed or bool(surgery.refused)
    except MegabnappError:
        return True


def _has_unseen_override(settings: Settings, person: str, recording: Manifest) -> bool:
    override = settings.override(person.removeprefix("sub-"), paths.stem_of(recording))
    asked = store.plain(asdict(override))
    return any(
        value is not None and value != recording.record(Quality).overrides.get(name)
        for name, value in asked.items()
        if name != "freesurfer"
    )
