"""The scan's rows for the table of findings, and the markers of the main one."""

from dataclasses import replace
from typing import Any

import numpy as np

from megabnapp.analyses import abnormality
from megabnapp.analyses.focus.focus_files import KEY, read_map, read_z
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.against_norms import compared_peak
from megabnapp.findings.finding import TOO_YOUNG, Finding
from megabnapp.findings.table import Findings, of_recording
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.records import ComparedPeak
from megabnapp.stats.markers import compute_markers


def main_peaks(results: PersonResults, earlier: Findings) -> list[Finding]:
    """For each recording its main peak, and any others that stand out."""
    compared = _compared(results)
    # A cortex that is abnormal all over differs from the controls' somewhere in the scan too.
    may_claim = all(one.place.side != "both" for one in earlier.get(abnormality.ANALYSIS.name, []))
    found = []
    for recording in results.recordings:
        peaks = of_recording(results, recording, KEY)
        if not peaks:
            continue
        first = next((n for n, one in enumerate(peaks) if one.stands_out), 0)
        if compared and compared.too_young:  # the participant level may not have known the age
            peaks = list(map(without_verdict, peaks))
        main = peaks[first]
        if compared and compared.p is not None and recording is results.recording:
            main = compared_peak(results, peaks, compared, may_claim=may_claim)
        others = [one for one in peaks if one.place.mm_from(main.place) > NEAR_MM]
        found += [main, *(one for one in others if one.stands_out)]
    return found


def without_verdict(peak: Finding) -> Finding:
    """A child's peak."""
    return replace(peak, stands_out=False, is_tested=False, evidence=TOO_YOUNG, margin=0)


def people_columns(results: PersonResults, main: Finding) -> dict[str, Any]:
    """The main peak's score, and how the recording that stands for the person meets the norms."""
    row: dict[str, Any] = {"band": main.band, "score": main.score}
    if peak := _compared(results):
        is_that_peak = _is_of_first(results, main) and peak.vertex == main.place.vertex
        row |= {"z": peak.z if is_that_peak else None, "p_corrected": peak.p}
        row |= {"claimed": None if peak.claimed is None else int(peak.claimed)}
        row |= {"too_young": int(peak.too_young), "outlier": int(peak.outlier)}
    return row


def markers(results: PersonResults, main: Finding) -> dict[str, dict[str, Any]]:
    """Of the main peak, whether or not it stands out. With norms, a map without z gives none."""
    peak = grid().source_at(main.place.vertex or 0)
    values, kind = shown_map(results, main)
    cluster = cluster_of(values, peak)
    is_alike = has_markers(results, kind)
    rows = {}
    for key in results.anatomy.results("resection"):
        if cut := results.cut(key.name):
            rows[key.name] = {
                "distance_mm": cut[1][peak],
                "cluster_inside": cut[0][cluster].mean() if is_alike else np.nan,
                "d_rs": compute_markers(values, cut[0]).d_rs if is_alike else np.nan,
                "map": kind if is_alike else None,
            }
    return rows


def shown_map(results: PersonResults, main: Finding) -> tuple[np.ndarray, str]:
    """The map of the main peak's recording, with NaN around artefacts; and ``z`` or ``score``."""
    own = read_map(results.named(main.source))
    compared = _compared(results)
    if results.cohort and compared and compared.z is not None and _is_of_first(results, main):
        own = replace(own, z=read_z(results.cohort.out, results.person))
    return own.values, "score" if own.z is None else "z"


def has_markers(results: PersonResults, kind: str) -> bool:
    """Whether a map of this kind is like those that the other patients' markers are of."""
    cohort = results.cohort
    return kind == "z" or not (cohort and KEY in cohort.manifest and cohort.scoring(KEY).norms)


def cluster_of(values: np.ndarray, peak: int) -> np.ndarray:
    """Whether each source is joined to the peak by values of half its height."""
    return grid().cluster(np.nan_to_num(values, nan=-np.inf), peak)


def _compared(results: PersonResults) -> ComparedPeak | None:
    return results.cohort.peak(KEY, results.person) if results.cohort else None


def _is_of_first(results: PersonResults, finding: Finding) -> bool:
    return results.named(finding.source) is results.recording
