"""Score a sample against its own controls or against supplied norms, for any analysis."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.cohort import ages, checks, members, reference
from megabnapp.cohort.model import Cohort, GroupResult, Sample
from megabnapp.cohort.outliers import tell_of_outliers
from megabnapp.cohort.supplied_norms import check_supplied
from megabnapp.errors import DataError, MissingInputError, UsageError, about, listing
from megabnapp.records import Scoring
from megabnapp.stats import norms as stats
from megabnapp.stats.age_curve import AGE
from megabnapp.stats.calibration import LEVEL, Calibration, gaussian_limit, outlying
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import ADVISED_CONTROLS, MIN_CONTROLS, Norms, Values

Check = Callable[[GroupResult, Norms], None]


@dataclass(frozen=True)
class CohortScores:
    """The abnormality table, the abnormality at which p falls to 0.05, and the norms used."""

    table: pd.DataFrame
    limit: float
    norms: Norms | None


def score_if_possible(
    cohort: Cohort, sample: Sample, supplied: Norms | None, result: GroupResult
) -> CohortScores | None:
    """Score a sample whose analysis can do without norms. Where there are none, it warns."""
    if supplied or can_fit(cohort, result):
        return score_sample(cohort, sample, supplied, result)
    return None


def can_fit(cohort: Cohort, result: GroupResult) -> bool:
    """Whether norms are to be fitted to the cohort's controls. If not, it warns."""
    n_controls = int((cohort.groups[result.people] == "control").sum())
    if cohort.settings.norms:
        reason = "--norms has none for it"
    elif n_controls < MIN_CONTROLS:
        reason = f"{MIN_CONTROLS} controls are needed, and the cohort has {n_controls}"
    else:
        return True
    cohort.warn(f"The {result.key.kind} metrics are not scored against norms: {reason}.")
    return False


def score_sample(
    cohort: Cohort,
    sample: Sample,
    supplied: Norms | None,
    result: GroupResult,
    check: Check = lambda result, norms: None,
) -> CohortScores:
    """Score everyone, and add the tables of scores, people and calibration to `result`.

    `check` refuses supplied norms for any reason that is the analysis's own.
    """
    if sample.scored:
        return _already_scored(cohort, sample, result)
    if supplied:
        with about(cohort.settings.norms):
            check_supplied(cohort, result.method, supplied)
            _check_regions(sample, supplied)
            check(result, supplied)
    covariates = covariates_of(cohort, result, supplied)
    sample.values = sample.values.rows(np.isin(sample.values.people, result.people))
    known = members.circumstances(cohort, result)
    maps = replace(Maps.of_regions(sample.values, covariates), age_curve=cohort.settings.age_curve)
    if supplied:
        used = reference.borrow(cohort, supplied, maps, known, result)
    else:
        used = _fit_controls(cohort, maps, known, result)
    norms = used.norms
    scores = stats.score(sample.values, used.fit or norms, covariates)

    reference.caution(cohort, norms, known, covariates)
    _warn_of_poor_regions(cohort, sample, norms)
    calibration = norms.calibration
    n_metrics = len(sample.values.metrics)
    limit = calibration.limit() if calibration else gaussian_limit(n_metrics)
    came = supplied or norms
    size = stats.count_controls(came)
    fewest = int(np.nanmin(came.n[came.sd > 0], initial=size))
    record = structs.replace(used.record, calibrated=bool(calibration), limit=limit)
    result.records.append(structs.replace(record, fewest=fewest) if fewest < size else record)
    if calibration:
        result.tables["calibration"] = _calibration_table(calibration, n_metrics)
    result.tables["means"] = norms.to_frame()[["region", "band", "mean", "sd"]]
    strange = _summarise(cohort, sample, scores, limit, result)
    people = result.tables["people"]
    if norms.design.curve:
        result.tables["curves"] = ages.curves_table(norms, covariates)
        people[AGE] = people["participant_id"].map(covariates[AGE])
    peaks = people[["participant_id", "peak", "p_corrected"]].itertuples(index=False)
    people["claimed"] = [used.claims(cohort, *row) for row in peaks]
    tell_of_outliers(cohort, strange, maps, used, result)
    return CohortScores(scores, limit, norms)


