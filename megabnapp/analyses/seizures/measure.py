"""The participant step: find each marked seizure's rhythm, and give its side and its zone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.analyses.marked_events import PLACE, describe_places, labels_seen
from megabnapp.analyses.measurement import CorticalMaps, Measurement
from megabnapp.analyses.seizures import SeizureStart, SeizureTraces
from megabnapp.analyses.seizures.rhythms import FOLLOWED, Rhythm
from megabnapp.analyses.seizures.search import EARLY_S, SEARCHED_S, Search, SeizureSpace
from megabnapp.analyses.seizures.sides import side_of, unopposed
from megabnapp.analyses.uncertainty import model_error_mm
from megabnapp.anatomy.atlas import Atlas
from megabnapp.errors import listing
from megabnapp.findings.finding import Finding, Place
from megabnapp.inverse.dipoles import sloreta_power
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Extents, Zone, around, on_side
from megabnapp.marks.clock import time_of_day, when
from megabnapp.marks.decisions import CONFIRMED
from megabnapp.marks.events import later_starts, seconds_touched, seizure_spans
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.records import Excerpt, rounded

OPEN_END_S = 180  # that are shown of a seizure whose end is not marked
COLUMNS = [
    "onset", "frequency", *PLACE[:-1], "stands_out", "fit", "vertex", "start", "rise", "doubt",
    "lobes", "electrodes", "asymmetry", "time_of_day", "marked_by",
]  # fmt: skip

Row = dict[str, Any]


def measure(recording: CleanedRecording, atlas: Atlas, labels: tuple[str, ...]) -> Measurement:
    """Give the ``seizures`` table, with a row for each marked seizure."""
    measured = Measurement()
    marked = seizure_spans(recording.source.events)
    if not marked:
        measured.remarks.warn(
            "No seizure is marked.",
            aside=f"{labels_seen(recording)} --seizure-events names others.",
        )
        return measured
    space_without = cache(partial(SeizureSpace, recording))
    ictal = seconds_touched(marked, len(recording.usable))
    rows, maps = [], {}
    zones: list[Zone | None] = [None] * len(marked)
    traces: list[SeizureStart] = []
    for number, (start, stop) in enumerate(marked):
        row: Row = {"onset": round(start, 3), "stands_out": 0}
        row["time_of_day"] = time_of_day(recording.source.clock, start)
        is_confirmed = any(one.is_confirmed and one.onset == start for one in recording.events)
        row["marked_by"] = CONFIRMED if is_confirmed else "own mark"
        rows.append(row)
        title = f"The seizure at {when(recording.source.clock, start)}"
        if loose := _loose_at(recording, start):
            sites = dict(zip(recording.sensors.names, recording.sensors.sites, strict=True))
            measured.remarks.note(f"{title} is read without {listing(map(sites.get, loose))}.")
        search = Search.around(space_without(loose), start, stop, ictal)
        if isinstance(search, str):
            row["doubt"] = search
            measured.remarks.warn(
                f"{title} is not localised. {search}", aside=labels_seen(recording)
            )
            if 0 <= start < len(ictal):
                traces.append(SeizureStart(number, _excerpt(space_without(loose), start, stop)))
            continue
        search, rhythm = _first_with_rhythm(search, start, stop, ictal)
        if rhythm is None:
            row["doubt"] = "No rhythm follows its mark that the person does not have at rest."
        else:
            described, zones[number] = _described(search, rhythm, atlas)
            row |= described
        if rhythm and row["stands_out"]:
            power = sloreta_power(search.space.gain, search.main_field(rhythm)[:, None])
            maps[f"seizure {number + 1}"] = grid().on_surface(power[0])
        traces.append(_traces(search, rhythm, number, start, stop))
    measured.tables["seizures"] = pd.DataFrame(rows).reindex(columns=COLUMNS)
    measured.findings = list(map(_as_finding, count(1), rows, zones))
    measured.records.append(Extents.of(zones))
    measured.traces = SeizureTraces(traces)
    if maps:
        text = "sLORETA's power of the seizures' rhythms, as a share of each one's highest"
        measured.maps = CorticalMaps(maps, text)
    return measured


def _as_finding(number: int, row: Row, zone: Zone | None) -> Finding:
    """A seizure without a rhythm has no vote."""
    found = Finding(
        Place.of(row), False, "", row=number, is_confirmed=row["marked_by"] == CONFIRMED
    )
    if zone is None:
        return replace(found, evidence=row["doubt"], weight=int("frequency" in row))
    evidence = f"A rhythm of {row['frequency']:.1f} Hz at {row['start']:.0f} s."
    return replace(
        found, stands_out=True, evidence=evidence, score=row["asymmetry"], extent=zone.sources
    )


def _first_with_rhythm(
    search: Search, start: float, stop: float, ictal: np.ndarray
) -> tuple[Search, Rhythm | None]:
    """This search and its rhythm; or, if it has none, that from a later mark of the seizure."""
    if rhythm := search.rhythm():
        return search, rhythm
    events = search.space.view.recording.source.events
    for later in later_starts(events, start + SEARCHED_S[1] / 2, stop):
        from_later = ictal & ~seconds_touched([(start, int(later))], len(ictal))
        again = Search.around(search.space, later, stop, from_later)
        if isinstance(again, Search) and (rhythm := again.rhythm()):
            return again, rhythm
    return search, None


def _loose_at(recording: CleanedRecording, second: float) -> tuple[str, ...]:
    """The electrodes that are bad at this time of a long recording."""
    loose = recording.loaded.loose.items()
    return tuple(name for name, bad in loose if any(one.start <= second < one.stop for one in bad))


def _described(search: Search, rhythm: Rhythm, atlas: Atlas) -> tuple[Row, Zone | None]:
    """A rhythm's row of the table, and its zone if both sides were seen well enough for one."""
    view, fields = search.space.view, search.fields(rhythm)
    recording = view.recording
    asymmetry = search.asymmetry(rhythm)
    side = side_of(asymmetry)
    row: Row = {
        "frequency": round(rhythm.hz, 1),
        "start": search.first + int(rhythm.windows[0]) + 1,
        "rise": round(float(np.median(rhythm.rise))),
        "asymmetry": round(asymmetry, 2),
    }
    if alone := unopposed(view, fields, side):
        doubt = f"It is large at {listing(alone)}, where the other side has no good electrode."
        return row | {"doubt": doubt}, None
    fits = view.fits(fields) * on_side(side)
    peak = int(fits.argmax())
    near = around(grid().mni_mm[peak], model_error_mm(recording), side)
    zone = view.zone(peak, near | view.as_good(fields, side), side, fields)
    point = recording.anatomy.sources.positions_mm[grid().vertices[[peak]]]
    row |= describe_places(recording.anatomy, atlas, point).iloc[0].to_dict() | zone.columns()
    return row | {"side": side, "fit": round(fits[peak], 3), "stands_out": 1}, zone


