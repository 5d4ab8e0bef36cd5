"""From abnormality maps to markers and outcome statistics (Owen et al. 2023)."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from megabnapp.cohort.clusters import cluster_table
from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.dataset.locations import PERFORMED
from megabnapp.errors import listing
from megabnapp.features.spectra import relative_density
from megabnapp.stats import outcome, roc
from megabnapp.stats.markers import (
    DIRECTIONS,
    PUBLISHED,
    chance_greater,
    compute_markers,
    count_failed,
)
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE

THRESHOLDS = np.arange(1, 26) / 100
MARKER_COLUMNS = (
    "participant_id", "epoch", "resection", "seizure_free", *DIRECTIONS, "n_failed",
    "n_failed_published", "n_resected", "mean_abnormality", "electrode_coverage", "hippocampus",
    "origin",
)  # fmt: skip


def analyse(cohort: Cohort, sample: Sample, scores: pd.DataFrame, findings: Findings) -> None:
    values, tables = sample.values, findings.tables
    maps = scores["abnormality"].to_numpy().reshape(len(values.people), -1)
    patients = np.flatnonzero(~cohort.is_in("control", values.people))
    markers = _markers(cohort, sample, maps, patients)
    performed = markers[markers["resection"] == PERFORMED]
    deep = performed["hippocampus"] > HIPPOCAMPAL_ABOVE
    main = performed[~deep]
    first = main.drop_duplicates("participant_id")
    thresholds, origin = outcome.choose_thresholds(first)
    tables["markers"] = markers.assign(
        n_failed=count_failed(markers, thresholds),
        n_failed_published=count_failed(markers, PUBLISHED),
    )
    findings.facts |= {"Thresholds": thresholds, "ThresholdsFrom": origin}

    tables["outcome"] = with_unreviewed(outcome.outcome_table(main), main)
    if deep.any():
        tables["hippocampal"] = with_unreviewed(
            outcome.outcome_table(performed[deep]), performed[deep]
        )
        cohort.warnings.append(
            "More than 10% of a hippocampus is resected in "
            f"{listing(performed['participant_id'][deep].unique())}, who are analysed apart."
        )
    known = outcome.with_outcome(first)
    _explain(cohort, sample, markers, known)
    if len(known):
        tables["wilcoxon"] = with_unreviewed(outcome.wilcoxon_table(main), main)
        tables["overlap"] = with_unreviewed(outcome.overlap_table(first, thresholds), first)
    if len(first) > 2:
        tables["correlations"] = with_unreviewed(
            outcome.correlation_table(first[["ma_r", "d_rs", "ac_r"]]), first
        )
    if known["seizure_free"].nunique() == 2:
        own = known.set_index("participant_id")
        variables = own[["ma_r", "d_rs", "ac_r", "n_resected", "mean_abnormality"]].join(
            cohort.clinical
        )
        tables["bootstrap"] = with_unreviewed(
            outcome.bootstrap_table(
                variables, own["seizure_free"].to_numpy(), cohort.settings.random_seed
            ),
            known,
        )
        tables["robustness"] = with_unreviewed(
            _robustness(sample, maps, first.dropna(subset="seizure_free")), known
        )
    if sample.labels is not None:
        tables["clusters"] = cluster_table(
            sample, scores, patients[values.first_epochs()[patients]], findings.facts["Limit"]
        )
    controls = [
        spectrum
        for person, spectrum in sample.spectra.items()
        if cohort.groups[person] == "control"
    ]
    if findings.facts["Norms"] == "fitted" and controls:
        tables["spectra"] = _spectral_range(controls, sample)


def with_unreviewed(table: pd.DataFrame, markers: pd.DataFrame) -> pd.DataFrame:
    """Say in the table itself how many of its patients have only a proposed cavity."""
    return table.assign(
        n_unreviewed=markers["participant_id"][markers["origin"] == "unreviewed"].nunique()
    )


def _markers(
    cohort: Cohort, sample: Sample, maps: np.ndarray, patients: np.ndarray
) -> pd.DataFrame:
    """Indexed by the sample's row."""
    rows = []
    for row in patients:
        person, scores = sample.values.people[row], maps[row]
        own = {
            "row": row,
            "participant_id": person,
            "epoch": sample.values.epochs[row],
            "seizure_free": cohort.outcome_of(person),
        }
        own["mean_abnormality"] = pd.Series(scores).mean()
        if person in sample.implanted:
            own["electrode_coverage"] = chance_greater(
                *(scores[np.isfinite(scores) & (sample.implanted[person] == n)] for n in (1, 0))
            )
        for resection in sample.resections.get(person, []):
            facts = {
                "resection": resection.name,
                "origin": resection.origin,
                "hippocampus": resection.hippocampus,
            }
            # The outcome followed the real operation, not a plan.
            facts |= {} if resection.name == PERFORMED else {"seizure_free": np.nan}
            rows.append(own | facts | asdict(compute_markers(scores, resection.fractions)))
        if not sample.resections.get(person):
            rows.append(own)
    table = pd.DataFrame(rows).reindex(columns=["row", *MARKER_COLUMNS]).set_index("row")
    return table.astype(dict.fromkeys(("seizure_free", "hippocampus", *DIRECTIONS), float))