def _fit_controls(
    cohort: Cohort, maps: Maps, circumstances: pd.DataFrame, result: GroupResult
) -> reference.Reference:
    """Fit all the controls, and put the norms that may be written in `result`."""
    own = maps.only(cohort.is_in("control", maps.people))
    _check_controls(cohort, len(own.people))
    controls = own.values
    fit = stats.fit(controls, own.covariates, own.age_curve)
    shared, result.unshared = _to_share(cohort, fit.norms, controls, own.covariates)
    result.controls = controls.rows(~np.isin(controls.people, result.unshared)).checksums()
    theirs = circumstances.drop(index=result.unshared, errors="ignore")
    result.norms = replace(shared, lineage=reference.lineage(cohort, result, theirs))
    checks.check_sites(cohort, own, result)
    norms = replace(fit.norms, lineage=reference.lineage(cohort, result, circumstances))
    return reference.Reference.fitted(norms, fit)


def _to_share(
    cohort: Cohort, norms: Norms, controls: Values, covariates: pd.DataFrame
) -> tuple[Norms, list[str]]:
    """The norms to write, and who is not in them: those of a level with too few to hide them."""
    given = covariates.loc[pd.unique(controls.people), list(norms.design.levels)]
    counts = given.apply(lambda column: column.map(column.value_counts()).astype(int))
    rare = given.index[(counts < MIN_CONTROLS).any(axis=1)]
    if rare.empty:
        return norms, []
    try:
        others = controls.rows(~np.isin(controls.people, rare))
        fewer = stats.fit(others, covariates, cohort.settings.age_curve).norms
    except DataError:  # too few are left, so none are written
        return norms, []
    cohort.warn(
        f"The norms that are written go without {listing(rare)}, who could be worked out: fewer "
        f"than {MIN_CONTROLS} controls share their {' or '.join(given)}. The maps use everyone."
    )
    return fewer, list(rare)


def _already_scored(cohort: Cohort, sample: Sample, result: GroupResult) -> CohortScores:
    settings = cohort.settings
    if settings.norms or settings.covariates or settings.age_curve or settings.transform != "none":
        raise UsageError(
            "holds z-scores, to which no norms, covariates or transform apply",
            "Leave --norms, --covariates, --age-curve and --transform out",
            settings.table,
        )
    limit = gaussian_limit(len(sample.values.metrics))
    scores = stats.score(sample.values, None)
    result.records.append(Scoring("none", limit=limit))
    _summarise(cohort, sample, scores, limit, result)
    result.tables["people"]["claimed"] = np.nan
    return CohortScores(scores, limit, None)


def _check_regions(sample: Sample, norms: Norms) -> None:
    values = sample.values
    shared = set(values.regions) & set(norms.regions)
    enough = len(shared) >= 0.9 * max(len(norms.regions), len(values.regions))
    if not enough or set(norms.metrics) != set(values.metrics):
        raise DataError(
            f"these norms give {listing(norms.metrics)} in {len(norms.regions)} regions, of which "
            f"{len(shared)} are among the {len(values.regions)} of the atlas {sample.atlas}",
            "Use norms of the same atlas and bands",
        )


def _warn_of_poor_regions(cohort: Cohort, sample: Sample, norms: Norms) -> None:
    usable = {region for region, sd in zip(norms.regions, norms.sd, strict=True) if (sd > 0).all()}
    if norms.lacking.any():
        partly = np.array(norms.regions)[norms.lacking.any(axis=(1, 2))]
        cohort.warn(
            f"In {sample.atlas}, some value of {listing(norms.design.levels)} has too few controls "
            f"for {listing(partly)}; there the z-scores of people with that value are n/a."
        )
    if poor := [region for region in sample.values.regions if region not in usable]:
        cohort.warn(
            f"In {sample.atlas}, the norms lack values or variance for {listing(poor)}; those "
            "z-scores are n/a."
        )


