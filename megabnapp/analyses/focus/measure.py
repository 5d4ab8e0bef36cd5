"""The participant step: scan the cortex, rank the peaks, and trace them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from msgspec import Struct, structs
from scipy import ndimage

from megabnapp.analyses.focus import CHANCE, LIMIT, LONGEST, SLOW_BANDS_HZ, STILL_SECONDS
from megabnapp.analyses.focus.band_covariances import FREQS, CrossSpectra, by_half, scanned_windows
from megabnapp.analyses.focus.findings import without_verdict
from megabnapp.analyses.focus.focus_files import CloseUp, ScanRecord, ScanTraces
from megabnapp.analyses.focus.scorer import Scorer, Scores
from megabnapp.analyses.measurement import CorticalMaps, Measurement
from megabnapp.analyses.uncertainty import SensorView, model_error_mm
from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.region_names import spoken
from megabnapp.findings.finding import Doubt, Finding, Place
from megabnapp.findings.places import source_place
from megabnapp.forward import outside
from megabnapp.inverse import scan
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Extents, Zone, around
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.time_courses import band as band_pass
from megabnapp.preprocessing.excerpts import cleaned_page
from megabnapp.records import rounded
from megabnapp.remarks import Remarks
from megabnapp.settings import YOUNGEST
from megabnapp.signals.epochs import clean_windows
from megabnapp.signals.signal import HOUR, join, spans, spread

BANDS = tuple(SLOW_BANDS_HZ)
N_PEAKS = 5  # in the brain
MOST_TRIED = 16
CLEARLY_OUTSIDE = 1.5  # of `outside.advantage`
EXCESS = 2.0  # times the cortex's usual ratio of slow to fast power
SAME_SIGNAL = 0.5  # the correlation from which a lower peak is an echo of a higher one
SIDE_LOBE = 0.6  # of the first peak's height, which its echoes reach among so few electrodes
SHOWN_SECONDS = 6
MUCH_MUSCLE = 0.25  # of the seconds
OUTSIDE = Doubt("outside", "A source in the eyes, mouth, neck or scalp explains its field better.")
CHEWING = Doubt("muscle", "Muscle is often active, and chewing makes slow waves too.")
EYES = Doubt("eyes", "The eyes' fields were not removed here, as they were to set the limit.")


@dataclass(frozen=True)
class Peak:
    """`advantage` is that of the best source outside the brain over the best in it, for MEG.

    `judged` is the score that is held against the limit. An echo is a higher peak's own activity,
    seen again at another place. `field` (n_sensors,) is what goes with it on the sensors.
    """

    source: int
    band: int
    score: float
    judged: float
    advantage: float
    is_echo: bool
    field: np.ndarray
    doubt: Doubt | None

    @property
    def is_outside(self) -> bool:
        """Whether a source outside the brain explains its field clearly better."""
        return self.advantage > CLEARLY_OUTSIDE

    def stands_out(self, limit: float) -> bool:
        """Whether it is a finding of its own, and not only a high place."""
        return self.judged > limit and not (self.is_outside or self.is_echo)


@dataclass(frozen=True)
class Scan:
    """A scanned recording: its cross-spectra in `halves` and as a `whole`, and what they show.

    `seconds` is the mask of those that were used, and `limit` the score that stands out.
    """

    scorer: Scorer
    seconds: np.ndarray
    halves: tuple[CrossSpectra, CrossSpectra]
    whole: CrossSpectra
    scores: Scores
    peaks: list[Peak]
    limit: float

    @property
    def allowed(self) -> np.ndarray:
        """Whether each source is clear of the peaks from outside the brain."""
        rejected = [peak.source for peak in self.peaks if peak.is_outside]
        return grid().away_from(self.scores.contrast.max(axis=0), rejected)


def measure(recording: CleanedRecording, atlas: Atlas, too_young: bool) -> Measurement:
    """Give the ``foci`` table of a recording, with its maps. `atlas` names the peaks' regions."""
    remarks = Remarks()
    found = scan_cortex(recording, remarks)
    zones = peak_zones(recording, found)
    table = peak_table(recording, found, atlas, zones)
    rows = zip(table.to_dict("records"), zones, found.peaks, strict=True)
    findings = [_as_finding(row, zone, peak.doubt, found.limit) for row, zone, peak in rows]
    _warn_of_outside_peak(table, found.limit, remarks)
    record = ScanRecord(atlas.name, found.limit, int(found.seconds.sum()))
    if too_young:
        table["stands_out"] = 0
        findings = list(map(without_verdict, findings))
        record = structs.replace(record, limit=None, too_young=True)
        remarks.note(f"Under {YOUNGEST} years, the scan gives no verdict without norms.")
    maps = CorticalMaps(
        dict(zip(BANDS, grid().on_surface(found.scores.contrast), strict=True)),
        "The focus scan's score, in whichever of delta and theta it is higher, "
        "without any peak from outside the brain",
        grid().on_surface(1.0 - found.allowed) == 0,
    )
    records: list[Struct] = [record, Extents.of(zones)]
    traces = ScanTraces(_close_ups(recording, found))
    return Measurement({"foci": table}, findings, records, remarks, maps, traces)