def _traces(
    search: Search, rhythm: Rhythm | None, row: int, start: float, stop: float
) -> SeizureStart:
    space = search.space
    begins = search.start(EARLY_S)
    shown = max(min(begins, rhythm.windows[0] if rhythm else begins) - 10, 0)
    windows = space.rows @ search.spectra[shown:]
    field, marks = None, []
    if rhythm:
        pattern = search.main_field(rhythm)
        windows = pattern[None] @ windows
        field = space.on_sensors(np.linalg.pinv(space.rows) @ pattern)
        top = np.abs(field).argmax()
        if space.view.recording.sensors.electrodes_mni_mm is not None:
            top = space.view.largest(search.fields(rhythm), side_of(search.asymmetry(rhythm)))[0]
        field *= -np.sign(field[top])  # it has no sign, and is shown negative where it is named
        marks = [(float(search.first + rhythm.windows[0] + 1), "rhythm")]
    level = 10 * np.log10((np.abs(windows) ** 2).mean(axis=1) + 1e-12)
    return SeizureStart(
        row=row,
        first=search.first + int(shown),
        spectrogram=np.rint(level - level.max()).clip(-60).astype(int).tolist(),
        field=None if field is None else rounded(field),
        page=_excerpt(space, start, stop, marks, field),
    )


def _excerpt(
    space: SeizureSpace,
    start: float,
    stop: float,
    marks: Sequence[tuple[float, str]] = (),
    field: np.ndarray | None = None,
) -> Excerpt:
    """A seizure that is marked from `start` to `stop`, with any further `marks`."""
    recording = space.view.recording
    has_end = any(abs(one.onset + one.duration - stop) < 0.01 for one in recording.events)
    every = [*marks, (start, "mark"), *([(stop, "end")] if has_end else [])]
    last = stop if has_end else max(stop, start + OPEN_END_S)
    return space.cutter(field, start).seizure(every, max(last, every[0][0] + FOLLOWED))