def _calibration_table(calibration: Calibration, n_metrics: int) -> pd.DataFrame:
    levels = np.array([0.5, 0.2, 0.1, LEVEL, 0.02, 0.01, 0.005])
    gaussian = np.array([gaussian_limit(n_metrics, level) for level in levels])
    columns = {
        "level": levels,
        "limit": list(map(calibration.limit, levels)),
        "gaussian_limit": gaussian,
        "beyond_gaussian": calibration.p(gaussian),
    }
    return pd.DataFrame(columns)


def _check_controls(cohort: Cohort, n_controls: int) -> None:
    if n_controls == 0:
        settings = cohort.settings
        raise DataError(
            f"marks 0 of those with results as controls; norms need at least {MIN_CONTROLS}, and "
            f"{ADVISED_CONTROLS} are advised",
            "Give a column group with control and patient (or name yours with --group-column and "
            "--controls), or use --norms",
            settings.participants or settings.bids_dir / "participants.tsv",
        )


def covariates_of(cohort: Cohort, result: GroupResult, supplied: Norms | None) -> pd.DataFrame:
    """Read everyone's covariates. Those who lack one are left out; nothing is imputed."""
    names = reference.covariate_names(cohort, supplied)
    table = pd.DataFrame(index=result.people)
    if names and cohort.participants is None:
        raise MissingInputError(
            f"the norms need {listing(names)} for everyone", "Supply a table with --participants"
        )
    for name in names:
        assert cohort.participants is not None
        table[name] = cohort.participants.covariate(name)
        if len(lacking := table.index[table[name].isna()]):
            where = cohort.participants.table.path
            if len(lacking) == len(table):
                raise DataError(
                    f"column {name} has no value for {listing(lacking)}", "Fill it in", where
                )
            cohort.warn(
                f"Left out because column {name} of {where.name} has no value for them: "
                f"{listing(lacking, 100)}."
            )
            cohort.left_out |= dict.fromkeys(lacking, f"Has no {name}, which is a covariate.")
            table = table.drop(lacking)
    result.people = list(table.index)
    return ages.within_curve(cohort, result, table, supplied)


def _summarise(
    cohort: Cohort, sample: Sample, scores: pd.DataFrame, limit: float, result: GroupResult
) -> list[str]:
    """Add each person's peak and whole-cortex shift, and return the outlying controls."""
    result.tables["abnormality"] = scores
    keys = ["participant_id", "epoch"]
    z = [f"z_{metric}" for metric in sample.values.metrics]
    ranked = scores.sort_values("abnormality", ascending=False, kind="stable")
    peaks = ranked.drop_duplicates(keys).set_index(keys).sort_index()
    names = {"region": "peak_region", "abnormality": "peak"}
    people = peaks[[*names, "band", "p_corrected"]].rename(columns=names)
    people.loc[people["peak"].isna(), "peak_region"] = None
    grouped = scores.assign(n_abnormal=flagged(scores, limit)).groupby(keys)
    people["n_abnormal"] = grouped["n_abnormal"].sum()
    people["mean_abnormality"] = grouped["abnormality"].mean()
    shifts = grouped[z].median().rename(columns=lambda name: name.replace("z_", "shift_", 1))
    people = people.join(shifts).reset_index()
    people.insert(1, "group", people["participant_id"].map(cohort.groups))
    controls = people[people["group"] == "control"].drop_duplicates("participant_id")
    strange = controls["participant_id"][
        outlying(np.log(controls["mean_abnormality"].to_numpy() + 1e-9))
        | outlying(np.log(controls["peak"].to_numpy() + 1e-9))
    ]
    people["outlier"] = people["participant_id"].isin(strange).astype(int)
    result.tables["people"] = people
    if len(gaps := pd.unique(sample.values.people[np.isnan(sample.values.data).any(axis=(1, 2))])):
        cohort.warn(
            f"Some regions of {sample.atlas} have no values for {listing(gaps)}, and are left out "
            "of their markers."
        )
    return list(strange)


def flagged(scores: pd.DataFrame, limit: float) -> pd.Series:
    """Regions at p < 0.05; without a calibration, those above the Gaussian limit."""
    return (scores["p"] < LEVEL) | (scores["p"].isna() & (scores["abnormality"] > limit))
