"""Score a sample against its own controls or against supplied norms, for any analysis."""

from dataclasses import replace

import numpy as np
import pandas as pd

from megabnapp.cohort import members
from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.cohort.supplied import check_supplied, compare_norms
from megabnapp.dataset.tables import column_name
from megabnapp.errors import DataError, MissingInputError, UsageError, about, listing
from megabnapp.stats import norms as stats
from megabnapp.stats.calibration import LEVEL, gaussian_limit, outlying
from megabnapp.stats.norms import ADVISED_CONTROLS, MIN_CONTROLS, Fit, Norms


def score_sample(
    cohort: Cohort, sample: Sample, supplied: Norms | None, findings: Findings
) -> tuple[pd.DataFrame | None, Norms | None]:
    """The abnormality table, and the norms if fitted here. Network analyses may lack both."""
    settings = cohort.settings
    if sample.scored:
        if settings.norms or settings.covariates:
            raise UsageError(
                "holds z-scores, to which no norms or covariates apply",
                "Leave --norms and --covariates out",
                settings.table,
            )
        findings.facts |= {"Norms": "none", "Limit": gaussian_limit(len(sample.values.metrics))}
        return _summarise(cohort, sample, stats.score(sample.values, None), findings), None
    names = (
        supplied.design.names if supplied else [column_name(name) for name in settings.covariates]
    )
    covariates = _covariates(cohort, sample, names)
    values, known = sample.values, members.circumstances(cohort, sample)
    control = cohort.is_in("control", values.people)
    n_controls = len(set(values.people[control]))
    if (
        supplied is None
        and sample.analysis != "abnormality"
        and (n_controls < MIN_CONTROLS or settings.norms)
    ):
        reason = (
            "--norms has none for it"
            if settings.norms
            else f"there are {n_controls} controls, and {MIN_CONTROLS} are needed"
        )
        cohort.warnings.append(
            f"The {sample.analysis} metrics are not scored against norms: {reason}."
        )
        return None, None

    scorer: Norms | Fit
    if supplied:
        with about(settings.norms):
            check_supplied(cohort, sample, supplied)
        scorer = norms = supplied
    else:
        _check_controls(cohort, n_controls)
        scorer = stats.fit(values.rows(control), covariates)
        tallied = members.tally(known[cohort.is_in("control", known.index.to_numpy())])
        provenance = {
            "Settings": sample.method,
            "Mains": sample.mains,
            "Circumstances": tallied,
            "Simulated": cohort.simulated,
        }
        norms = replace(scorer.norms, provenance=provenance)
    scores = stats.score(values, scorer, covariates)

    others = known.index[~cohort.is_in("control", known.index.to_numpy())]
    cohort.cautions += members.splits(
        norms.provenance.get("Circumstances", {}), members.tally(known.loc[others]), names
    )
    cohort.cautions += norms.design.beyond(covariates.loc[others])
    size = int(np.nanmax(norms.n, initial=0))
    if 0 < size < ADVISED_CONTROLS:
        cohort.cautions.append(
            f"The norms rest on {size} controls, where at least {ADVISED_CONTROLS} are advised "
            f"and {MIN_CONTROLS} needed. No corrected p can fall below {1 / (size + 1):.2f}."
        )
    usable = {region for region, sd in zip(norms.regions, norms.sd, strict=True) if (sd > 0).all()}
    if poor := [region for region in values.regions if region not in usable]:
        cohort.warnings.append(
            f"In {sample.atlas}, the norms lack values or variance for {listing(poor)}; those "
            "z-scores are n/a."
        )
    findings.facts |= {
        "Norms": "supplied" if supplied else "fitted",
        "Controls": size or None,
        "Covariates": names,
        "Calibrated": norms.calibration is not None,
        "Limit": norms.calibration.limit()
        if norms.calibration
        else gaussian_limit(len(values.metrics)),
    }
    if norms.calibration:
        levels = np.array([0.5, 0.2, 0.1, LEVEL, 0.02, 0.01, 0.005])
        gaussian = np.array([gaussian_limit(len(values.metrics), level) for level in levels])
        findings.tables["calibration"] = pd.DataFrame(
            {
                "level": levels,
                "limit": map(norms.calibration.limit, levels),
                "gaussian_limit": gaussian,
                "beyond_gaussian": norms.calibration.p(gaussian),
            }
        )
    findings.tables["means"] = norms.to_frame()[["region", "band", "mean", "sd"]]
    if settings.compare_norms and sample.analysis == "abnormality":
        findings.tables["comparison"] = compare_norms(norms, settings.compare_norms, sample.key)
    return _summarise(cohort, sample, scores, findings), None if supplied else norms