def _explain(cohort: Cohort, sample: Sample, markers: pd.DataFrame, known: pd.DataFrame) -> None:
    performed = markers[markers["resection"] == PERFORMED]
    operated, everyone = performed["participant_id"], markers["participant_id"]
    uncut, unreviewed = performed["ma_r"].isna(), performed["origin"] == "unreviewed"
    cases = {
        "No performed resection is given for {}.": everyone[~everyone.isin(operated)],
        f"Markers are n/a for {{}}: no region of {sample.atlas} is resected.": operated[uncut],
        "The resections of {} are unreviewed proposals.": operated[unreviewed],
    }
    cohort.warnings += [
        text.format(listing(people.unique())) for text, people in cases.items() if len(people)
    ]
    if len(performed) and known["seizure_free"].nunique() < 2:
        cohort.warnings.append(
            "AUCs are n/a: the patients with markers have one outcome only."
            if len(known)
            else "AUCs are n/a: the patients with markers have no outcomes. They are read from a "
            "column named ilae, engel, seizure_free or outcome, or from --outcome-column."
        )


def _robustness(sample: Sample, maps: np.ndarray, first: pd.DataFrame) -> pd.DataFrame:
    fractions = [
        resection.fractions
        for resection in map(sample.performed, first["participant_id"])
        if resection
    ]
    rows = []
    for threshold in THRESHOLDS:
        found = pd.DataFrame(
            [
                vars(compute_markers(maps[row], own, threshold))
                for row, own in zip(first.index, fractions, strict=True)
            ]
        )
        for name in ("ma_r", "d_rs", "ac_r"):
            known = found[name].notna().to_numpy()
            separation = roc.separation(
                DIRECTIONS[name] * found[name].to_numpy()[known],
                first["seizure_free"].to_numpy()[known] == 1,
            )
            rows.append(
                {"resected_above": threshold, "marker": name, "n": known.sum()} | separation
            )
    return pd.DataFrame(rows)


def _spectral_range(controls: list[pd.DataFrame], sample: Sample) -> pd.DataFrame:
    freqs = min((spectrum.columns for spectrum in controls), key=len)
    regions = [
        region
        for region in sample.values.regions
        if all(region in spectrum.index for spectrum in controls)
    ]
    stack = np.array(
        [
            relative_density(
                own.loc[regions, freqs].to_numpy(), freqs.to_numpy(float), sample.mains
            )
            for own in controls
        ]
    )
    index = pd.MultiIndex.from_product([[5, 50, 95], regions], names=["percentile", "region"])
    return pd.DataFrame(
        np.percentile(stack, [5, 50, 95], axis=0).reshape(len(index), -1),
        index,
        [f"{freq:g}" for freq in freqs],
    ).reset_index()
