"""What the reports show and say of the scan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from megabnapp.analyses import places_report
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.focus import LIMIT, SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.findings import cluster_of, has_markers, shown_map
from megabnapp.analyses.focus.focus_files import KEY, CloseUp, ScanRecord, ScanTraces
from megabnapp.analyses.places_report import anchor_of, in_order
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding, Place
from megabnapp.findings.pooling import GROWTH
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import GREY, ORANGE, Layer, Page, Section, panels, short_name
from megabnapp.report.parts.traces import Reel, read_traces

SCORE = Scale("YlOrBr", 0.1, 1.0, "score")
Z = Scale("YlOrBr", 2, 12, "z")
MARKERS = {
    "distance_mm": "Distance from the resection (mm)",
    "cluster_inside": "Share of the cluster resected",
    "d_rs": "Chance that spared exceeds resected",
}


@dataclass(frozen=True)
class PeakView:
    """A listed peak, closely: that which lies so many `mm` from a finding, or else the highest."""

    finding: Finding
    rank: int
    mm: float
    close_up: CloseUp
    reel: Reel | None
    chart: str | None

    @property
    def anchor(self) -> str:
        """Its id on the page."""
        return anchor_of(replace(self.finding, row=self.rank))


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw the main scan's map, list every recording's peaks, and show the findings closely."""
    if not found:
        return None
    finding = found[0]
    recording = results.named(finding.source)
    own = focus_files.read_map(recording)
    values, kind = shown_map(results, finding)
    outlined = results.outline()
    main, *others = layers = _layers(page, results, found)
    ringed = finding.place.vertex if finding.stands_out else None
    views = [view for one in in_order(found) if (view := _peak_view(page, results, one))]
    stems = dict.fromkeys(one.source for one in in_order(found))
    peaks = pd.concat(_peaks_table(page, results, stem, found, views) for stem in stems)
    has_planner = results.role != "control" and has_markers(results, kind)
    return page.section(
        "focus/person.html",
        layers,
        finding=finding,
        stem=short_name(finding.source),
        scanned=recording.facts(KEY, ScanRecord),
        is_eeg=results.is_eeg,
        foci=peaks,
        views=views,
        unseen=[
            one
            for one in in_order(found)
            if one.stands_out and all(one is not v.finding for v in views)
        ],
        map=page.surface_map("focus", "Focus scan", main.values, main.scale, outlined, ringed),
        others=[
            page.surface_map(one.name, one.title, one.values, one.scale, outlined)
            for one in others
            if one.is_finding
        ],
        bands=[
            page.surface_map(f"focus-{band}", band, grid().on_surface(scores), SCORE, outlined)
            for band, scores in zip(SLOW_BANDS_HZ, own.scores * own.allowed, strict=True)
        ],
        markers=results.in_cohort(KEY, "markers"),
        planner=_planner(results, finding, values) if has_planner else None,
    )


def _layer_name(stem: str, found: list[Finding]) -> str:
    return "focus" if stem == found[0].source else f"focus-{short_name(stem)}"


def _layers(page: Page, results: PersonResults, found: list[Finding]) -> list[Layer]:
    """The map of the main finding's recording, and then each other recording's."""
    layers: dict[str, Layer] = {}
    for one in found:
        page.add_place(one.place.vertex, [one.place.vertex or 0])
        if (name := _layer_name(one.source, found)) not in layers:
            values, kind = shown_map(results, one)
            surface, scale = grid().on_surface(np.nan_to_num(values)), Z if kind == "z" else SCORE
            title = f"Focus scan of {short_name(one.source)}" if layers else "Focus scan"
            least, through = max(scale.low, surface.max() / 2), str(one.place.vertex)
            layers[name] = Layer(
                name, title, surface, scale, least, through, one.stands_out, bool(layers)
            )
    return list(layers.values())


def _peak_view(page: Page, results: PersonResults, finding: Finding) -> PeakView | None:
    """There is none for a finding against the controls that is far from every listed peak."""
    recording, stem = results.named(finding.source), short_name(finding.source)
    close_ups, foci = (
        read_traces(recording, KEY, ScanTraces).peaks,
        focus_files.read_foci(recording),
    )
    rows = foci.head(len(close_ups)).to_dict("records")
    apart_mm = [Place.of(row).mm_from(finding.place) for row in rows]
    index = int(np.argmin(apart_mm)) if finding.stands_out else 0
    if finding.stands_out and apart_mm[index] > NEAR_MM:
        return None
    close_up, title = close_ups[index], f"Where peak {index + 1} of {stem} is strongest"
    reel = Reel.of(recording, close_up.page, title) if close_up.page else None
    chart = None
    if finding.stands_out or len(results.recordings) == 1:
        draw = partial(_peak_chart, close_up, rows[index]["band"])
        chart = page.own_chart(f"{stem}_focus-peak-{index + 1}", draw)
    return PeakView(finding, index + 1, apart_mm[index], close_up, reel, chart)


