"""What a person's report shows of the scan."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter
from msgspec import Struct

from megabnapp.analyses import abnormality
from megabnapp.analyses.focus import SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.cohort import PersonMap, read_map
from megabnapp.analyses.focus.focus_files import BestPeak, ScanRecord
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import resected_sources, source_regions
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import Quality
from megabnapp.reports.brain_map import Scale
from megabnapp.reports.page import GREY, ORANGE, Map, Page, Section, panels
from megabnapp.reports.picture import Layer
from megabnapp.reports.written import PersonResults
from megabnapp.sources.search_grid import NEAR_MM, grid
from megabnapp.stats.calibration import LEVEL
from megabnapp.stats.resected import RESECTED_ABOVE

SCORE = Scale("YlOrBr", 0.1, 1.0, "score")
Z = Scale("YlOrBr", 2, 12, "z")


class Planner(Struct, rename="camel"):
    """What ``focus_planner.js`` is given: for each source its region, value and so on.

    `resections` has each resection's share of each source and its distance from the peak.
    """

    regions: list[str | None]
    values: np.ndarray
    in_cluster: np.ndarray
    from_peak_mm: np.ndarray
    resections: dict[str, tuple[np.ndarray, float]]


@dataclass(frozen=True)
class Agreement:
    """The paper's map's significant region, and its distance from the scan's finding."""

    region: str
    distance_mm: float

    @property
    def agrees(self) -> bool:
        """Whether the two are one finding."""
        return self.distance_mm <= NEAR_MM


@dataclass
class PersonView:
    """`peak` is the person's row of the group's table if there is one, and else the first peak.

    `is_first` tells whether it is the peak that `best` describes. `marker` is the row of
    `markers` for the resection that the map outlines. The peak `is_finding` if it stands out or is
    significant. `others` are further peaks that stand out, and `elsewhere` tells of those in
    recordings other than `stem`.
    """

    peak: pd.Series
    is_first: bool
    is_finding: bool
    doubt: str | None
    others: pd.DataFrame
    stem: str
    elsewhere: list[str]
    scanned: ScanRecord
    is_eeg: bool
    controls: int | None
    foci: pd.DataFrame
    best: BestPeak
    chart: str
    map: Map
    bands: list[Map]
    markers: pd.DataFrame
    marker: pd.Series | None = None
    agreement: Agreement | None = None
    planner: Planner | None = None


def person_section(page: Page, results: PersonResults, name: str) -> Section | None:
    """Draw the scan's map, and the best peak closely."""
    key = Key(name)
    path = results.recording.file(key, focus_files.TRACES) if results.recording else None
    if path is None or results.recording is None:
        return None
    foci = results.table(key, "_foci.tsv")
    own = read_map(results.recording, key, foci)
    peak = foci.iloc[0].drop("z")
    controls = None
    if results.cohort and len(row := results.in_cohort(key, "people")):
        peak = row.iloc[0]
        controls = results.cohort.scoring(key).controls
        own = replace(own, z=focus_files.read_z(results.cohort.out, results.person))
    source = grid().source_at(peak["vertex"])
    is_finding = bool(peak.get("p_corrected", 1) < LEVEL or own.stands_out(source))
    away_mm = grid().distances_mm(source)[list(map(grid().source_at, foci["vertex"]))]
    doubts = foci.reindex(columns=["doubt"])["doubt"][away_mm <= NEAR_MM].dropna()
    best = store.load(path, BestPeak)
    shown = _shown(results)
    outlined = _outline(results, shown)
    scale = SCORE if own.z is None else Z
    surface = grid().on_surface(own.by_band.max(axis=0))
    view = PersonView(
        peak=peak,
        is_first=away_mm[0] <= NEAR_MM,
        is_finding=is_finding,
        doubt=next(iter(doubts), None),
        others=foci[(foci.get("stands_out", 0) == 1) & (away_mm > NEAR_MM)],
        stem=_short_name(results.recording),
        elsewhere=_elsewhere(results, results.recording, key),
        scanned=results.recording.facts(key, ScanRecord),
        is_eeg=results.recording.record(Quality).recording.montage is not None,
        controls=controls,
        foci=_for_reading(foci),
        best=best,
        chart=page.own_chart("focus-peak", partial(_closely, best, foci["band"][0])),
        map=page.surface_map(
            "focus", "Focus scan", surface, scale, outlined, peak["vertex"] if is_finding else None
        ),
        bands=[
            page.surface_map(f"focus-{band}", band, grid().on_surface(scores), SCORE, outlined)
            for band, scores in zip(SLOW_BANDS_HZ, own.scores, strict=True)
        ],
        markers=results.in_cohort(key, "markers"),
    )
    if len(view.markers) and (rows := view.markers["resection"] == shown).any():
        view.marker = view.markers[rows].iloc[0]
    _beside_abnormality(results, own, source, view)
    findings = {str(one): np.array([one]) for one in (peak["vertex"], *foci["vertex"])}
    least = max(scale.low, surface.max() / 2)
    layer = Layer("focus", "Focus scan", surface, scale, least, findings, is_finding)
    return page.section("focus/person.html", view, layer=layer)