def scan_cortex(recording: CleanedRecording, remarks: Remarks) -> Scan:
    """Score every source, and rank the peaks."""
    resting = recording.resting(STILL_SECONDS, "enough for the scan", remarks)
    seconds = recording.seconds.slow & resting
    relaxed = recording.seconds.clean & resting  # chewing makes slow waves too
    if recording.sensors.are_electrodes and clean_windows(relaxed).sum() >= STILL_SECONDS:
        seconds = relaxed
    windows = scanned_windows(seconds)
    n_windows, modality = int(windows.sum()), recording.sensors.modality
    scorer = Scorer(recording, n_windows)
    scalp = scorer.ten_twenty.whole.rows if scorer.ten_twenty else None
    halves = by_half(recording, windows, scalp)
    whole = halves[0] + halves[1]
    scores = scorer.score(whole)
    peaks = _rank_peaks(recording, scorer, whole, scores)
    limit = round(LIMIT[modality] + CHANCE[modality] / min(n_windows, LONGEST) ** 0.5, 3)
    return Scan(scorer, seconds, halves, whole, scores, peaks, limit)


def _rank_peaks(
    recording: CleanedRecording, scorer: Scorer, spectra: CrossSpectra, scores: Scores
) -> list[Peak]:
    """The best peaks in the brain, and after them any higher ones that come from outside."""
    space = scorer.space
    sources = grid().peaks(scores.contrast.max(axis=0), MOST_TRIED)
    bands = scores.contrast[:, sources].argmax(axis=0)
    fields = np.einsum("pkd,pd->kp", space.whole[sources], scores.directions[bands, sources])
    advantages = np.full(len(sources), np.nan)
    if scorer.every is None:  # in EEG the eyes are gone, and no one electrode raises a score
        advantages = _outside_advantage(recording, space, spectra, fields, bands)
    filters = np.linalg.solve(scorer.reference(spectra), space.basis.T @ fields)
    shared = [filters.T @ space.reduced(one) @ filters for one in spectra.slow()]
    judged = scorer.judged(spectra, scores)
    peaks: list[Peak] = []
    for rank, (source, band) in enumerate(zip(sources, bands.tolist(), strict=True)):
        sizes = np.sqrt(np.diag(shared[band]))
        is_echo = (np.abs(shared[band][rank] / sizes / sizes[rank])[:rank] > SAME_SIGNAL).any()
        if peaks and scorer.every:
            is_echo |= scores.contrast[band, source] < SIDE_LOBE * peaks[0].score
        if sum(not peak.is_outside for peak in peaks) < N_PEAKS:
            heights = scores.contrast[band, source], judged[band, source]
            field = spectra.pattern(space.basis @ filters[:, rank], band)
            doubt = _doubt(recording, grid().side(source), BANDS[band], advantages[rank])
            peaks.append(Peak(source, band, *heights, advantages[rank], is_echo, field, doubt))
    return sorted(peaks, key=lambda peak: peak.is_outside)


