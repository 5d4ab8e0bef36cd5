"""The participant step: list the candidates, with what a reader and other software need of them."""

from collections import Counter
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from msgspec import Struct, structs

from megabnapp.analyses import seizures, spikes
from megabnapp.analyses.candidates import ProposalsRecord, drawing
from megabnapp.analyses.candidates.shown import CandidateTraces, Shown
from megabnapp.analyses.candidates.spike_search import Cluster, SpikeSearch
from megabnapp.analyses.measurement import Measurement
from megabnapp.analyses.uncertainty import SearchedView, model_error_mm
from megabnapp.anatomy.atlas import Atlas
from megabnapp.findings.finding import Place
from megabnapp.findings.places import source_place
from megabnapp.inverse.zones import around
from megabnapp.marks.clock import time_of_day
from megabnapp.marks.decisions import ACCEPTED, REJECTED, UNREVIEWED, Candidate, read_candidate
from megabnapp.marks.events import (
    BEFORE_S,
    SAME_SEIZURE_S,
    Spans,
    seconds_touched,
    seizure_spans,
    spike_marks,
)
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.possible_seizures import unreviewed
from megabnapp.records import Proposals
from megabnapp.signals.ictal import LEAST_WINDOWS, PossibleSeizure
from megabnapp.signals.signal import HOUR

COLUMNS = ["onset", "duration", "kind", "cluster", "score", "electrodes", "status", "time_of_day"]
CLUSTER_COLUMNS = [
    "cluster", "n", "per_hour", "score", "electrodes", "side", "lobes", "mni_x", "mni_y", "mni_z",
    "region", "doubt", "status",
]  # fmt: skip
MOST_DRAWN = 30  # seizures of one recording; the unreviewed come first


def measure(recording: CleanedRecording, atlas: Atlas, labels: tuple[str, ...]) -> Measurement:
    """Give the ``candidates`` table. `labels` are those of the recording's own marks of spikes."""
    source, holds = recording.source, recording.searched.holds
    possible = _seizures(recording)
    # A seizure may well outlast its rhythm, and its own discharges would be proposed as spikes.
    ictal = [
        (one.onset - BEFORE_S, one.onset + one.duration + SAME_SEIZURE_S)
        for one in possible
        if one.status != REJECTED
    ]
    between = holds & ~seconds_touched(ictal + seizure_spans(source.events), len(holds))
    own_events = [[one for one in track if not one.is_confirmed] for track in source.events]
    own_spikes = [one.onset for one in spike_marks(source.marks, labels) if not one.is_confirmed]
    clusters, described = _clusters(recording, atlas, between, np.array(own_spikes))

    table = _table(recording, possible + clusters)
    own_seizures = seizure_spans(own_events)
    szcore = _szcore(table, own_seizures, source.seconds)
    tables = {"candidates": table, "desc-szcore_events": szcore}
    tables |= {"spikeclusters": described} if clusters else {}
    searched_s = int(holds.sum()) if holds.sum() > LEAST_WINDOWS else 0
    counts = {
        seizures.ANALYSIS.name: _counted(possible, len(own_seizures), searched_s),
        spikes.ANALYSIS.name: _counted(clusters, len(own_spikes), int(between.sum())),
    }
    sensors, marked = drawing.searched_places(recording), np.round(own_spikes, 2).tolist()
    traces = CandidateTraces(possible + clusters, sensors, marked, source.fingerprint())
    records: list[Struct] = [ProposalsRecord(counts)]
    return Measurement(tables, records=records, traces=traces, annotations=_annotations(table))


def _clusters(
    recording: CleanedRecording, atlas: Atlas, seconds: np.ndarray, marks: np.ndarray
) -> tuple[list[Shown], pd.DataFrame]:
    """The clusters of spikes in these `seconds`, with those that are decided; and their table."""
    decided = [one for one in recording.source.decisions if one.kind == "spike"]
    view = SearchedView(recording)
    shown, rows = [], []
    for number, one in enumerate(SpikeSearch(recording, seconds, marks).clusters(decided), 1):
        place = _place(view, atlas, one)
        shown.append(_cluster(recording, one, number, place, seconds))
        counts = {"cluster": number, "n": shown[-1].count}
        rows.append(vars(place) | structs.asdict(shown[-1]) | counts)
    return shown, pd.DataFrame(rows, columns=CLUSTER_COLUMNS)


def _seizures(recording: CleanedRecording) -> list[Shown]:
    """Those that await review, and those that a reader has decided, the likeliest first."""
    every = recording.possible_seizures
    pairs: list[tuple[Candidate, PossibleSeizure | None]] = [
        (Candidate("seizure", (one.start, one.stop)), one)
        for one in unreviewed(every, recording.source)
    ]
    for decided in (one for one in recording.source.decisions if one.kind == "seizure"):
        start, stop = decided.times
        meeting = (one for one in every if one.start < stop and one.stop > start)
        pairs.append((decided, max(meeting, key=lambda one: one.score, default=None)))
    pairs.sort(key=lambda pair: -pair[1].score if pair[1] else 0)
    drawn = sorted(range(len(pairs)), key=lambda n: pairs[n][0].status != UNREVIEWED)[:MOST_DRAWN]
    return [_seizure(recording, *pair, n + 1, is_drawn=n in drawn) for n, pair in enumerate(pairs)]


