"""The scan's findings: each recording's peaks, and their places over all recordings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from megabnapp.analyses.findings import (
    ALL,
    Finding,
    counted,
    in_recordings,
    p_text,
    pooled,
    vote,
)
from megabnapp.analyses.focus import focus_files
from megabnapp.analyses.focus.focus_files import ScanRecord
from megabnapp.analyses.regional_findings import place_at
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.reports.written import PersonResults
from megabnapp.sources.search_grid import NEAR_MM, grid
from megabnapp.stats.calibration import LEVEL

KEY = Key("focus")


@dataclass(frozen=True)
class PersonMap:
    """A person's scores (n_bands, n_sources), and their z and whole-map p if there are norms.

    Sources next to a peak from outside the brain, or on its slopes, are not `allowed`. The peaks
    that are `standing` out need no controls. It is None for results without that verdict.
    """

    scores: np.ndarray
    allowed: np.ndarray
    standing: list[int] | None = None
    z: np.ndarray | None = None
    p_corrected: float = np.nan

    @property
    def by_band(self) -> np.ndarray:
        """The z if there is one, and else the scores."""
        return self.scores if self.z is None else self.z

    @property
    def values(self) -> np.ndarray:
        """The larger of the bands' values at each source; NaN where it is not allowed."""
        return np.where(self.allowed, self.by_band.max(axis=0), np.nan)

    @property
    def peak(self) -> int:
        """The source with the largest value; or if that is no finding, one that stands out."""
        if self.standing and not (self.p_corrected < LEVEL or self.stands_out(self.highest)):
            return self.standing[0]
        return self.highest

    def stands_out(self, source: int) -> bool:
        """Whether a peak at this place stands out."""
        return bool((grid().distances_mm(source)[self.standing or []] <= NEAR_MM).any())

    @property
    def highest(self) -> int:
        """The source with the largest value."""
        return int(np.nan_to_num(self.values, nan=-np.inf).argmax())

    @property
    def cluster(self) -> np.ndarray:
        """Whether each source is in the peak's cluster."""
        return grid().cluster(np.nan_to_num(self.values, nan=-np.inf), self.peak)


def read_map(recording: Manifest, key: Key, foci: pd.DataFrame) -> PersonMap:
    """Read a recording's scores, given its table of peaks."""
    artefacts = [grid().source_at(vertex) for vertex in foci["vertex"][foci["outside_brain"] == 1]]
    scores = focus_files.read_scores(recording, key)
    standing = None
    if "stands_out" in foci:
        standing = [grid().source_at(vertex) for vertex in foci["vertex"][foci["stands_out"] == 1]]
    return PersonMap(scores, grid().away_from(scores.max(axis=0), artefacts), standing)


@dataclass(frozen=True)
class WrittenScan:
    """A recording's peaks and map. The `peak` is its main one: with norms, the group level's."""

    recording: Manifest
    foci: pd.DataFrame
    map: PersonMap
    peak: pd.Series
    controls: int | None = None

    @classmethod
    def read(cls, results: PersonResults, recording: Manifest) -> "WrittenScan | None":
        """Only the recording that stands for the person is scored against controls."""
        path = recording.file(KEY, "_foci.tsv")
        if path is None:
            return None
        foci = read_result(path)
        own = read_map(recording, KEY, foci)
        rows = results.in_cohort(KEY, "people") if recording is results.recording else foci[:0]
        if results.cohort is None or rows.empty or np.isnan(rows["p_corrected"].iloc[0]):
            first = (
                foci[foci["vertex"] == grid().vertices[own.standing[0]]] if own.standing else foci
            )
            return cls(recording, foci, own, first.iloc[0].drop("z"))
        z = focus_files.read_z(results.cohort.out, results.person)
        controls = results.cohort.scoring(KEY).controls
        controls = controls and controls - (results.role == "control")
        return cls(recording, foci, replace(own, z=z), rows.iloc[0], controls)

    def mm_from(self, vertex: int) -> np.ndarray:
        """How far each of the `foci` is from a vertex."""
        sources = list(map(grid().source_at, self.foci["vertex"]))
        return grid().distances_mm(grid().source_at(vertex))[sources]


def person_findings(results: PersonResults) -> list[Finding]:
    """Those of the pooled recordings together, and then each recording's."""
    scans = filter(None, (WrittenScan.read(results, one) for one in results.recordings))
    own = [one for scan in scans for one in _of_scan(results, scan)]
    used = [one for one in own if one.source in results.pooled]
    found = [pooled(group, group[0].evidence + in_recordings(group, used)) for group in vote(used)]
    if used and not found:
        more = f" Nor does it in {counted(len(used) - 1, 'other recording')}."
        evidence = used[0].evidence + more * (len(used) > 1)
        found = [replace(used[0], recording=ALL, evidence=evidence)]
    return found + own


def _of_scan(results: PersonResults, scan: WrittenScan) -> list[Finding]:
    """The main peak, and any others that stand out."""
    is_other = (scan.foci.get("stands_out", 0) == 1) & (scan.mm_from(scan.peak["vertex"]) > NEAR_MM)
    others = [row for _, row in scan.foci[is_other].drop(columns="z").iterrows()]
    return [_of_peak(results, scan, peak) for peak in (scan.peak, *others)]


def _of_peak(results: PersonResults, scan: WrittenScan, peak: pd.Series) -> Finding:
    source = grid().source_at(peak["vertex"])
    p = peak.get("p_corrected", np.nan)
    limit = scan.recording.facts(KEY, ScanRecord).limit
    near = scan.foci[scan.mm_from(peak["vertex"]) <= NEAR_MM].reindex(
        columns=["doubt", "stands_out", "score"]
    )
    standing = near["score"][near["stands_out"] == 1]
    is_finding = bool(p < LEVEL or len(standing))
    parts = ["An earlier release gave no verdict without controls"] if limit is None else []
    if len(standing):
        parts = [
            f"{peak['band'].capitalize()} stands out ({standing.max():.2f}, limit {limit:.2f})"
        ]
    elif is_finding:
        parts = [f"More {peak['band']} than controls"]
    if not np.isnan(p):
        parts = [*(parts or ["Nothing stands out"]), p_text(p, scan.controls)]
    values = np.nan_to_num(scan.map.values, nan=-np.inf)
    return Finding(
        KEY.kind,
        stem_of(scan.recording),
        place_at(results, int(peak["vertex"]), peak["region"]),
        is_finding,
        "; ".join(parts or ["Nothing stands out"]) + ".",
        next(iter(near["doubt"].dropna()), None) if is_finding else None,
        source=scan.recording,
        extent=lambda: grid().on_surface(1.0 * grid().cluster(values, source)) >= 0.5,
        is_tested=limit is not None or not np.isnan(p),
    )
