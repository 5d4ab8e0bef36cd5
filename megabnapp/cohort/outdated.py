"""Notice resections and overrides that the participant level has yet to see."""

from dataclasses import asdict

from megabnapp.dataset.locations import find_resections
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.records import Quality, ResectionRecord
from megabnapp.errors import MegabnappError, listing
from megabnapp.settings import Settings


def outdated_warnings(settings: Settings, recordings: dict[str, Manifest]) -> list[str]:
    """Warn of each kind of input that is newer than these recordings' results."""
    unseen = {
        "A resection is new or has changed": [
            person for person in recordings if _has_unseen_resection(settings, person)
        ],
        "The config has other overrides": [
            person
            for person, manifest in recordings.items()
            if _has_unseen_override(settings, person, manifest)
        ],
    }
    return [
        f"{what} for {listing(people)}, which these results do not show. Run the participant level "
        "again first."
        for what, people in unseen.items()
        if people
    ]


def _has_unseen_resection(settings: Settings, person: str) -> bool:
    if paths.failures(settings.output_dir, person).exists():  # which has a warning of its own
        return False
    try:
        files = find_resections(settings.resections, person.removeprefix("sub-"))
        anatomy = Manifest(paths.anatomy_manifest(settings.output_dir, person))
        seen = {
            key.name: anatomy.facts(key, ResectionRecord).checksum
            for key in anatomy.results("resection")
        }
        return any(seen.get(file.name) != file.checksum() for file in files)
    except MegabnappError:
        return True


def _has_unseen_override(settings: Settings, person: str, recording: Manifest) -> bool:
    asked = store.plain(asdict(settings.override(person.removeprefix("sub-"))))
    return any(
        value is not None and value != recording.record(Quality).overrides.get(name)
        for name, value in asked.items()
        if name != "freesurfer"
    )
