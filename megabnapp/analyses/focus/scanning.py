"""The participant step: scan the cortex, rank the peaks, and look closely at the best."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from megabnapp.analyses.focus import SLOW_BANDS_HZ, STILL_SECONDS, focus_files
from megabnapp.analyses.focus.band_covariances import FREQS, CrossSpectra, by_half
from megabnapp.analyses.focus.focus_files import BestPeak, Scanned
from megabnapp.analyses.focus.search_grid import grid
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives import store
from megabnapp.person.prepared import Measurement, Prepared
from megabnapp.person.writing import output_path
from megabnapp.sensors.courses import band as band_pass
from megabnapp.sensors.signal import join, spans
from megabnapp.sources import outside, scan
from megabnapp.sources.spheres import free_field

BANDS = tuple(SLOW_BANDS_HZ)
N_PEAKS = 5  # in the brain
MOST_TRIED = 16
CLOSE_CALL = 1.0  # of `outside.advantage`
CLEARLY_OUTSIDE = 1.5
EXCESS = 2.0  # times the cortex's usual ratio of slow to fast power
SHOWN_SECONDS = 6


@dataclass(frozen=True)
class Scores:
    """For each slow band and source: the `ratios`, their local contrast, and the directions."""

    ratios: np.ndarray
    contrast: np.ndarray
    directions: np.ndarray


@dataclass(frozen=True)
class Peak:
    """`advantage` is that of the best source outside the brain over the best in it."""

    source: int
    band: int
    score: float
    advantage: float

    @property
    def is_outside(self) -> bool:
        """Whether a source outside the brain explains its field clearly better."""
        return self.advantage > CLEARLY_OUTSIDE


@dataclass(frozen=True)
class Scan:
    """A scanned recording: its cross-spectra in `halves` and as a `whole`, and what they show."""

    space: scan.ScanSpace
    halves: tuple[CrossSpectra, CrossSpectra]
    whole: CrossSpectra
    scores: Scores
    peaks: list[Peak]


def scan_recording(prepared: Prepared, atlas: str) -> Measurement:
    """Give the ``foci`` table of a recording, with its maps. `atlas` names the peaks' regions."""
    found = scan_cortex(prepared)
    table = peak_table(prepared, found.peaks, atlas)
    traces = output_path(prepared, focus_files.TRACES)
    written = [store.write_record(traces, _look_closely(prepared, found), compact=True)]
    written += focus_files.write_scores(prepared, found.scores.contrast)
    doubts = _doubts(table) + _seconds(prepared)[1]
    return Measurement({"foci": table}, [Scanned(atlas)], doubts, written)


def scan_cortex(prepared: Prepared) -> Scan:
    """Score every source, and rank the peaks."""
    halves = by_half(prepared, _seconds(prepared)[0])
    whole = halves[0] + halves[1]
    positions = prepared.brain.anatomy.sources.positions_mm[grid().vertices]
    fields = free_field(prepared.white_field, prepared.placement.to_head(positions))
    space = scan.make_space(fields, prepared.loaded.sensors.visible_directions)
    scores = score(space, whole, prepared.loaded.sensors.is_sharp)
    return Scan(space, halves, whole, scores, _rank_peaks(prepared, space, whole, scores))


def _seconds(prepared: Prepared) -> tuple[np.ndarray, list[str]]:
    resting, doubts = prepared.resting(STILL_SECONDS, "enough for the scan")
    return prepared.cleaned.seconds.slow & resting, doubts


def score(space: scan.ScanSpace, spectra: CrossSpectra, is_sharp: bool) -> Scores:
    """Score every source in each slow band.

    Its baseline is the cortex around it; or the whole cortex, if the sensors blur a focus so far.
    """
    faster = [space.reduced(one) for one in spectra.references()]
    reference = scan.inverse_power(space.fields, np.mean(faster, axis=0))
    slow = (space.reduced(spectra.band(band)) for band in SLOW_BANDS_HZ.values())
    found = [scan.contrast(scan.inverse_power(space.fields, one), reference) for one in slow]
    ratios, directions = map(np.array, zip(*found, strict=True))
    if is_sharp:
        return Scores(ratios, grid().against_surroundings(ratios), directions)
    return Scores(ratios, ratios - np.median(ratios, axis=1, keepdims=True), directions)


def _rank_peaks(
    prepared: Prepared, space: scan.ScanSpace, spectra: CrossSpectra, scores: Scores
) -> list[Peak]:
    """The best peaks in the brain, and after them any higher ones that come from outside."""
    sources = grid().peaks(scores.contrast.max(axis=0), MOST_TRIED)
    bands = scores.contrast[:, sources].argmax(axis=0)
    fields = [
        space.whole[one] @ scores.directions[band, one]
        for one, band in zip(sources, bands, strict=True)
    ]
    advantages = _outside_advantage(prepared, space, spectra, np.transpose(fields), bands)
    peaks: list[Peak] = []
    for source, band, advantage in zip(sources, bands, advantages, strict=True):
        if sum(not peak.is_outside for peak in peaks) < N_PEAKS:
            peaks.append(Peak(source, int(band), scores.contrast[band, source], advantage))
    return sorted(peaks, key=lambda peak: peak.is_outside)


