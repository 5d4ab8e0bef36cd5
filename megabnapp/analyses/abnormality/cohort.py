"""The group step: from band power to z-scores, markers, outcome statistics, clusters and maps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from megabnapp.analyses.abnormality import surgery_markers
from megabnapp.analyses.abnormality.anatomical_maps import write_maps
from megabnapp.analyses.abnormality.clusters import Clustering, cluster_table
from megabnapp.cohort import gather, scoring
from megabnapp.cohort.model import Cohort, GroupResult, Sample
from megabnapp.cohort.supplied_norms import compare_norms, supplied_norms
from megabnapp.derivatives.files import read_result, read_spectra
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import DataError, listing
from megabnapp.settings import TOP_HZ
from megabnapp.signals.bands import BANDS, bands_below
from megabnapp.signals.spectra import band_shares, relative_density
from megabnapp.stats.calibration import LEVEL
from megabnapp.stats.norms import Norms
from megabnapp.stats.shares import LOGRATIO, log_ratios

PERCENTILES = [5, 50, 95]


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Score everyone against the norms, and judge each resection by the scores."""
    settings = cohort.settings
    supplied = supplied_norms(settings.norms, stem, required=True)
    if cohort.given and settings.table:
        sample, spectra = cohort.given, []
        result = GroupResult(key, stem, [], [settings.table.name])
        result.describe(sample)
    else:
        result, tables = gather.collect(cohort, key, stem, "_bandpower.tsv")
        spectra = _with_common_mains(cohort, result, tables, supplied)
        top_hz = float((result.method or {}).get("max_frequency", TOP_HZ))
        sample = gather.regional_sample(cohort, result, tables, bands_below(top_hz))
    _transform(cohort, sample, supplied, result)
    scored = scoring.score_sample(cohort, sample, supplied, result, _check_shares)
    _add_absent_bands(result)
    if settings.compare_norms and scored.norms:
        result.tables["comparison"] = compare_norms(scored.norms, settings.compare_norms, stem)

    patients = np.flatnonzero(~cohort.is_in("control", sample.values.people))
    surgery_markers.judge_resections(cohort, sample, scored.table, patients, result)
    if sample.labels is not None:
        _add_clusters(cohort, sample, scored, result)
    if spectra:
        result.tables["spectra"] = _spectral_range(spectra, sample, result.mains)
    if spectra and len(floors := _usual_floor(cohort, key)):
        result.tables["noisefloor"] = floors
    result.tables["resections"] = sample.resection_table()
    if cohort.given is None:
        first = scored.table[scored.table["epoch"] == 1].groupby("participant_id")
        drawn = (own for person, own in first if cohort.groups[person] != "control")
        result.maps = [partial(write_maps, cohort, key.name, own) for own in drawn]
    return result


def _with_common_mains(
    cohort: Cohort, result: GroupResult, tables: dict[str, pd.DataFrame], supplied: Norms | None
) -> list[pd.DataFrame]:
    """Leave all the mains ranges in play out of everyone's shares; return the controls' spectra."""
    theirs = supplied.lineage.mains if supplied else None
    mains = result.mains = sorted({*result.mains, *cohort.settings.exclude_mains, *(theirs or [])})
    recounted = [one for one in tables if mains != [cohort.quality(one).recording.line_freq]]
    shown = [one for one in tables if supplied is None and cohort.groups[one] == "control"]
    needed = list(dict.fromkeys([*recounted, *shown]))
    files = [cohort.recordings[person].file(result.key, "_psd.tsv") for person in needed]
    psd = dict(zip(needed, gather.read_each(read_spectra, files), strict=True))
    for person in recounted:
        freqs = psd[person].columns.to_numpy(float)
        tables[person][list(BANDS)] = band_shares(psd[person].to_numpy(), freqs, mains)
    return [psd[person].loc[1].astype(np.float32) for person in shown]


def _transform(cohort: Cohort, sample: Sample, supplied: Norms | None, result: GroupResult) -> None:
    """Take log ratios if asked to, and refuse norms that were made the other way."""
    asked = cohort.settings.transform
    if asked == LOGRATIO and not sample.scored:
        sample.values = replace(sample.values, data=log_ratios(sample.values.data))
        result.transform = LOGRATIO
    if supplied and (theirs := supplied.lineage.transform or "none") != asked:
        raise DataError(
            f"these norms differ in transform (--transform): {theirs} there, {asked} here",
            f"Give --transform {theirs}",
            cohort.settings.norms,
        )


