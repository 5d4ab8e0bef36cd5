"""The participant step: average each kind of marked spike, and fit its dipole."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import mne
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from megabnapp.analyses.marked_events import (
    PLACE,
    EventSpace,
    describe_places,
    labels_seen,
    not_of_the_brain,
)
from megabnapp.analyses.measurement import AveragedSpikes, CorticalMaps, Measurement
from megabnapp.analyses.spikes import AverageSpike, SpikeTraces, averaging
from megabnapp.analyses.spikes.averaging import LEAST_MARKS, Kind
from megabnapp.analyses.spikes.snippets import (
    HALF_S,
    Snippets,
    background_of,
    band_of,
    cut_snippets,
)
from megabnapp.analyses.uncertainty import model_error_mm
from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.geometry import transform, unit
from megabnapp.errors import listing
from megabnapp.findings.finding import Finding, Place
from megabnapp.forward.spheres import free_field
from megabnapp.inverse.dipoles import DipoleFitter, DipoleGrid, sloreta_power
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.inverse.zones import Extents, Zone, around
from megabnapp.marks.clock import time_of_day
from megabnapp.marks.decisions import CONFIRMED
from megabnapp.marks.event_labels import shown_label
from megabnapp.marks.events import Event, spike_marks
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.records import Dipole, rounded
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import join

RIDGE = 0.3  # of the background's mean variance
MATCHED_PATTERNS = 24
CHANCE_SETS = 59  # a kind must be more alike than every one, so chance passes once in 60
RESAMPLES = 200
FIRST_PEAK = 0.8  # of the highest
GOOD_FIT = 0.7
COLUMNS = [
    "label",
    "n",
    "instant",
    *PLACE[:-1],
    "stands_out",
    "fit",
    "radius_mm",
    "vertex",
    "kind",
    "n_marked",
    "doubt",
    "lobes",
    "electrodes",
]
SINGLE_COLUMNS = ["onset", "label", "kind", *PLACE, "fit", "time_of_day"]


@dataclass(frozen=True)
class Discharge:
    """One kind's marks, as `aligned` sensors (n, n_sensors, n_times) that peak in the middle."""

    label: str
    n_marked: int
    onsets: np.ndarray
    aligned: np.ndarray
    rate: float
    rise: int  # samples before the peak
    stands_out: bool

    def at(self, instant: str) -> np.ndarray:
        """Each spike's field (n_sensors, n) at the ``peak`` or halfway up the ``rise``."""
        before = self.rise if instant == "rise" else 0
        return self.aligned[:, :, self.aligned.shape[2] // 2 - before].T


@dataclass(frozen=True)
class Localised:
    """A kind's `rows` and `zones` at its peak and on its rise, and its `singles` that fit well.

    `places` and `moments` (n, 3) are of all their dipoles, in that order and in the head frame.
    """

    discharge: Discharge
    rows: pd.DataFrame
    zones: list[Zone]
    singles: pd.DataFrame
    places: np.ndarray
    moments: np.ndarray


class SpikeModel:
    """A recording's head model, whitened by its background, which is between the `marks`."""

    def __init__(self, recording: CleanedRecording, marks: list[Event]) -> None:
        self.recording = recording
        self.space = EventSpace(recording)
        background = background_of(recording, self.space.rows, marks)
        white = _ridge_whitener(background).astype(np.float32)
        self.whitener = white @ self.space.rows
        self.gain = white @ self.space.gain
        flat = (self.gain[::4] / np.abs(self.gain).max()).transpose(1, 0, 2).reshape(len(white), -1)
        patterns = np.linalg.eigh(flat @ flat.T)[1][:, -MATCHED_PATTERNS:].T
        self.matcher = patterns @ self.whitener
        self.chance_snippets = (patterns @ white) @ background

    @cached_property
    def fitter(self) -> DipoleFitter:
        """It starts from the search grid, and is free to leave the cortex."""
        recording = self.recording
        placement = recording.placement
        view = (self.whitener / recording.sensors.units).astype(np.float32)
        places = placement.to_head(recording.anatomy.sources.positions_mm[grid().vertices])
        return DipoleFitter(
            lambda at: view @ free_field(recording.head_model, at),
            placement.surface(recording.anatomy.inner_skull),
            DipoleGrid(places, self.gain, 3 if recording.sensors.are_electrodes else 2),
        )


def measure(recording: CleanedRecording, atlas: Atlas, labels: tuple[str, ...]) -> Measurement:
    """Give the ``spikes`` and ``dipoles`` tables. `labels` replace the usual ones."""
    measured = Measurement()
    marks = spike_marks(recording.events, labels)
    snippets = cut_snippets(recording, marks, measured.remarks)
    if len(snippets.marks) < LEAST_MARKS:
        measured.remarks.warn(
            f"Spikes are not localised: {len(snippets.marks)} of their marks can be used, and "
            f"{LEAST_MARKS} are needed. --spike-events names others.",
            aside=labels_seen(recording),
        )
        return measured
    model = SpikeModel(recording, marks)
    found = [
        discharge
        for label, members in _by_label(snippets.marks, measured.remarks).items()
        for discharge in _discharges(model, snippets.only(members), label, measured.remarks)
    ]
    found.sort(key=lambda one: -len(one.onsets))
    if not found:
        return measured
    kinds = [_localised(model, atlas, one, number) for number, one in enumerate(found, 1)]
    measured.tables = {
        "spikes": pd.concat([one.rows for one in kinds], ignore_index=True)[COLUMNS],
        "dipoles": pd.concat([one.singles for one in kinds], ignore_index=True)[SINGLE_COLUMNS],
    }
    measured.findings = [_as_finding(one.rows, one.zones) for one in kinds]
    measured.records.append(Extents.of(zone for one in kinds for zone in one.zones))
    measured.maps = _maps(model, found)
    measured.traces = SpikeTraces([_traces(model, one) for one in kinds])
    measured.averages = [_average(recording, one) for one in kinds]
    return measured


def _ridge_whitener(snippets: np.ndarray) -> np.ndarray:
    """inv(L), where L L' = C + ridge * mean variance * I. The ridge is for the model's error.

    In the covariance C, no snippet counts with more than four times the median power.
    """
    sizes = (snippets**2).sum(axis=(1, 2))
    scaled = snippets * np.sqrt(np.minimum(1, 4 * np.median(sizes) / sizes))[:, None, None]
    flat = join(scaled, float)
    covariance = flat @ flat.T / flat.shape[1]
    loading = RIDGE * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
    return np.linalg.inv(np.linalg.cholesky(covariance + loading))


def _by_label(marks: list[Event], remarks: Remarks) -> dict[str, np.ndarray]:
    """The marks of each label. Labels with too few each, such as numbered ones, go together."""
    spelt = {one.label.casefold(): one.label for one in reversed(marks)}
    labels = [spelt[one.label.casefold()] for one in marks]
    counts = Counter(labels)
    rare = [label for label, count in counts.items() if count < LEAST_MARKS]
    pooled = np.array(["other spikes" if label in rare else label for label in labels])
    groups = {str(label): np.flatnonzero(pooled == label) for label in dict.fromkeys(pooled)}
    if 0 < len(groups.get("other spikes", ())) < LEAST_MARKS:
        shown = listing(dict.fromkeys(map(shown_label, rare)))
        remarks.warn(f"Spikes with these labels are too few to average: {shown}.")
        del groups["other spikes"]
    return groups


def _discharges(
    model: SpikeModel, snippets: Snippets, label: str, remarks: Remarks
) -> list[Discharge]:
    """One label's kinds. Several count only if each stands out, and they lie apart."""
    rate, n = snippets.rate, len(snippets.marks)
    matched = model.matcher @ snippets.around(averaging.reach(rate))
    limit = averaging.chance_limit(model.chance_snippets, n, rate, CHANCE_SETS)
    for most in range(averaging.MOST_KINDS, 0, -1):
        kinds = averaging.find_kinds(matched, rate, most)
        found = [_averaged(model, snippets, kind, label, kind.likeness > limit) for kind in kinds]
        if len(found) < 2 or _are_apart(model, found):
            break
    if left := n - sum(len(one.onsets) for one in found):
        tell = remarks.warn if left > n / 3 else remarks.note
        which = "accepted spikes" if label == CONFIRMED else f"spikes marked '{shown_label(label)}'"
        tell(f"{left} of the {n} {which} fit no average.")
    return found


def _averaged(
    model: SpikeModel, snippets: Snippets, kind: Kind, label: str, stands_out: bool
) -> Discharge:
    rate = snippets.rate
    own = snippets.only(kind.members)
    near = round(averaging.WINDOW_S * rate)
    middle = kind.shifts - round(kind.shifts.mean())
    size = np.linalg.norm(model.space.rows @ own.around(near, middle).mean(axis=0), axis=0)
    # Of several high peaks the first counts, as a discharge spreads from where it begins.
    is_peak = (size >= np.r_[size[1:], 0]) & (size >= np.r_[0, size[:-1]])
    shifts = middle + np.argmax(is_peak & (size >= FIRST_PEAK * size.max())) - near
    aligned = own.around(round(HALF_S * rate), shifts)
    before = (model.space.rows @ aligned.mean(axis=0))[:, aligned.shape[2] // 2 :: -1]
    size = np.linalg.norm(before[:, : 2 * near], axis=0)
    rise = int(np.argmax(np.r_[(size[1:] < size[0] / 2) | (np.diff(size) > 0), True]))
    if rise + 1 < len(size) and abs(size[rise + 1] - size[0] / 2) < size[rise] - size[0] / 2:
        rise += 1  # the next sample is nearer to half the height
    onsets = np.array([one.onset for one in own.marks]) + shifts / rate
    return Discharge(label, len(snippets.marks), onsets, aligned, rate, rise, bool(stands_out))


def _are_apart(model: SpikeModel, found: list[Discharge]) -> bool:
    """Whether kinds are different foci."""
    fields = model.whitener @ np.column_stack([one.at("peak").mean(axis=1) for one in found])
    places = model.fitter.coarse.best(fields)[0]
    return all(one.stands_out for one in found) and bool(1000 * pdist(places).min() > NEAR_MM)


def _localised(model: SpikeModel, atlas: Atlas, discharge: Discharge, number: int) -> Localised:
    recording, fitter = model.recording, model.fitter
    anatomy, to_anatomy = recording.anatomy, recording.placement.to_anatomy
    n = len(discharge.onsets)
    draws = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), RESAMPLES).T
    rows, places, means = [], [], []
    for instant in ("peak", "rise"):
        fields = model.whitener @ discharge.at(instant)
        place, fit = fitter.fit(fields.mean(axis=1))
        misses_mm = 1000 * np.linalg.norm(fitter.coarse.best(fields @ draws)[0] - place, axis=1)
        radius = np.hypot(np.quantile(misses_mm, 0.95), model_error_mm(recording))
        places.append(place)
        means.append(fields.mean(axis=1))
        rows.append({"instant": instant, "fit": round(fit, 3), "radius_mm": round(radius, 1)})
    table = pd.DataFrame(rows).join(describe_places(anatomy, atlas, to_anatomy(np.array(places))))
    zones = [_zone(model, discharge, row) for _, row in table.iterrows()]
    table = table.drop(columns="lobe").join(pd.DataFrame([zone.columns() for zone in zones]))
    doubt = _doubt(model, discharge, table["fit"][0])
    named = {"label": discharge.label, "kind": number}
    table = table.assign(**named, n=n, n_marked=discharge.n_marked, doubt=doubt)
    table["stands_out"] = int(doubt is None)
    peaks = model.whitener @ discharge.at("peak")
    own, fits = fitter.coarse.best(peaks)
    singles = describe_places(anatomy, atlas, to_anatomy(own))
    singles = singles.assign(**named, onset=discharge.onsets.round(3), fit=fits.round(3))
    singles["time_of_day"] = [time_of_day(recording.source.clock, at) for at in discharge.onsets]
    kept = (fits >= GOOD_FIT) & table["stands_out"].all()
    every = np.vstack([*places, own[kept]])
    moments = fitter.moments(every, np.column_stack([*means, peaks[:, kept]]))
    return Localised(discharge, table, zones, singles[kept], every, moments)