def _outside_advantage(
    prepared: Prepared,
    space: scan.ScanSpace,
    spectra: CrossSpectra,
    fields: np.ndarray,
    bands: np.ndarray,
) -> np.ndarray:
    """Fit the activity that raises each of `fields` (rank, n_peaks) in the brain and outside it."""
    reference = np.mean([scan.loaded(one) for one in spectra.references()], axis=0)
    metric = np.linalg.inv(np.linalg.cholesky(reference))
    brain = outside.orthonormal(metric.astype(np.float32), space.whole)
    seen = np.empty(fields.shape, np.float32)
    for number, band_hz in enumerate(SLOW_BANDS_HZ.values()):
        slow = metric @ scan.loaded(spectra.band(band_hz)) @ metric.T
        usual = 1 / np.median(scan.inverse_power(brain[::20, :1].transpose(0, 2, 1), slow))
        own = bands == number
        seen[:, own] = scan.excess_part(metric @ fields[:, own], slow, EXCESS * usual)
    view = (metric @ prepared.whitener).astype(np.float32)
    rivals = (prepared.candidates.outside, prepared.candidates.eyes)
    fits = [outside.best_fit(outside.orthonormal(view, one, 1e-6), seen) for one in rivals]
    return outside.advantage(np.max(fits, axis=0), outside.best_fit(brain, seen))


def peak_table(prepared: Prepared, peaks: list[Peak], atlas_name: str) -> pd.DataFrame:
    """Describe the peaks, each with its region in the atlas of this name."""
    anatomy = prepared.brain.anatomy
    atlas = prepared.brain.atlas(atlas_name)
    sources = [peak.source for peak in peaks]
    vertices = grid().vertices[sources]
    scanner = np.full((len(peaks), 3), np.nan)
    if anatomy.is_own:
        to_scanner = np.linalg.inv(anatomy.scanner_to_surface)
        scanner = transform(to_scanner, anatomy.sources.positions_mm[vertices])
    labels = atlas.source_labels(anatomy.sources)[vertices]
    columns = {
        "rank": np.arange(1, len(peaks) + 1),
        "band": [BANDS[peak.band] for peak in peaks],
        "score": np.round([peak.score for peak in peaks], 4),
        **dict(zip(("mni_x", "mni_y", "mni_z"), grid().mni_mm[sources].round(1).T, strict=True)),
        "region": [atlas.regions[label] if label >= 0 else None for label in labels],
        **dict(zip("xyz", scanner.round(1).T, strict=True)),
        "outside_brain": [int(peak.is_outside) for peak in peaks],
        "outside_advantage": np.round([peak.advantage for peak in peaks], 2),
        "vertex": vertices,
    }
    return pd.DataFrame(columns)


def _doubts(table: pd.DataFrame) -> list[str]:
    first = table.iloc[0]
    warnings = []
    higher = table[(table["outside_brain"] == 1) & (table["score"] >= first["score"])]
    if len(higher):
        top = higher.iloc[0]
        warnings.append(
            f"The scan's highest peak, in {top['band']} near {_named(top)}, comes from outside "
            "the brain. The same activity can raise that band in the other maps."
        )
    if CLOSE_CALL < first["outside_advantage"] <= CLEARLY_OUTSIDE:
        warnings.append(
            f"The scan's first peak, near {_named(first)}, may come from outside the brain: a "
            "source in the eyes, mouth, neck or scalp explains its field a little better."
        )
    return warnings


def _look_closely(prepared: Prepared, found: Scan) -> BestPeak:
    """The first peak's spectrum and time course beside its mirror site's, and its halves."""
    space = found.space
    whole = found.whole
    best = found.peaks[0]
    covariance = space.reduced(whole.band((FREQS[0], np.inf)))
    filters = []
    for source in (best.source, grid().mirror(best.source)):
        field = space.fields[source] @ found.scores.directions[best.band, source]
        filters.append(
            space.basis @ scan.unit_gain_filter(field / np.linalg.norm(field), covariance)
        )
    density = np.array([whole.density(weights) for weights in filters])
    start, rate, courses = _strongest_stretch(prepared, np.array(filters), BANDS[best.band])
    allowed = grid().away_from([peak.source for peak in found.peaks[1:] if peak.is_outside])
    is_sharp = prepared.loaded.sensors.is_sharp
    maps = [score(space, half, is_sharp).contrast.max(axis=0) for half in found.halves]
    tops = [np.where(allowed, one, -np.inf).argmax() for one in maps]
    return BestPeak(
        freqs=whole.freqs.tolist(),
        spectra=store.rounded(density / density.max()),
        start=start,
        rate=rate,
        courses=store.rounded(courses / np.abs(courses).max()),
        half_scores=[round(float(one[best.source]), 3) for one in maps],
        half_distances_mm=grid().distances_mm(best.source)[tops].round(1).tolist(),
    )


def _strongest_stretch(
    prepared: Prepared, filters: np.ndarray, band: str
) -> tuple[int, float, np.ndarray]:
    """The first second, rate and courses of the clean stretch with most power in the band."""
    signal = prepared.loaded.signal
    clean = _seconds(prepared)[0]
    operator = signal.padded(filters @ prepared.whitener)
    length = min(SHOWN_SECONDS, max(run.stop - run.start for run in spans(clean)))
    courses = np.zeros((len(clean), len(filters), signal.rate), np.float32)
    for seconds, data in signal.blocks(np.flatnonzero(clean)):
        courses[seconds] = operator @ data
    slow = band_pass(join(courses)[:1], signal.rate, *SLOW_BANDS_HZ[band]).reshape(len(clean), -1)
    power = np.where(clean, (slow**2).sum(axis=1), -np.inf)
    start = int(np.lib.stride_tricks.sliding_window_view(power, length).sum(axis=1).argmax())
    step = max(signal.rate // 100, 1)
    shown = band_pass(join(courses[start : start + length]), signal.rate, 0, 30)[:, ::step]
    return start, signal.rate / step, shown


def _named(peak: pd.Series) -> str:
    region = peak["region"]
    return f"the {spoken(region)}" if isinstance(region, str) else "no named region"
