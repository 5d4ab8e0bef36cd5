"""From abnormality maps to markers, clusters and outcome statistics (Owen et al. 2023)."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from megabnapp.anatomy.geometry import Mesh
from megabnapp.anatomy.ribbon import by_region
from megabnapp.cohort.model import Cohort, Findings, Resection, Sample
from megabnapp.cohort.scoring import flagged
from megabnapp.dataset import template
from megabnapp.dataset.locations import PERFORMED
from megabnapp.errors import listing
from megabnapp.features.spectra import relative_density
from megabnapp.stats import outcome, roc
from megabnapp.stats.clusters import find_clusters, neighbours
from megabnapp.stats.markers import (
    DIRECTIONS,
    PUBLISHED,
    chance_greater,
    compute_markers,
    count_failed,
)
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, RESECTED_ABOVE

THRESHOLDS = np.arange(1, 26) / 100
MARKER_COLUMNS = (
    "participant_id", "epoch", "resection", "seizure_free", *DIRECTIONS, "n_failed",
    "n_failed_published", "n_resected", "mean_abnormality", "electrode_coverage", "hippocampus",
    "origin",
)  # fmt: skip
CLUSTER_COLUMNS = (
    "participant_id", "resection", "cluster", "peak_region", "peak", "band", "peak_z",
    "p_corrected", "n_regions", "area_mm2", "overlap", "distance_mm", "regions", "origin",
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
        tables["clusters"] = _clusters(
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
            "AUCs are n/a: the patients with markers have "
            f"{'one outcome only' if len(known) else 'no outcomes'}."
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


def _clusters(sample: Sample, scores: pd.DataFrame, rows: np.ndarray, limit: float) -> pd.DataFrame:
    """Areas and distances are the person's own where known, and else the template's."""
    labels, regions = sample.labels, np.array(sample.values.regions)
    assert labels is not None
    left, right = template.cortex()
    mesh = Mesh(
        np.vstack([left.white_mm, right.white_mm]),
        np.vstack([left.faces, right.faces + len(left.white_mm)]),
    )
    touching = neighbours(labels, mesh.edges(), len(regions))
    standard_areas = np.r_[by_region(mesh.vertex_areas(), labels), np.zeros(len(regions))][
        : len(regions)
    ]
    flags, found = flagged(scores, limit).to_numpy().reshape(-1, len(regions)), []
    for row in rows:
        person, own = (
            sample.values.people[row],
            scores.iloc[row * len(regions) : (row + 1) * len(regions)].to_dict("list"),
        )
        sizes = sample.sizes.get(person, {})
        areas = sizes["area_mm2"].to_numpy() if "area_mm2" in sizes else standard_areas
        clusters = find_clusters(np.array(own["abnormality"]), flags[row], touching)
        for resection in sample.resections.get(person) or [
            Resection("", "", np.full(len(regions), np.nan))
        ]:
            distances = (
                _template_distances(mesh, labels, resection)
                if resection.distances_mm is None
                else resection.distances_mm
            )
            for number, members in enumerate(clusters, 1):
                peak, area = members[0], areas[members].sum()
                overlap = areas[members] @ resection.fractions[members] / (area or np.nan)
                top = (
                    regions[peak],
                    own["abnormality"][peak],
                    own["band"][peak],
                    own[f"z_{own['band'][peak]}"][peak],
                    own["p_corrected"][peak],
                )
                extent = (
                    len(members),
                    round(area),
                    overlap,
                    np.fmin.reduce(distances[members]),
                    " ".join(regions[members]),
                )
                found.append(
                    (
                        person,
                        resection.name or None,
                        number,
                        *top,
                        *extent,
                        resection.origin or None,
                    )
                )
    return pd.DataFrame(found, columns=CLUSTER_COLUMNS)


def _template_distances(mesh: Mesh, labels: np.ndarray, resection: Resection) -> np.ndarray:
    least, some = np.full(len(resection.fractions), np.nan), np.flatnonzero(labels >= 0)[::4]
    cut = resection.fractions[labels[some]] > RESECTED_ABOVE
    if cut.any():
        np.fmin.at(
            least,
            labels[some],
            KDTree(mesh.vertices[some[cut]]).query(mesh.vertices[some])[0].round(1),
        )
    return least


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