def _add_clusters(
    cohort: Cohort, sample: Sample, scored: scoring.CohortScores, result: GroupResult
) -> None:
    """Find each patient's clusters, and hold their extents against the controls' largest."""
    clustering = Clustering(sample, scored.table, scored.limit)
    first = sample.values.first_epochs()
    control = cohort.is_in("control", sample.values.people)
    calibration = scored.norms.calibration if scored.norms else None
    areas = clustering.largest(np.flatnonzero(first & control))
    is_adapted = cohort.settings.adapt_norms
    is_checked = "check" in result.tables and not is_adapted
    if calibration and calibration.extents is not None and is_checked:
        flagged = sum(calibration.p_extent(area) < LEVEL for area in areas)
        result.tables["check"].loc[0, "n_clusters"] = flagged
    own = result.norms and result.norms.calibration
    # Norms that came without their controls' clusters get no p from five local ones.
    if result.norms and own and calibration and not (is_adapted and own.extents is None):
        calibration = calibration.with_extents(areas)
        is_shared = ~np.isin(sample.values.people[first & control], result.unshared)
        result.norms = replace(result.norms, calibration=own.with_extents(areas[is_shared]))
    rows = np.flatnonzero(first & ~control)
    result.tables["clusters"] = cluster_table(sample, scored.table, rows, clustering, calibration)


def _add_absent_bands(result: GroupResult) -> None:
    """A band above ``--max-frequency`` keeps its columns, as n/a."""
    for name, prefix in (("abnormality", "z"), ("people", "shift")):
        table = result.tables[name]
        if f"{prefix}_gamma" not in table:
            after = list(table).index(f"{prefix}_beta") + 1
            result.tables[name] = table.copy()
            result.tables[name].insert(after, f"{prefix}_gamma", np.nan)


def _usual_floor(cohort: Cohort, key: Key) -> pd.DataFrame:
    """The controls' mean noise floor in each region, of those whose results give one."""
    controls = cohort.groups.index[cohort.groups == "control"]
    paths = [cohort.recordings[person].file(key, "_noisefloor.tsv") for person in controls]
    tables = gather.read_each(read_result, filter(None, paths))
    if not tables:
        return pd.DataFrame()
    first = pd.concat(tables).query("epoch == 1").drop(columns="epoch")
    return first.groupby("region", sort=False).mean().round(4).reset_index()


def _check_shares(result: GroupResult, norms: Norms) -> None:
    """Refuse supplied norms that are not of relative power, or that keep other frequencies."""
    if not norms.lineage.transform and abs(np.nanmedian(np.nansum(norms.mean, axis=1)) - 1) > 0.1:
        raise DataError(
            "the means of the bands do not sum to 1",
            "Use norms of relative power, without a logarithm",
        )
    if result.method and norms.lineage.settings and result.mains != norms.lineage.mains:
        raise DataError(
            "these norms differ in line_freq: they leave out mains at "
            f"{listing(norms.lineage.mains or [])} Hz, and this cohort "
            f"needs {listing(result.mains)} Hz left out",
            "Ask for norms made with --exclude-mains 50 60",
        )


def _spectral_range(controls: list[pd.DataFrame], sample: Sample, mains: list[int]) -> pd.DataFrame:
    freqs = min((spectrum.columns for spectrum in controls), key=len)
    common = set.intersection(*(set(own.index.tolist()) for own in controls))
    regions = pd.Index([region for region in sample.values.regions if region in common])
    densities = np.array(
        [own.to_numpy()[own.index.get_indexer(regions), : len(freqs)] for own in controls]
    )
    relative = relative_density(densities, freqs.to_numpy(float), mains)
    index = pd.MultiIndex.from_product([PERCENTILES, regions], names=["percentile", "region"])
    spread = np.percentile(relative, PERCENTILES, axis=0).reshape(len(index), -1)
    return pd.DataFrame(spread, index, [f"{freq:g}" for freq in freqs]).reset_index()
