"""What a person's report shows of the scan."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter
from msgspec import Struct

from megabnapp.analyses.findings import ALL, Finding
from megabnapp.analyses.focus import SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.findings import KEY, WrittenScan
from megabnapp.analyses.focus.focus_files import BestPeak, ScanRecord
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.written import PersonResults
from megabnapp.inverse.search_grid import grid
from megabnapp.records import Quality
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import GREY, ORANGE, Map, Page, Section, panels, short_name
from megabnapp.report.parts.picture import Layer
from megabnapp.report.parts.signal_charts import DrawnPage, draw_page

SCORE = Scale("YlOrBr", 0.1, 1.0, "score")
Z = Scale("YlOrBr", 2, 12, "z")


class Planner(Struct, rename="camel"):
    """What the scan's ``planner.js`` is given, for each source."""

    values: np.ndarray
    in_cluster: np.ndarray
    from_peak_mm: np.ndarray


@dataclass
class PersonView:
    """The scan of the recording `stem`, which has the person's main `finding`."""

    finding: Finding
    stem: str
    scanned: ScanRecord
    is_eeg: bool
    foci: pd.DataFrame
    best: BestPeak
    chart: str
    map: Map
    bands: list[Map]
    pages: list[DrawnPage]
    markers: pd.DataFrame
    planner: Planner | None


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw the scan's map, and the best peak closely."""
    recording = found[0].source if found else None
    scan = WrittenScan.read(results, recording) if recording else None
    if scan is None:
        return None
    finding = found[0]
    stem = paths.stem_of(scan.recording)
    best = _best_peak(scan.recording)
    outlined = results.outline()
    scale = SCORE if scan.map.z is None else Z
    surface = grid().on_surface(np.nan_to_num(scan.map.values))
    ringed = finding.place.vertex if finding.stands_out else None
    name = "focus-peak" if recording is results.recording else f"{short_name(stem)}_focus-peak"
    view = PersonView(
        finding=finding,
        stem=short_name(stem),
        scanned=scan.recording.facts(KEY, ScanRecord),
        is_eeg=scan.recording.record(Quality).recording.montage is not None,
        foci=_for_reading(scan, finding),
        best=best,
        chart=page.own_chart(name, partial(_closely, best, scan.foci["band"][0])),
        map=page.surface_map("focus", "Focus scan", surface, scale, outlined, ringed),
        bands=[
            page.surface_map(f"focus-{band}", band, grid().on_surface(scores), SCORE, outlined)
            for band, scores in zip(SLOW_BANDS_HZ, scan.map.scores * scan.map.allowed, strict=True)
        ],
        pages=_pages(page, found),
        markers=results.in_cohort(KEY, "markers"),
        planner=_planner(results),
    )
    vertices = [*(one.place.vertex for one in found), *view.foci["vertex"]]
    places = {str(one): np.array([one]) for one in vertices}
    least = max(scale.low, surface.max() / 2)
    layer = Layer("focus", "Focus scan", surface, scale, least, places, finding.stands_out)
    return page.section("focus/person.html", view, layer=layer)


def _best_peak(recording: Manifest) -> BestPeak:
    path = recording.file(KEY, focus_files.TRACES)
    assert path is not None
    return store.load(path, BestPeak)


def _pages(page: Page, found: list[Finding]) -> list[DrawnPage]:
    """The strongest seconds of each recording that gives one of the person's findings."""
    main = [one.source for one in found if one.recording == ALL and one.stands_out]
    return [
        draw_page(best.page, f"Where peak 1 is strongest, in {short_name(paths.stem_of(one))}")
        for one in list(dict.fromkeys(filter(None, main)))[: page.most_signals]
        if (best := _best_peak(one)).page
    ]


def _for_reading(scan: WrittenScan, finding: Finding) -> pd.DataFrame:
    """The peaks with their verdicts and doubts as text, and the one with the largest z."""
    foci = scan.foci
    known = foci.reindex(columns=["stands_out", "doubt"])
    if not finding.is_tested:
        known["stands_out"] = np.nan
    doubts = known["doubt"].astype(object).fillna("")
    rows = foci.assign(
        rank=foci["rank"].astype(str),
        verdict=known["stands_out"].map({0: "no", 1: "yes"}).fillna("not judged"),
        doubt=doubts.mask(foci["outside_brain"] == 1, "It comes from outside the brain."),
    ).to_dict("records")
    if finding.stands_out and finding.place.vertex not in set(foci["vertex"]):
        own = {"rank": "largest z", "band": scan.peak["band"], "score": scan.peak["score"]}
        place = {name: value for name, value in asdict(finding.place).items() if value is not None}
        rows.insert(0, {**own, **place, "verdict": "", "doubt": ""})
    return pd.DataFrame(rows)


def _planner(results: PersonResults) -> Planner | None:
    """The markers are of the recording that stands for the person."""
    if results.recording is None or results.in_cohort(KEY, "people").empty:
        return None
    scan = WrittenScan.read(results, results.recording)
    if scan is None or results.role == "control":
        return None
    vertex = int(results.in_cohort(KEY, "people")["vertex"].iloc[0])
    values = scan.map.values
    cluster = grid().cluster(np.nan_to_num(values, nan=-np.inf), grid().source_at(vertex))
    return Planner(values.round(5), cluster * 1, results.mm_from(vertex))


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
