"""The options that a user has not given, chosen from the norms or else from the files."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from megabnapp.analyses import EVERY
from megabnapp.derivatives import files, store
from megabnapp.errors import DataError, MissingInputError, UsageError, require
from megabnapp.io import side_files
from megabnapp.io.bids.index import entities
from megabnapp.io.edges import median_spectrum, sensor_channels
from megabnapp.io.text import read_json
from megabnapp.settings import DEFAULT_ATLAS, TOP_HZ, options
from megabnapp.signals.bands import advised_top
from megabnapp.signals.bandwidth import hidden_edge, line_height_db
from megabnapp.stats.norms import Lineage
from megabnapp.workflows.patient.request import Request
from megabnapp.workflows.patient.sources import Source

USUAL_TOP_HZ = {"meg": TOP_HZ, "eeg": 30}
USUAL_EPOCH_S = 70
CLEAR_DB = 5.0  # a line or a notch, by which one mains frequency must beat the other
OF_NORMS = "as the norms have it"


class Choice(NamedTuple):
    """An option's value, and why it has it."""

    value: Any
    why: str


Choices = dict[str, Choice]


def of_norms(given: Path) -> dict[str, Any]:
    """The options that the norms were made with; none if they come without their settings."""
    require(given, "Give a group folder, or a table of norms")
    tables = [*given.glob("*_norms.tsv"), *given.glob("group/*_norms.tsv")]
    if given.is_dir() and not tables:
        remedy = "Give the folder group of a cohort's results"
        raise MissingInputError("holds no norms", remedy, given)
    found: dict[str, Any] = {}
    atlases = []
    for table in sorted(tables) or [given]:
        sidecar, named = files.sidecar_of(table), entities(table)
        is_default = named.get("desc") in (None, *(one.name for one in EVERY if one.by_default))
        if is_default and sidecar.exists() and "FormatVersion" in read_json(sidecar):
            lineage = store.load(sidecar, Lineage)
            found |= lineage.settings or {}
            if lineage.transform:
                found["transform"] = lineage.transform
            if "atlas" in named:
                atlases.append(named["atlas"])
    if not found:
        return {}
    found = {"modality": "meg", "max_frequency": TOP_HZ, "anatomy": "template"} | found
    found["atlas"] = atlases if atlases and DEFAULT_ATLAS not in atlases else None
    found["only_events"] = str(found["only_events"]).split(", ") if "only_events" in found else None
    known = options()
    return {
        name: value
        for name, value in found.items()
        if name in known and value not in (None, "shells", known[name][1])
    }


def anatomy(request: Request, has_t1: bool) -> Choice:
    """FreeSurfer's if it is named, and else the T1's if the norms allow, and else the template."""
    theirs = request.of_norms.get("anatomy")
    if "anatomy" in request.given:
        choice = Choice(request.given["anatomy"], "as given")
    elif theirs != "t1w" and "fs_subjects_dir" in request.given:
        choice = Choice("freesurfer", "as --fs-subjects-dir is given")
    elif theirs:
        choice = Choice(theirs, OF_NORMS)
    elif has_t1:
        choice = Choice("t1w", "as there is a T1")
    else:
        choice = Choice("template", "as there is no T1")
    if choice.value == "t1w" and not has_t1:
        raise UsageError(f"the anatomy is to come from a T1, {choice.why}", "Give one with --t1w")
    return choice


def mains(source: Source, given: int | None, top_hz: int) -> Choice:
    """As given; else by a line or a notch in the spectrum; else as the files state it."""
    if given:
        return Choice(given, "as given")
    density, freqs = median_spectrum(source.recording)
    heights = {hz: line_height_db(density, freqs, hz) for hz in (50, 60)}
    other, best = sorted(heights, key=lambda hz: abs(heights[hz]))
    is_clear = abs(heights[best]) > abs(heights[other]) + CLEAR_DB
    with suppress(DataError):  # raised if the files state none
        hz, origin = side_files.mains(source.file.side_files, source.recording.raw.info, None)
        if hz == best or not (is_clear and heights[best] > 0):
            return Choice(hz, f"by the {origin}")
    if is_clear:
        return Choice(best, f"by a {'line' if heights[best] > 0 else 'notch'} in the spectrum")
    if top_hz > 45:
        raise UsageError(
            "neither its header nor its spectrum shows the mains frequency",
            "Pass --line-freq 50 or 60",
            source.file.path,
        )
    return Choice(50, "though nothing shows it: both 50 and 60 Hz lie above the analysed range")


def highest_hz(source: Source) -> float:
    """How far up a recording is intact, by its rate, its stated filter and its spectrum."""
    channels = sensor_channels(source.recording)
    stated = np.median([one.lowpass if one.lowpass > 1 else np.inf for one in channels])
    density, freqs = median_spectrum(source.recording)
    seen = min(hidden_edge(density, freqs, hz) or np.inf for hz in (50, 60))
    return float(min(np.median([one.rate for one in channels]) / 2 - 1, stated, seen))


def check_reach(sources: list[Source], top_hz: int) -> None:
    """Refuse norms that reach higher than any of the recordings."""
    edge, best = max(((highest_hz(one), one) for one in sources), key=lambda pair: pair[0])
    if edge < advised_top(top_hz):
        raise DataError(
            f"ends at {edge:.0f} Hz, and the norms reach {top_hz} Hz",
            f"Use norms that were made with --max-frequency {advised_top(edge)} or less",
            best.file.path,
        )


def max_frequency(source: Source, modality: str, norms_hz: int | None) -> Choice:
    """The norms' top, or else the modality's usual one; or as much of it as is intact."""
    edge = highest_hz(source)
    if norms_hz and edge >= advised_top(norms_hz):
        return Choice(norms_hz, OF_NORMS)
    if not norms_hz and edge >= USUAL_TOP_HZ[modality]:
        why = "as muscle rules scalp EEG above it" if modality == "eeg" else "the usual"
        return Choice(USUAL_TOP_HZ[modality], why)
    return Choice(advised_top(edge), f"as the signal ends at {edge:.0f} Hz")


def epoch_length(source: Source) -> Choice:
    """The paper's, or two thirds of the rest, which leaves room to avoid artefacts."""
    seconds = max(2 * source.rest_s // 15 * 5, 5)
    if seconds >= USUAL_EPOCH_S:
        return Choice(USUAL_EPOCH_S, "the usual")
    return Choice(seconds, f"as there are only {source.rest_s} s of rest")
