"""The group step: each person's peak against the controls', and against each resection."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.analyses.focus import SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.findings import PersonMap, read_map
from megabnapp.analyses.focus.focus_files import ScanRecord
from megabnapp.cohort import gather, members, scoring
from megabnapp.cohort.model import Cohort, GroupResult, with_unreviewed
from megabnapp.cohort.supplied_norms import check_supplied, supplied_norms
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import resected_sources, source_regions
from megabnapp.errors import DataError, about
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.io.tables.reader import column_name
from megabnapp.records import ResectionRecord, Scoring
from megabnapp.sources.search_grid import grid
from megabnapp.stats import roc, source_norms
from megabnapp.stats.markers import compute_markers
from megabnapp.stats.norms import Norms, Values, count_controls, z_scores
from megabnapp.stats.outcome import COLUMNS

BANDS = tuple(SLOW_BANDS_HZ)
DIRECTIONS = {"distance_mm": -1, "cluster_inside": 1, "d_rs": -1}  # +1: larger if seizure-free
MARKER_COLUMNS = (
    "participant_id",
    "epoch",
    "resection",
    "seizure_free",
    *DIRECTIONS,
    "map",
    "origin",
)


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Give everyone's peak, with z and p if there are norms, and the markers of each resection."""
    results = gather.collect(cohort, key, "_foci.tsv")
    findings = GroupResult(key, stem, list(results.tables), results.sources, results.method, [])
    maps = {
        person: read_map(cohort.recordings[person], key, foci)
        for person, foci in results.tables.items()
    }
    supplied = supplied_norms(cohort.settings.norms, stem)
    if supplied or scoring.can_fit(cohort, findings):
        maps = _against_norms(cohort, maps, supplied, results.circumstances, findings)
        findings.draw = partial(_write_maps, cohort, maps)
    rows = [_peak_row(cohort, key, person, own) for person, own in maps.items()]
    findings.tables["people"] = pd.DataFrame(rows)
    markers = findings.tables["markers"] = _markers(cohort, maps)
    findings.tables["outcome"] = _outcome(markers[markers["resection"] == PERFORMED])
    return findings


def _against_norms(
    cohort: Cohort,
    maps: dict[str, PersonMap],
    supplied: Norms | None,
    circumstances: pd.DataFrame,
    findings: GroupResult,
) -> dict[str, PersonMap]:
    names = (
        supplied.design.names if supplied else list(map(column_name, cohort.settings.covariates))
    )
    covariates = scoring.covariates_of(cohort, findings, names)
    people = np.array(findings.people, object)
    data = np.array([maps[person].scores.T for person in people])
    values = Values(people, np.ones(len(people), int), grid().names, BANDS, data)
    allowed = np.array([maps[person].allowed for person in people])
    known = members.circumstances(cohort, circumstances, findings.people)
    fitted = cohort.is_in("control", people) & (supplied is None)
    if supplied:
        norms = _checked(cohort, supplied, findings)
        z = z_scores(values, norms, covariates)
    else:
        norms, left_out = source_norms.fit_source_norms(
            values.rows(fitted), covariates, allowed[fitted]
        )
        norms = replace(norms, lineage=scoring.lineage(cohort, findings, known))
        z = z_scores(values, norms, covariates)
        z[fitted] = left_out
        findings.norms = norms
        findings.controls = values.rows(fitted).checksums()
    n_controls = count_controls(norms)
    scoring.caution(cohort, norms.lineage, norms.design, known, covariates, n_controls)
    origin = "supplied" if supplied else "fitted"
    whose = supplied.lineage.dataset if supplied else None
    findings.records.append(Scoring(origin, n_controls or None, names, True, dataset=whose))
    assert norms.calibration is not None
    scored = {}
    for person, own, top, is_fitted in zip(
        people, z, source_norms.largest(z, allowed), fitted, strict=True
    ):
        others = norms.calibration.without(top[None]) if is_fitted else norms.calibration
        scored[person] = replace(maps[person], z=own.T, p_corrected=float(others.p_corrected(top)))
    return scored


def _checked(cohort: Cohort, norms: Norms, findings: GroupResult) -> Norms:
    with about(cohort.settings.norms):
        if (
            norms.regions != grid().names
            or set(norms.metrics) != set(BANDS)
            or not norms.calibration
        ):
            raise DataError(
                "these are not the whole norms of the focus scan",
                "Supply desc-focus_norms.tsv with its JSON sidecar, as they were written",
            )
        check_supplied(cohort, findings.method, norms.lineage, norms.design.names)
    return norms


def _write_maps(cohort: Cohort, maps: dict[str, PersonMap], stage: Path) -> None:
    for person, own in maps.items():
        if own.z is not None and cohort.groups[person] != "control":
            focus_files.write_z(stage, person, own.z)


def _anatomy(cohort: Cohort, person: str) -> Manifest:
    return Manifest(paths.anatomy_manifest(cohort.settings.output_dir, person))


def _peak_row(cohort: Cohort, key: Key, person: str, own: PersonMap) -> dict[str, object]:
    peak = own.peak
    band = int(own.by_band[:, peak].argmax())
    vertex = grid().vertices[peak]
    atlas = cohort.recordings[person].facts(key, ScanRecord).region_atlas
    regions = source_regions(_anatomy(cohort, person), atlas)
    return {
        "participant_id": person,
        "group": cohort.groups[person],
        "band": BANDS[band],
        "z": np.nan if own.z is None else own.z[band, peak],
        "p_corrected": own.p_corrected,
        **dict(zip(("mni_x", "mni_y", "mni_z"), grid().mni_mm[peak].round(1), strict=True)),
        "region": None if regions is None else regions[vertex],
        "score": round(own.scores[band, peak], 4),
        "vertex": vertex,
        "side": grid().side(peak),
        "lobe": grid().lobes[peak],
        "stands_out": np.nan if own.standing is None else int(own.stands_out(peak)),
    }


def _markers(cohort: Cohort, maps: dict[str, PersonMap]) -> pd.DataFrame:
    rows = []
    for person, own in maps.items():
        anatomy = _anatomy(cohort, person)
        for key in anatomy.results("resection") if cohort.groups[person] != "control" else ():
            cut = resected_sources(anatomy, key.name, grid().vertices)
            if cut is None:
                continue
            fractions, distances = cut
            free = cohort.outcome_of(person) if key.name == PERFORMED else np.nan
            d_rs = compute_markers(own.values, fractions).d_rs
            markers = (distances[own.peak], fractions[own.cluster].mean(), d_rs)
            described = (
                "score" if own.z is None else "z",
                anatomy.facts(key, ResectionRecord).origin,
            )
            rows.append((person, 1, key.name, free, *markers, *described))
    return pd.DataFrame(rows, columns=MARKER_COLUMNS)


def _outcome(performed: pd.DataFrame) -> pd.DataFrame:
    outcome = performed["seizure_free"].to_numpy(float)
    rows = [
        {"epoch": 1, "marker": name} | roc.evaluate(performed[name].to_numpy(float), outcome, sign)
        for name, sign in (DIRECTIONS if len(performed) else {}).items()
    ]
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    return with_unreviewed(table, performed)