def _peaks_table(
    page: Page, results: PersonResults, stem: str, found: list[Finding], views: list[PeakView]
) -> pd.DataFrame:
    """A recording's peaks with the verdicts of its findings, and any with the largest z."""
    foci = focus_files.read_foci(results.named(stem))
    own = [one for one in found if one.recording == stem]
    shown = {one.rank: one for one in views if one.finding.source == stem}
    rows = []
    for row in foci.to_dict("records"):
        view = shown.get(row["rank"])
        verdict = "no" if own[0].is_tested else "not judged"
        if view and view.finding.stands_out:
            verdict = "yes" if row.get("stands_out") else "yes, against the controls"
        elif row.get("stands_out") and own[0].is_tested:
            verdict = f"not among {len(results.pooled)} recordings"
        doubt = "It comes from outside the brain." if row["outside_brain"] else row.get("doubt")
        named = {"rank": str(row["rank"]), "verdict": verdict, "anchor": view and view.anchor}
        rows.append(row | named | {"doubt": doubt if isinstance(doubt, str) else ""})
        page.add_place(row["vertex"], [row["vertex"]])
    listed = set(foci["vertex"])
    unlisted = [one for one in own if one.stands_out and one.place.vertex not in listed]
    for one in unlisted:
        place = {name: value for name, value in vars(one.place).items() if value is not None}
        facts = {"rank": "largest z", "band": one.band, "score": one.score, "verdict": "yes"}
        rows.insert(0, place | facts | {"doubt": one.doubt.text if one.doubt else ""})
    table = pd.DataFrame(rows).assign(recording=short_name(stem), layer=_layer_name(stem, found))
    return table.assign(is_main=table["verdict"].str.startswith("yes") | (table["rank"] == "1"))


def _planner(results: PersonResults, main: Finding, values: np.ndarray) -> dict[str, object]:
    """For each source, what the scan's ``planner.js`` computes the main peak's markers from."""
    peak = grid().source_at(main.place.vertex or 0)
    from_mm = np.linalg.norm(results.sources_mm - results.sources_mm[peak], axis=1)
    in_cluster = cluster_of(values, peak).astype(int)
    return {
        "values": values.round(5),
        "inCluster": in_cluster,
        "fromPeakMm": from_mm.round(1),
        "isFinding": bool(main.stands_out),
    }


def _peak_chart(best: CloseUp, band: str) -> Figure:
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


def cohort_section(
    page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
) -> Section:
    """List everyone's finding, and draw the markers by outcome."""
    text = (
        "The scan looks for one compact source of slow activity in each person. It is our own "
        "method, and has been tested mostly on planted foci. Its markers are of the main peak, "
        "whether or not that is a finding."
    )
    headings = {"band": "Band", "score": "Score"}
    if (scoring := results.scoring(KEY)).norms:
        headings |= {"z": "z", "p_corrected": "p, whole map"}
        text += (
            f" One recording of each person is compared with {scoring.controls} controls, and p is "
            "the share of healthy people who have a z this high anywhere. A finding in another "
            "recording has no z, and no marker but its distance."
        )
    return places_report.cohort_section(page, results, analysis, found, headings, text, MARKERS)


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the analysis as it ran."""
    scoring, options = results.scoring(KEY), results.options(KEY)
    is_eeg = options.get("modality") == "eeg"
    text = (
        "The focus scan is megabnapp's own method, and has been tested mostly on planted foci. At "
        "about 4,700 cortical sources of free orientation, with "
        f"{regional_parts.head_model_text(options)}, minimum-variance filters gave the power at "
        f"{1.5 if is_eeg else 1}–4 and 4–8 Hz relative to that at "
        f"8–{regional_parts.top_hz(options, 45)} Hz, from the clean seconds. "
    )
    if is_eeg:
        text += (
            "Covariances were robust M-estimates. A source's score was the mean of the logarithm "
            "of that ratio and of the ratio of slow power to its mirror image, each less the "
            "median of the cortex. Each peak was lowered to what remained without any one "
            "electrode. What no other electrode predicted of an electrode was counted as its "
            f"noise. A peak stood out above {LIMIT['eeg']:g}; or with n recordings, if it "
            f"did so in most of them, or was n^{GROWTH:g} times as high."
        )
    else:
        text += (
            "A source's score was the logarithm of that ratio, less its mean over the surrounding "
            "cortex (Gaussian, SD 15 mm). Peaks whose field a source outside the brain explained "
            "clearly better were set aside."
        )
    if scoring.norms:
        text += (
            f" Scores were z-scored against {scoring.controls} healthy controls"
            + regional_parts.origin_text(scoring)
            + (f", by regression on {', '.join(scoring.covariates)}" if scoring.covariates else "")
            + (", with means and spreads as splines in log age" if scoring.age_curve else "")
            + ", and the largest z was ranked among the controls' own, each left out."
        )
    return text