def _outside_advantage(
    recording: CleanedRecording,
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
    for number, covariance in enumerate(spectra.slow()):
        slow = metric @ scan.loaded(covariance) @ metric.T
        usual = 1 / np.median(scan.inverse_power(brain[::20, :1].transpose(0, 2, 1), slow))
        own = bands == number
        seen[:, own] = scan.excess_part(metric @ fields[:, own], slow, EXCESS * usual)
    view = (metric @ recording.whitener).astype(np.float32)
    rivals = (recording.candidates.outside, recording.candidates.eyes)
    fits = [outside.best_fit(outside.orthonormal(view, one, 1e-6), seen) for one in rivals]
    return outside.advantage(np.max(fits, axis=0), outside.best_fit(brain, seen))


def _doubt(recording: CleanedRecording, side: str, band: str, advantage: float) -> Doubt | None:
    """What else could have made a peak. `advantage` is that of a source outside the brain."""
    doubts = [OUTSIDE] if advantage > 1 else []
    if recording.sensors.are_electrodes:
        if recording.seconds.clean.sum() < (1 - MUCH_MUSCLE) * recording.seconds.slow.sum():
            doubts.append(CHEWING)
        if "eye" not in [one.removed for one in recording.cleaning.quality.components]:
            doubts.append(EYES)
    doubts += [
        Doubt("interference", f"Possible interference in {band} is left in ({one.cause}).")
        for one in recording.cleaning.quality.interference
        if not (one.removed or one.electrode or {one.side, side} == {"left", "right"})
        and one.band == band
    ]
    return Doubt.joined(doubts)


def peak_zones(recording: CleanedRecording, found: Scan) -> list[Zone]:
    """Where each peak's source may lie."""
    view = SensorView(recording, recording.cleaning.bad)
    zones = []
    for peak in found.peaks:
        side = grid().side(peak.source)
        near = around(grid().mni_mm[peak.source], model_error_mm(recording), side)
        zones.append(view.zone(peak.source, near, side, peak.field[:, None]))
    return zones


def peak_table(
    recording: CleanedRecording, found: Scan, atlas: Atlas, zones: list[Zone]
) -> pd.DataFrame:
    """Describe the peaks, each with its region in the atlas."""
    peaks = found.peaks
    places = pd.DataFrame(vars(source_place(recording.anatomy, atlas, one.source)) for one in peaks)
    columns = {
        "rank": np.arange(1, len(peaks) + 1),
        "band": [BANDS[peak.band] for peak in peaks],
        "score": np.round([peak.score for peak in peaks], 4),
        **places[["mni_x", "mni_y", "mni_z", "region"]],
        **places[["x", "y", "z"]].astype(float),
        "outside_brain": [int(peak.is_outside) for peak in peaks],
        "outside_advantage": np.round([peak.advantage for peak in peaks], 2),
        **places[["vertex", "side", "lobe"]],
        "stands_out": [int(peak.stands_out(found.limit)) for peak in peaks],
        "doubt": [peak.doubt and peak.doubt.text for peak in peaks],
    }
    return pd.DataFrame(columns | dict(pd.DataFrame([zone.columns() for zone in zones])))


def _as_finding(row: dict, zone: Zone, doubt: Doubt | None, limit: float) -> Finding:
    band, score, stands_out = row["band"], row["score"], bool(row["stands_out"])
    evidence = f"{band.capitalize()} stands out ({score:.2f}, limit {limit:.2f})."
    return Finding(
        Place.of(row),
        stands_out,
        evidence if stands_out else "Nothing stands out.",
        doubt,
        score,
        band,
        zone.sources,
        row["rank"],
        margin=score / limit if stands_out else 0,
    )


def _warn_of_outside_peak(table: pd.DataFrame, limit: float, remarks: Remarks) -> None:
    """Warn of an artefact that is high enough to have been a finding."""
    high = table[(table["outside_brain"] == 1) & (table["score"] > limit)]
    if len(high):
        band, region = high["band"].iloc[0], high["region"].iloc[0]
        near = f"the {spoken(region)}" if isinstance(region, str) else "no named region"
        remarks.warn(
            f"A high peak of the scan, in {band} near {near}, comes from outside "
            "the brain. The same activity can raise that band in the other maps.",
            weight=2,
        )


def _close_ups(recording: CleanedRecording, found: Scan) -> list[CloseUp]:
    """Each peak's spectrum and time course beside its mirror site's, and its halves."""
    space, whole, peaks = found.scorer.space, found.whole, found.peaks[:N_PEAKS]
    covariance = space.reduced(whole.band((FREQS[0], np.inf)))
    filters = np.array([_filters(found, peak, covariance) for peak in peaks])
    times, clean, courses = _courses(recording, found.seconds, np.vstack(list(filters)))
    rejected = [peak.source for peak in found.peaks[1:] if peak.is_outside]
    allowed = grid().away_from(found.scores.contrast.max(axis=0), rejected)
    maps = [found.scorer.contrast(half).max(axis=0) for half in found.halves]
    tops = [np.where(allowed, one, -np.inf).argmax() for one in maps]
    to_sensors = np.linalg.pinv(recording.whitener)
    step = max(recording.signal.rate // 100, 1)
    close_ups = []
    for peak, pair, own in zip(peaks, filters, np.split(courses, len(peaks), axis=1), strict=True):
        density = np.array([whole.density(weights) for weights in pair])
        first, shown = _strongest_stretch(own, clean, BANDS[peak.band])
        white = space.whole[peak.source] @ found.scores.directions[peak.band, peak.source]
        close_up = CloseUp(
            freqs=whole.freqs.tolist(),
            spectra=rounded(density / density.max()),
            start=int(times[first]),
            rate=recording.signal.rate / step,
            courses=(shown[:, ::step] / np.abs(shown).max()).astype(float).round(3).tolist(),
            half_scores=[round(float(one[peak.source]), 3) for one in maps],
            half_distances_mm=grid().distances_mm(peak.source)[tops].round(1).tolist(),
            page=cleaned_page(recording, int(times[first]) - 2, to_sensors @ white),
        )
        close_ups.append(close_up)
    return close_ups


def _filters(found: Scan, peak: Peak, covariance: np.ndarray) -> list[np.ndarray]:
    """The beamformer's weights for a peak, and for its mirror site."""
    space, sources = found.scorer.space, (peak.source, grid().mirror(peak.source))
    fields = [space.fields[one] @ found.scores.directions[peak.band, one] for one in sources]
    return [
        space.basis @ scan.unit_gain_filter(one / np.linalg.norm(one), covariance) for one in fields
    ]


def _courses(
    recording: CleanedRecording, clean: np.ndarray, filters: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up to an hour of seconds, whether each is clean, and their courses (n, n_filters, rate)."""
    signal = recording.signal
    operator = signal.padded(filters @ recording.whitener)
    sample = np.isin(np.arange(len(clean)), spread(clean, HOUR))
    times = np.flatnonzero(ndimage.binary_dilation(sample, iterations=2))  # with gaps cut short
    clean = sample[times]
    courses = np.zeros((len(clean), len(filters), signal.rate), np.float32)
    courses[clean] = np.vstack([operator @ data for _, data in signal.blocks(times[clean])])
    return times, clean, courses


def _strongest_stretch(courses: np.ndarray, clean: np.ndarray, band: str) -> tuple[int, np.ndarray]:
    """The index and the courses of the clean stretch in which the first has most of the band."""
    rate, length = courses.shape[2], min(SHOWN_SECONDS, max(map(len, spans(clean))))
    slow = band_pass(join(courses[:, :1]), rate, *SLOW_BANDS_HZ[band]).reshape(len(clean), -1)
    power = np.where(clean, (slow**2).sum(axis=1), -np.inf)
    start = int(np.lib.stride_tricks.sliding_window_view(power, length).sum(axis=1).argmax())
    return start, band_pass(join(courses[start : start + length]), rate, 0, 30)
