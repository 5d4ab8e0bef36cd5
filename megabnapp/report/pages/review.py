"""What a reader needs to review a recording's cleaning, and to run it again their way."""

import json
import shlex

from msgspec import Struct

from megabnapp import analyses
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.written import PersonResults
from megabnapp.records import EpochsRecord, MethodRecord, Overrides, Quality
from megabnapp.settings import DECISIONS, flag, options


class Review(Struct, rename="camel"):
    """What ``review.js`` is given: the `overrides` so far by stem, and the commands' flags."""

    person: str
    overrides: dict[str, Overrides]
    participant_flags: str
    group_flags: str


def review_of(results: PersonResults) -> Review | None:
    """The flags are those that the first recording's results were made with."""
    if results.recording is None:
        return None
    overrides = {paths.stem_of(one): _choices(one) for one in results.recordings}
    group = []
    if cohort := results.cohort:
        used = cohort.options(cohort.manifest.results()[0])
        names = ("covariates", "group_column", "controls", "outcome_column", "seizure_free")
        group = _words({name: used.get(name) for name in (*names, "transform", "modality")})
        group += ["--norms", "NORMS"] if used.get("norms") else []
    participant = _participant_flags(results.recording)
    return Review(results.person, overrides, shlex.join(participant), shlex.join(group))


def overrides_text(recording: Manifest) -> str:
    """A recording's overrides of the cleaning as a config gives them; empty if there are none."""
    own = (pair for pair in _choices(recording).items() if pair[0] not in DECISIONS)
    return ", ".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in own)


def _choices(recording: Manifest) -> Overrides:
    return {k: v for k, v in recording.record(Quality).overrides.items() if k != "freesurfer"}


def _participant_flags(recording: Manifest) -> list[str]:
    quality = recording.record(Quality)
    keys = paths.analyses_of(recording)
    used: dict[str, object] = {}
    for key in reversed(keys):
        used |= recording.facts(key, MethodRecord).settings
    used |= {"anatomy": quality.recording.anatomy.replace("own", "freesurfer")}
    used["atlas"] = list(dict.fromkeys(key.name for key in keys if key.name))
    used["only_events"] = str(used.get("only_events", "")).split(", ")
    if used.get("modality") == "eeg":
        del used["head_model"]
    if quality.recording.line_freq_from == "--line-freq":
        used["line_freq"] = quality.recording.line_freq
    kinds = {key.kind for key in keys if recording.files(key)}
    if any(one.by_default != (one.name in kinds) for one in analyses.EVERY if one.needs_rest):
        used["analyses"] = sorted(kinds)
    counts = [len(recording.facts(key, EpochsRecord).epochs or []) for key in keys]
    used["n_epochs"] = counts[0] if counts[0] > 1 else None
    return _words(used)


def _words(values: dict[str, object]) -> list[str]:
    """The flags of those values that are options, and not at their defaults."""
    words = []
    for name, (_, default) in options().items():
        value = values.get(name)
        given = [str(one) for one in (value if isinstance(value, list) else [value]) if one]
        if given and value != default:
            words += [flag(name), *given]
    return words
