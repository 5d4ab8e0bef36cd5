"""The group step: each person's peak against the controls', and against each resection."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.analyses.findings import Place
from megabnapp.analyses.focus import SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.findings import PersonMap, read_map, with_zone
from megabnapp.analyses.focus.focus_files import ScanRecord
from megabnapp.cohort import checks, gather, members, reference, scoring
from megabnapp.cohort.model import Cohort, GroupResult, with_unreviewed
from megabnapp.cohort.outliers import tell_of_outliers
from megabnapp.cohort.supplied_norms import check_supplied, supplied_norms
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import resected_sources, source_regions
from megabnapp.errors import DataError, about
from megabnapp.inverse.search_grid import grid
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import ResectionRecord
from megabnapp.settings import YOUNGEST
from megabnapp.stats import roc, source_norms
from megabnapp.stats.calibration import outlying
from megabnapp.stats.maps import Maps
from megabnapp.stats.markers import compute_markers
from megabnapp.stats.norms import Norms, Values, z_scores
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
    collected = gather.collect(cohort, key, "_foci.tsv")
    result = GroupResult(key, stem, list(collected.tables), collected.sources, collected.method, [])
    maps = {
        person: read_map(cohort.recordings[person], key, foci)
        for person, foci in collected.tables.items()
    }
    supplied = supplied_norms(cohort.settings.norms, stem)
    strange: list[str] = []
    if supplied or scoring.can_fit(cohort, result):
        maps, strange = _against_norms(cohort, maps, supplied, collected.circumstances, result)
        result.draw = partial(_write_maps, cohort, maps)
    rows = [_peak_row(cohort, key, one, own, collected.tables[one]) for one, own in maps.items()]
    result.tables["people"] = pd.DataFrame(rows).assign(
        outlier=[int(one in strange) for one in maps]
    )
    markers = result.tables["markers"] = _markers(cohort, maps)
    result.tables["outcome"] = _outcome(markers[markers["resection"] == PERFORMED])
    return result


def _against_norms(
    cohort: Cohort,
    maps: dict[str, PersonMap],
    supplied: Norms | None,
    circumstances: pd.DataFrame,
    result: GroupResult,
) -> tuple[dict[str, PersonMap], list[str]]:
    """The maps with z and p, and the controls whose largest z is outlying."""
    covariates = scoring.covariates_of(cohort, result, reference.covariate_names(cohort, supplied))
    people = np.array(result.people, object)
    data = np.array([maps[person].scores.T for person in people])
    values = Values(people, np.ones(len(people), int), grid().names, BANDS, data)
    every = Maps(values, covariates, np.array([maps[person].allowed for person in people]))
    known = members.circumstances(cohort, circumstances, result.people)
    is_control = cohort.is_in("control", people)
    controls = every.only(is_control)
    if supplied:
        used = reference.borrow(cohort, _checked(cohort, supplied, result), every, known, result)
        left_out = used.fit and (controls.values.data - used.fit.expected) / used.fit.spread
    else:
        used, left_out = _fit_controls(cohort, controls, known, result)
    z = z_scores(values, used.norms, covariates)
    if left_out is not None:
        z[is_control] = left_out
    reference.caution(cohort, used.norms, known, covariates)
    result.records.append(structs.replace(used.record, calibrated=True))

    calibration = used.norms.calibration
    assert calibration is not None
    tops = every.scores(z)
    scored = {}
    for person, own, top, is_in_norms in zip(
        people, z, tops, is_control & bool(used.refit), strict=True
    ):
        others = calibration.without(top) if is_in_norms else calibration
        p = others.p_corrected(top).item()
        claimed = used.claims(cohort, person, top.item(), p)
        scored[person] = replace(maps[person], z=own.T, p_corrected=p, claimed=claimed)
    strange = list(controls.people[outlying(tops[is_control, 0])])
    tell_of_outliers(cohort, strange, every, used, result)
    return scored, strange


def _fit_controls(
    cohort: Cohort, controls: Maps, circumstances: pd.DataFrame, result: GroupResult
) -> tuple[reference.Reference, np.ndarray]:
    """The cohort's own norms, and each control's z without themselves."""
    assert controls.allowed is not None
    norms, z = source_norms.fit_source_norms(controls.values, controls.covariates, controls.allowed)
    result.norms = replace(norms, lineage=reference.lineage(cohort, result, circumstances))
    result.controls = controls.values.checksums()
    checks.check_sites(cohort, controls, result)
    return reference.Reference.fitted(result.norms), z


def _checked(cohort: Cohort, norms: Norms, result: GroupResult) -> Norms:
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
        check_supplied(cohort, result.method, norms.lineage, norms.design.names)
    return norms


def _write_maps(cohort: Cohort, maps: dict[str, PersonMap], stage: Path) -> None:
    for person, own in maps.items():
        if own.z is not None and cohort.groups[person] != "control":
            focus_files.write_z(stage, person, own.z)


def _anatomy(cohort: Cohort, person: str) -> Manifest:
    return Manifest(paths.anatomy_manifest(cohort.settings.output_dir, person))


def _peak_row(
    cohort: Cohort, key: Key, person: str, own: PersonMap, foci: pd.DataFrame
) -> dict[str, object]:
    peak = own.peak
    band = int(own.by_band[:, peak].argmax())
    vertex = grid().vertices[peak]
    recording = cohort.recordings[person]
    record = recording.facts(key, ScanRecord)
    regions = source_regions(_anatomy(cohort, person), record.region_atlas)
    x, y, z = grid().mni_mm[peak].round(1)
    place = with_zone(Place(x, y, z, side=grid().side(peak), vertex=vertex), recording, foci)[0]
    too_young = record.too_young or cohort.ages.get(person, np.nan) < YOUNGEST
    is_judged = own.standing is not None and not too_young
    return {
        "participant_id": person,
        "group": cohort.groups[person],
        "band": BANDS[band],
        "z": np.nan if own.z is None else own.z[band, peak],
        "p_corrected": own.p_corrected,
        "mni_x": x,
        "mni_y": y,
        "mni_z": z,
        "region": None if regions is None else regions[vertex],
        "score": round(own.scores[band, peak], 4),
        "vertex": vertex,
        "side": place.side,
        "lobe": place.lobe,
        "stands_out": int(own.stands_out(peak)) if is_judged else np.nan,
        "lobes": place.lobes,
        "electrodes": place.electrodes,
        "claimed": own.claimed,
        "too_young": int(too_young),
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