def _check_controls(cohort: Cohort, n_controls: int) -> None:
    if n_controls == 0:
        table = (
            cohort.participants.table.path
            if cohort.participants
            else cohort.settings.bids_dir / "participants.tsv"
        )
        raise DataError(
            f"marks 0 of those with results as controls; norms need at least {MIN_CONTROLS}, and "
            f"{ADVISED_CONTROLS} are advised",
            "Give a column group with control and patient (or name yours with --group-column and "
            "--controls), or use --norms",
            table,
        )


def _covariates(cohort: Cohort, sample: Sample, names: list[str]) -> pd.DataFrame:
    """Everyone's covariates. Those who lack one leave the sample; nothing is imputed."""
    table = pd.DataFrame(index=pd.unique(sample.values.people))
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
            cohort.warnings.append(
                f"Left out because column {name} of {where.name} has no value for them: "
                f"{listing(lacking, 100)}."
            )
            cohort.left_out |= dict.fromkeys(lacking, f"Has no {name}, which is a covariate.")
            keep = ~np.isin(sample.values.people, lacking)
            sample.values, table = sample.values.rows(keep), table.drop(lacking)
            if sample.mean_connectivity is not None:
                sample.mean_connectivity = sample.mean_connectivity[keep]
    return table


def _summarise(
    cohort: Cohort, sample: Sample, scores: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """Add each person's peak, whole-cortex shift and standing among the controls."""
    findings.tables["abnormality"] = scores
    keys, z = ["participant_id", "epoch"], [f"z_{metric}" for metric in sample.values.metrics]
    peaks = (
        scores.sort_values("abnormality", ascending=False, kind="stable")
        .drop_duplicates(keys)
        .set_index(keys)
        .sort_index()
    )
    people = peaks[["region", "abnormality", "band", "p_corrected"]].rename(
        columns={"region": "peak_region", "abnormality": "peak"}
    )
    people.loc[people["peak"].isna(), "peak_region"] = None
    grouped = scores.assign(n_abnormal=flagged(scores, findings.facts["Limit"])).groupby(keys)
    people = people.assign(
        n_abnormal=grouped["n_abnormal"].sum(), mean_abnormality=grouped["abnormality"].mean()
    )
    people = people.join(
        grouped[z].median().rename(columns=lambda name: f"shift{name[1:]}")
    ).reset_index()
    people.insert(1, "group", people["participant_id"].map(cohort.groups))
    controls = people[people["group"] == "control"].drop_duplicates("participant_id")
    strange = controls["participant_id"][
        outlying(np.log(controls["mean_abnormality"].to_numpy() + 1e-9))
        | outlying(np.log(controls["peak"].to_numpy() + 1e-9))
    ]
    findings.tables["people"] = people.assign(
        outlier=people["participant_id"].isin(strange).astype(int)
    )
    if len(strange):
        cohort.warnings.append(
            f"Outlying controls in {sample.key.replace('/', ', ')}, which remain in the norms: "
            f"{listing(strange)}."
        )
    if len(gaps := pd.unique(sample.values.people[np.isnan(sample.values.data).any(axis=(1, 2))])):
        cohort.warnings.append(
            f"Some regions of {sample.atlas} have no values for {listing(gaps)}, and are left out "
            "of their markers."
        )
    return scores


def flagged(scores: pd.DataFrame, limit: float) -> pd.Series:
    """Regions at p < 0.05; without a calibration, those above the Gaussian limit."""
    return (scores["p"] < LEVEL) | (scores["p"].isna() & (scores["abnormality"] > limit))