def _seizure(
    recording: CleanedRecording,
    candidate: Candidate,
    found: PossibleSeizure | None,
    number: int,
    *,
    is_drawn: bool,
) -> Shown:
    """One that a reader has decided need not be `found` again."""
    start, stop = candidate.times
    field = found.amplitudes if found else None
    facts: dict[str, Any] = (
        drawing.seizure_strips(recording, start, stop, field) if is_drawn else {}
    )
    if found and recording.sensors.are_electrodes:
        view = SearchedView(recording)
        facts["electrodes"] = ",".join(view.sites(view.worth_naming(found.amplitudes)))
    score, hz = (round(found.score, 2), found.hz) if found else (None, None)
    named = (candidate.kind, number, candidate.text, candidate.status)
    return Shown(*named, score, start, round(stop - start, 3), hz=hz, **facts)


def _place(view: SearchedView, atlas: Atlas, cluster: Cluster) -> Place:
    """Where one dipole explains its average best. It is provisional, and no finding."""
    field = np.linalg.pinv(view.suppressor, 1e-4) @ cluster.field[:, None]
    if not field.any():
        return Place()
    source = int(view.fits(field).argmax())
    place = source_place(view.recording.anatomy, atlas, source)
    near = around(place.mni_mm, model_error_mm(view.recording), place.side)
    return replace(place, **view.zone(source, near, place.side, field).columns())


def _cluster(
    recording: CleanedRecording, one: Cluster, number: int, place: Place, seconds: np.ndarray
) -> Shown:
    """Its rate is of the searched `seconds`, outside which decided spikes may lie."""
    candidate = one.candidate
    n_searched = np.isin(np.array(candidate.times, int), np.flatnonzero(seconds)).sum()
    return Shown(
        *(candidate.kind, number, candidate.text, candidate.status),
        score=round(one.score, 2),
        onset=candidate.times[0],
        count=len(candidate.times),
        per_hour=round(float(n_searched * HOUR / max(seconds.sum(), 1)), 1),
        electrodes=place.electrodes,
        place=place.name,
        doubt=one.doubt or ("They are like the marked spikes." if one.is_like_marks else None),
        **drawing.cluster_strips(recording, one),
    )


def _counted(shown: list[Shown], n_marks: int, seconds: int) -> Proposals:
    counts = Counter(one.status for one in shown)
    return Proposals(counts[UNREVIEWED], counts[ACCEPTED], counts[REJECTED], n_marks, seconds)


def _table(recording: CleanedRecording, shown: list[Shown]) -> pd.DataFrame:
    """A row for each seizure and for each spike, in order of time."""
    rows = [
        (onset, one.duration, one.kind, one.number, one.score, one.electrodes, one.status, clock)
        for one in shown
        for onset in read_candidate(one.text).onsets
        for clock in [time_of_day(recording.source.clock, onset)]
    ]
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("onset", ignore_index=True)


def _annotations(table: pd.DataFrame) -> mne.Annotations:
    """Those that are not rejected. Only the accepted have a label that is read as a mark."""
    kept = table[table["status"] != REJECTED]
    labels = [
        kind if status == ACCEPTED else f"{kind} candidate {number}"
        for kind, number, status in kept[["kind", "cluster", "status"]].itertuples(index=False)
    ]
    return mne.Annotations(kept["onset"].to_numpy(float), kept["duration"].to_numpy(float), labels)


def _szcore(table: pd.DataFrame, marked: Spans, seconds: float) -> pd.DataFrame:
    """The seizures in the columns of SzCORE (Dan et al. 2024), which has a row even for none.

    The `marked` ones are there too, as what it does not list counts as free of seizures.
    """
    kept = table[(table["kind"] == "seizure") & (table["status"] != REJECTED)]
    rows = [
        (one.onset, one.duration, "sz", 1 if one.status == ACCEPTED else None, one.electrodes)
        for one in kept.itertuples()
        if not any(start < one.onset + one.duration and one.onset < stop for start, stop in marked)
    ]
    rows += [(start, min(stop, seconds) - start, "sz", 1, None) for start, stop in marked]
    rows.sort(key=lambda row: row[0])
    columns = ["onset", "duration", "eventType", "confidence", "channels"]
    events = pd.DataFrame(rows or [(0, seconds, "bckg", None, None)], columns=columns)
    return events.assign(dateTime=None, recordingDuration=seconds)
