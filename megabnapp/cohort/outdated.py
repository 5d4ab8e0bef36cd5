"""Notice resections, contacts and overrides that the participant level has yet to see."""

from dataclasses import asdict

from megabnapp.cohort.model import Cohort
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.checksums import Checksums
from megabnapp.derivatives.manifest import Entry, Manifest
from megabnapp.errors import MegabnappError, listing
from megabnapp.io.bids.implant_files import find_implants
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
        "An implantation is new or has changed": [
            person for person in recordings if _has_unseen_implantation(cohort, person)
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


def _has_unseen_implantation(cohort: Cohort, person: str) -> bool:
    settings, anatomy = cohort.settings, cohort.anatomy(person)
    on_template = cohort.quality(person).recording.anatomy == "template"
    files = find_implants(settings.bids_dir, person.removeprefix("sub-"), on_template=on_template)
    if (
        not (files and anatomy.results("atlas"))
        or paths.failures(settings.output_dir, person).exists()
    ):
        return False
    now = Checksums().of([path for file in files for path in (file.path, file.sidecar)])
    seen = (anatomy.facts(key, Entry).read or {} for key in anatomy.results("implantation"))
    return not any(now.items() <= one.items() for one in seen)


def _has_unseen_override(settings: Settings, person: str, recording: Manifest) -> bool:
    override = settings.override(person.removeprefix("sub-"), paths.stem_of(recording))
    asked = store.plain(asdict(override))
    return any(
        value is not None and value != recording.record(Quality).overrides.get(name)
        for name, value in asked.items()
        if name != "freesurfer"
    )
