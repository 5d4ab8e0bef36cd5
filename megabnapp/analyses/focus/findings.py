"""The scan's findings: each recording's peaks, and their places over all recordings."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.analyses.findings import (
    ALL,
    AS_CENTRES_DIFFER,
    TOO_YOUNG,
    Finding,
    Place,
    are_near,
    bare_zone,
    claim_of,
    counted,
    in_recordings,
    is_eeg,
    on_one_side,
    p_text,
    pooled,
    vote,
    written_place,
)
from megabnapp.analyses.focus import focus_files
from megabnapp.analyses.focus.focus_files import ScanRecord
from megabnapp.analyses.focus.verdict import GROWTH
from megabnapp.analyses.regional_findings import place_at, regional_findings
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import PersonResults
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.stats.calibration import LEVEL

KEY = Key("focus")


@dataclass(frozen=True)
class PersonMap:
    """A person's scores (n_bands, n_sources), and their z and whole-map p if there are norms.

    Sources next to a peak from outside the brain, or on its slopes, are not `allowed`. The peaks
    that are `standing` out need no controls. It is None for results without that verdict. `claimed`
    is 1 if the whole map is a finding against the norms.
    """

    scores: np.ndarray
    allowed: np.ndarray
    standing: list[int] | None = None
    z: np.ndarray | None = None
    p_corrected: float = np.nan
    claimed: float = np.nan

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
        if self.standing and not (self.claimed == 1 or self.stands_out(self.highest)):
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
    is_used = [one.source in results.pooled for one in own]
    used = allowing_for_several(list(compress(own, is_used)))
    # On the scalp, two foci of one side are not told from one that is wide.
    groups = vote(used, on_one_side if is_eeg(results.recording) else are_near)
    found = [pooled(group, group[0].evidence + in_recordings(group, used)) for group in groups]
    if used and not found:
        others = len({one.recording for one in used}) - 1
        more = f" Nor is there a finding in {counted(others, 'other recording')}."
        evidence = used[0].evidence + more * (others > 0 and used[0].is_tested)
        found = [replace(used[0], recording=ALL, evidence=evidence)]
    return found + used + [one for one in own if one.source not in results.pooled]


def allowing_for_several(found: list[Finding]) -> list[Finding]:
    """Each recording is a chance of a false alarm. So a place must recur in most, or be higher."""
    count = len({one.recording for one in found})
    chance = [
        one
        for group in vote(found)
        if 2 * len({one.recording for one in group}) <= count
        and max(one.margin for one in group) <= count**GROWTH
        for one in group
    ]
    why = f"A peak passes the limit for one recording, but not that for {count}."
    return [
        replace(one, stands_out=False, evidence=why, doubt=None) if one in chance else one
        for one in found
    ]


def _of_scan(results: PersonResults, scan: WrittenScan) -> list[Finding]:
    """The main peak, and any others that stand out."""
    is_other = (scan.foci.get("stands_out", 0) == 1) & (scan.mm_from(scan.peak["vertex"]) > NEAR_MM)
    others = [row for _, row in scan.foci[is_other].drop(columns="z").iterrows()]
    is_young = results.in_cohort(KEY, "people").get("too_young", pd.Series()).any()
    record = scan.recording.facts(KEY, ScanRecord)
    if is_young:  # the group level may know an age that the participant level did not
        record, others = structs.replace(record, limit=None, too_young=True), []
    return [_of_peak(results, scan, record, peak) for peak in (scan.peak, *others)]


def _of_peak(
    results: PersonResults, scan: WrittenScan, record: ScanRecord, peak: pd.Series
) -> Finding:
    near = scan.foci[scan.mm_from(peak["vertex"]) <= NEAR_MM].reindex(
        columns=["doubt", "stands_out", "score"]
    )
    score = near["score"][near["stands_out"] == 1].max() if record.limit else np.nan
    claim = claim_of(peak) if "p_corrected" in peak else None
    # A cortex that is abnormal all over differs from the controls' somewhere in the scan too.
    if claim and any(one.place.side == "both" for one in regional_findings(results, "abnormality")):
        claim, peak = False, peak.drop("p_corrected")
    is_finding = bool(claim or score > 0)
    place = place_at(results, int(peak["vertex"]), peak["region"])
    place, extent = with_zone(place, scan.recording, scan.foci)
    return Finding(
        KEY.kind,
        stem_of(scan.recording),
        place,
        is_finding,
        _evidence(scan, record, peak, score, claim),
        next(iter(near["doubt"].dropna()), None) if is_finding else None,
        source=scan.recording,
        extent=extent,
        margin=np.inf if claim or not record.limit else np.nan_to_num(score) / record.limit,
        is_tested=record.limit is not None or claim is not None,
    )


def _evidence(
    scan: WrittenScan, record: ScanRecord, peak: pd.Series, score: float, claim: bool | None
) -> str:
    """`score` is that of a peak that stands out here, or NaN."""
    band, p = peak["band"], peak.get("p_corrected", np.nan)
    if record.limit is None and claim is None:
        earlier = "An earlier release gave no verdict without controls."
        return TOO_YOUNG if record.too_young else earlier
    if score > 0:
        text = f"{band.capitalize()} stands out ({score:.2f}, limit {record.limit:.2f})"
    elif claim:
        text = f"More {band} than controls"
    else:
        text = AS_CENTRES_DIFFER if p < LEVEL else "Nothing stands out"
    return f"{text}." if claim is None or np.isnan(p) else f"{text}; {p_text(p, scan.controls)}."


def with_zone(place: Place, recording: Manifest, foci: pd.DataFrame) -> tuple[Place, np.ndarray]:
    """A peak's place and extent. The largest z has those of a listed peak, if it lies in them."""
    source = grid().source_at(place.vertex or 0)
    distances_mm = grid().distances_mm(source)[np.searchsorted(grid().vertices, foci["vertex"])]
    listed, extent = written_place(recording, KEY, foci, int(distances_mm.argmin()))
    if extent is not None and extent[source]:
        return replace(
            place, lobe=listed.lobe, lobes=listed.lobes, electrodes=listed.electrodes
        ), extent
    zone = bare_zone(place, recording)
    return replace(place, **zone.columns()), zone.sources