def _in_scanner(recording: CleanedRecording, kind: Localised) -> list[Dipole]:
    """A kind's dipoles as the viewer draws them."""
    to_scanner = np.linalg.inv(recording.anatomy.scanner_to_surface)
    ends = kind.places, kind.places + 0.01 * unit(kind.moments)
    at, tips = (transform(to_scanner, recording.placement.to_anatomy(one)) for one in ends)
    radii_mm = kind.rows["radius_mm"].tolist()
    facts = zip_longest(at.round(1).tolist(), unit(tips - at).round(2).tolist(), radii_mm)
    return [Dipole(place, direction, radius or 0) for place, direction, radius in facts]


def _average(recording: CleanedRecording, kind: Localised) -> AveragedSpikes:
    own, dipoles = kind.discharge, {}
    for row, (instant, time) in enumerate({"peak": 0, "rise": -own.rise / own.rate}.items()):
        place, moment, fit = kind.places[[row]], kind.moments[[row]], kind.rows["fit"][row]
        size = np.linalg.norm(moment, axis=1)
        dipoles[instant] = mne.Dipole([time], place, size, unit(moment), [100 * fit], own.label)
    mean, doubt = own.aligned.mean(axis=0), kind.rows["doubt"][0]
    band_hz = band_of(recording)
    return AveragedSpikes(own.label, len(own.onsets), mean, own.rate, band_hz, dipoles, doubt)


