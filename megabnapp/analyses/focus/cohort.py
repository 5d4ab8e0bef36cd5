"""The group step: score each person's scan against the controls', and find its largest z."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.analyses.focus import SLOW_BANDS_HZ, focus_files
from megabnapp.analyses.focus.focus_files import KEY, PersonMap, ScanRecord
from megabnapp.cohort import checks, gather, members, reference, scoring
from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.cohort.outliers import tell_of_outliers
from megabnapp.cohort.supplied_norms import check_supplied, supplied_norms
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.regions import source_regions
from megabnapp.errors import DataError, about
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.records import ComparedPeak, PeaksRecord
from megabnapp.settings import YOUNGEST
from megabnapp.stats import source_norms
from megabnapp.stats.calibration import outlying
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import Norms, Values, z_scores

BANDS = tuple(SLOW_BANDS_HZ)


def summarise(cohort: Cohort, key: Key) -> GroupResult:
    """Give everyone's peak, with z and p if there are norms."""
    result, maps = gather.collect(cohort, key, "desc-focus", "_foci.tsv", focus_files.read_map)
    supplied = supplied_norms(cohort.settings.norms, result.stem)
    if supplied or scoring.can_fit(cohort, result):
        peaks = _against_norms(cohort, maps, supplied, result)
    else:
        peaks = {person: _peak(cohort, person, own, False) for person, own in maps.items()}
    result.listed.append(PeaksRecord(peaks))
    return result


def _against_norms(
    cohort: Cohort, maps: dict[str, PersonMap], supplied: Norms | None, result: GroupResult
) -> dict[str, ComparedPeak]:
    """Each person's peak with its z and p. The patients' maps of z are drawn."""
    covariates = scoring.covariates_of(cohort, result, supplied)
    people = np.array(result.people, object)
    data = np.array([maps[person].scores.T for person in people])
    values = Values(people, np.ones(len(people), int), grid().names, BANDS, data)
    allowed = np.array([maps[person].allowed for person in people])
    every = Maps(values, covariates, allowed, cohort.settings.age_curve)
    known = members.circumstances(cohort, result)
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
    strange = list(controls.people[outlying(tops[is_control, 0])])
    peaks = {}
    for person, own, top, is_in_norms in zip(
        people, z, tops, is_control & bool(used.refit), strict=True
    ):
        others = calibration.without(top) if is_in_norms else calibration
        p = others.p_corrected(top).item()
        claim = used.claims(cohort, person, top.item(), p)
        peak = _peak(cohort, person, replace(maps[person], z=own.T.copy()), claim == 1)
        claimed = None if np.isnan(claim) else bool(claim)
        peaks[person] = structs.replace(peak, p=p, claimed=claimed, outlier=person in strange)
    tell_of_outliers(cohort, strange, every, used, result)
    patients = zip(people[~is_control], z[~is_control], strict=True)
    result.maps = [partial(focus_files.write_z, person, own.T) for person, own in patients]
    return peaks


def _fit_controls(
    cohort: Cohort, controls: Maps, circumstances: pd.DataFrame, result: GroupResult
) -> tuple[reference.Reference, np.ndarray]:
    """The cohort's own norms, and each control's z without themselves."""
    assert controls.allowed is not None
    norms, z = source_norms.fit_source_norms(
        controls.values, controls.covariates, controls.allowed, controls.age_curve
    )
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
        check_supplied(cohort, result.method, norms)
    return norms


def _peak(cohort: Cohort, person: str, own: PersonMap, is_claimed: bool) -> ComparedPeak:
    """The largest value; or if that is no finding, a peak that stands out without controls."""
    peak = own.peak
    if own.standing and not is_claimed and grid().distances_mm(peak)[own.standing].min() > NEAR_MM:
        peak = own.standing[0]
    band, vertex = int(own.by_band[:, peak].argmax()), int(grid().vertices[peak])
    record = cohort.recordings[person].facts(KEY, ScanRecord)
    regions = source_regions(cohort.anatomy(person), record.region_atlas)
    return ComparedPeak(
        vertex,
        None if regions is None else regions[vertex],
        BANDS[band],
        round(float(own.scores[band, peak]), 4),
        None if own.z is None else float(own.z[band, peak]),
        too_young=bool(record.too_young or cohort.ages.get(person, np.nan) < YOUNGEST),
    )