def _elsewhere(results: PersonResults, shown: Manifest, key: Key) -> list[str]:
    """The first peak that stands out in each of the person's other recordings."""
    out = results.anatomy.path.parents[2]
    found = []
    for other in paths.analysed_recordings(out, results.person, shown.path.parent.name):
        if other.path != shown.path and (path := other.file(key, "_foci.tsv")):
            peaks = read_result(path).reindex(columns=["band", "side", "lobe", "stands_out"])
            for peak in peaks[peaks["stands_out"] == 1][:1].itertuples():
                found.append(f"{peak.band}, {peak.side} {peak.lobe}, in {_short_name(other)}")
    return found


def _short_name(recording: Manifest) -> str:
    return recording.path.name.removesuffix("_qc.json").partition("_")[2]


def _for_reading(foci: pd.DataFrame) -> pd.DataFrame:
    """The peaks with their verdicts and doubts as text. An earlier release wrote neither."""
    known = foci.reindex(columns=["stands_out", "doubt"])
    doubts = known["doubt"].astype(object).fillna("")
    return foci.assign(
        verdict=known["stands_out"].map({0: "no", 1: "yes"}).fillna("not judged"),
        doubt=doubts.mask(foci["outside_brain"] == 1, "It comes from outside the brain."),
    )


def _shown(results: PersonResults) -> str | None:
    names = [key.name for key in results.anatomy.results("resection")]
    return PERFORMED if PERFORMED in names else next(iter(names), None)


def _outline(results: PersonResults, name: str | None) -> np.ndarray | None:
    cut = resected_sources(results.anatomy, name, grid().vertices) if name else None
    return None if cut is None else grid().on_surface(1.0 * (cut[0] > RESECTED_ABOVE)) >= 0.5


def _beside_abnormality(
    results: PersonResults, own: PersonMap, source: int, view: PersonView
) -> None:
    """Compare with the paper's map, and feed its planner."""
    keys = results.cohort.manifest.results(abnormality.ANALYSIS.name) if results.cohort else []
    if not keys or not len(row := results.in_cohort(keys[0], "people")):
        return
    regions = source_regions(results.anatomy, keys[0].name)
    if regions is None:
        return
    regions = regions[grid().vertices]
    from_peak = grid().distances_mm(source)
    top = row.iloc[0]["peak_region"]
    both_found = view.is_finding and row.iloc[0]["p_corrected"] < LEVEL
    if both_found and (within := regions == top).any():
        view.agreement = Agreement(top, float(from_peak[within].min()))
    if results.role == "control":
        return
    resections = {}
    for key in results.anatomy.results("resection"):
        if cut := resected_sources(results.anatomy, key.name, grid().vertices):
            resections[key.name] = cut[0].round(2), float(cut[1][source])
    values = own.values.round(4)
    view.planner = Planner(list(regions), values, own.cluster * 1, from_peak.round(1), resections)


def _closely(best: BestPeak, band: str) -> Figure:
    """The spectrum and the time course at the peak and at its mirror site."""
    figure, (left, right) = panels(9, 2.6, 2, wspace=0.15)
    left.axvspan(*SLOW_BANDS_HZ[band], color="#f6ead9", lw=0)
    times = best.start + np.arange(len(best.courses[0])) / best.rate
    styles = (("the peak", ORANGE, 1.1), ("its mirror site", GREY, -0.9))
    for density, course, (label, colour, level) in zip(
        best.spectra, best.courses, styles, strict=True
    ):
        left.plot(best.freqs, 10 * np.log10(np.maximum(density, 1e-12)), color=colour, label=label)
        right.plot(times, level + np.array(course), color=colour, lw=0.8)
    left.set(xscale="log", xticks=[1, 4, 8, 13, 30], xlim=(1, best.freqs[-1] + 0.5))
    left.set(xlabel="Frequency (Hz)", ylabel="Power (dB)")
    left.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    left.locator_params("y", integer=True)
    left.legend()
    right.set(xlabel="Time in the recording (s)", yticks=[], xlim=(times[0], times[-1]))
    right.spines["left"].set_visible(False)
    return figure