def _as_finding(table: pd.DataFrame, zones: list[Zone]) -> Finding:
    """One kind's dipole at its peak. Each of its spikes is a vote."""
    row = table.iloc[0].to_dict()
    evidence = f"Dipole fits {row['fit']:.0%}, within {row['radius_mm']:.0f} mm."
    return Finding(
        Place.of(row),
        bool(row["stands_out"]),
        evidence if row["stands_out"] else row["doubt"],
        score=row["fit"],
        extent=zones[0].sources,
        row=row["kind"],
        weight=row["n"],
        is_confirmed=row["label"] == CONFIRMED,
    )


def _zone(model: SpikeModel, discharge: Discharge, row: pd.Series) -> Zone:
    """The cortex within a dipole's radius, and whatever else its field leaves open."""
    near = around(row[PLACE[:3]].to_numpy(float), row["radius_mm"], row["side"])
    field = discharge.at(row["instant"]).mean(axis=1, keepdims=True)
    near |= model.space.view.as_good(field, row["side"])
    return model.space.view.zone(grid().source_at(row["vertex"]), near, row["side"], field)


def _doubt(model: SpikeModel, discharge: Discharge, fit: float) -> str | None:
    """Why a kind is no finding."""
    if not discharge.stands_out:
        return "The marks are no more alike than marks placed at random."
    field = model.whitener @ discharge.at("peak").mean(axis=1)
    candidates = model.recording.candidates
    rivals = {"the eyes": candidates.eyes, "the heart": candidates.heart}
    return not_of_the_brain(model.whitener, field, fit, rivals)


