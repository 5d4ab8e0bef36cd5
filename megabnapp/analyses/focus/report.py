"""What the reports show and say of the scan."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from megabnapp.analyses import places_report
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.focus import LIMIT, SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.findings import cluster_of, has_markers, shown_map
from megabnapp.analyses.focus.focus_files import KEY, BestPeak, ScanRecord
from megabnapp.analyses.places_report import read_traces
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding, main_ones
from megabnapp.findings.pooling import GROWTH
from megabnapp.inverse.search_grid import grid
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import GREY, ORANGE, Layer, Page, Section, panels, short_name
from megabnapp.report.parts.signal_charts import DrawnPage, draw_page

SCORE = Scale("YlOrBr", 0.1, 1.0, "score")
Z = Scale("YlOrBr", 2, 12, "z")
MARKERS = {
    "distance_mm": "From resection (mm)",
    "cluster_inside": "Share of cluster resected",
    "d_rs": "Chance that spared exceeds resected",
}


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw the scan's map, and the highest peak's spectrum and time course."""
    if not found:
        return None
    finding = found[0]
    stem, recording = finding.source, results.named(finding.source)
    best = read_traces(recording, KEY, BestPeak)
    foci, own = focus_files.read_foci(recording), focus_files.read_map(recording)
    values, kind = shown_map(results, finding)
    outlined = results.outline()
    scale = Z if kind == "z" else SCORE
    surface = grid().on_surface(np.nan_to_num(values))
    ringed = finding.place.vertex if finding.stands_out else None
    name = "focus-peak" if recording is results.recording else f"{short_name(stem)}_focus-peak"
    peaks = _peaks_table(foci, found)
    vertices = [*(one.place.vertex for one in found), *peaks["vertex"]]
    places = {str(one): np.array([one]) for one in vertices}
    least = max(scale.low, surface.max() / 2)
    has_planner = results.role not in (None, "control") and has_markers(results, kind)
    return page.section(
        "focus/person.html",
        Layer("focus", "Focus scan", surface, scale, least, places, finding.stands_out),
        finding=finding,
        stem=short_name(stem),
        scanned=recording.facts(KEY, ScanRecord),
        is_eeg=results.is_eeg,
        foci=peaks,
        best=best,
        chart=page.own_chart(name, partial(_peak_chart, best, foci["band"][0])),
        map=page.surface_map("focus", "Focus scan", surface, scale, outlined, ringed),
        bands=[
            page.surface_map(f"focus-{band}", band, grid().on_surface(scores), SCORE, outlined)
            for band, scores in zip(SLOW_BANDS_HZ, own.scores * own.allowed, strict=True)
        ],
        pages=_pages(page, results, found),
        markers=results.in_cohort(KEY, "markers"),
        planner=_planner(results, finding, values) if has_planner else None,
    )


def _pages(page: Page, results: PersonResults, found: list[Finding]) -> list[DrawnPage]:
    """The strongest seconds of each recording that gives one of the person's findings."""
    stems = dict.fromkeys(one.source for one in main_ones(found) if one.stands_out)
    return [
        draw_page(best.page, f"Where peak 1 is strongest, in {short_name(stem)}")
        for stem in list(stems)[: page.most_signals]
        if (best := read_traces(results.named(stem), KEY, BestPeak)).page
    ]


def _peaks_table(foci: pd.DataFrame, found: list[Finding]) -> pd.DataFrame:
    """A recording's peaks with the verdicts of the findings, and the one with the largest z."""
    main = found[0]
    standing = {
        one.place.vertex for one in found if one.stands_out and one.recording == main.source
    }
    verdicts = np.where(foci["vertex"].isin(standing), "yes", "no")
    doubts = foci.reindex(columns=["doubt"])["doubt"].astype(object).fillna("")
    rows = foci.assign(
        rank=foci["rank"].astype(str),
        verdict=verdicts if main.is_tested else "not judged",
        doubt=doubts.mask(foci["outside_brain"] == 1, "It comes from outside the brain."),
    ).to_dict("records")
    if main.stands_out and main.place.vertex not in set(foci["vertex"]):
        own = {"rank": "largest z", "band": main.band, "score": main.score}
        place = {name: value for name, value in vars(main.place).items() if value is not None}
        rows.insert(0, {**own, **place, "verdict": "yes", "doubt": ""})
    return pd.DataFrame(rows)


def _planner(results: PersonResults, main: Finding, values: np.ndarray) -> dict[str, np.ndarray]:
    """For each source, what the scan's ``planner.js`` computes the main peak's markers from."""
    peak = grid().source_at(main.place.vertex or 0)
    from_mm = np.linalg.norm(results.sources_mm - results.sources_mm[peak], axis=1)
    in_cluster = cluster_of(values, peak).astype(int)
    return {"values": values.round(5), "inCluster": in_cluster, "fromPeakMm": from_mm.round(1)}


def _peak_chart(best: BestPeak, band: str) -> Figure:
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
            + ", and the largest z was ranked among the controls' own, each left out."
        )
    return text
