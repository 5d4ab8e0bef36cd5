"""What a reader needs to review a person's recordings, and to run them again their way."""

import json

from msgspec import Struct

from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.written import PersonResults
from megabnapp.records import Overrides, Quality
from megabnapp.settings import DECISIONS


class Review(Struct):
    """What ``review.js`` is given: the `overrides` so far, by stem."""

    person: str
    overrides: dict[str, Overrides]


def review_of(results: PersonResults) -> Review | None:
    """There is none without a recording."""
    overrides = {paths.stem_of(one): _choices(one) for one in results.recordings}
    return Review(results.person, overrides) if overrides else None


def overrides_text(recording: Manifest) -> str:
    """A recording's overrides of the cleaning as a config gives them; empty if there are none."""
    own = (pair for pair in _choices(recording).items() if pair[0] not in DECISIONS)
    return ", ".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in own)


def _choices(recording: Manifest) -> Overrides:
    return {k: v for k, v in recording.record(Quality).overrides.items() if k != "freesurfer"}