def _maps(model: SpikeModel, found: list[Discharge]) -> CorticalMaps:
    """Of the kinds that stand out; or if none does, of the commonest."""
    fields = {
        f"kind {number}, {instant}": model.whitener @ one.at(instant).mean(axis=1)
        for number, one in enumerate(found, 1)
        if one.stands_out or (number == 1 and not any(other.stands_out for other in found))
        for instant in ("peak", "rise")
    }
    power = grid().on_surface(sloreta_power(model.gain, np.column_stack(list(fields.values()))))
    return CorticalMaps(
        dict(zip(fields, power, strict=True)),
        "sLORETA's power of the averaged spikes, as a share of each one's highest",
    )


def _traces(model: SpikeModel, kind: Localised) -> AverageSpike:
    discharge, rate = kind.discharge, kind.discharge.rate
    average = model.space.on_sensors(discharge.aligned.mean(axis=0))
    field = average[:, average.shape[1] // 2]
    strongest = np.sort(np.argsort(-np.abs(field))[:32])
    return AverageSpike(
        rate=rate,
        rise_s=discharge.rise / rate,
        courses=rounded(average[strongest]),
        field=rounded(field),
        page=model.space.cutter(field).spikes(discharge.onsets.tolist(), average, rate),
        dipoles=_in_scanner(model.recording, kind),
    )
