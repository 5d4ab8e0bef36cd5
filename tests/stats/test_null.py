"""Every p, in cohorts where there is nothing to find. All are seeded."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BANDS, read

from megabnapp import outcome_statistics
from megabnapp.analyses.abnormality.clusters import Clustering
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.cohort.model import Sample
from megabnapp.derivatives.manifest import Key
from megabnapp.stats import duration, norms, outcome, overlap, resampling, roc, shares


@pytest.fixture(autouse=True)
def _fewer_permutations(monkeypatch):
    monkeypatch.setattr(resampling, "N_PERMUTATIONS", 199)


def assert_valid(p_values):
    """Under 0.05 no more often than chance allows, and not so rarely that nothing could be."""
    p = pd.DataFrame(p_values)
    assert (p.notna().mean() > 0.8).all()
    rates = (p < 0.05).mean()
    assert (rates <= stats.binom.ppf(0.995, len(p), 0.05) / len(p)).all(), rates
    assert ((p < 0.6).mean() > 0.02).all()


def null_markers(rng, n=24):
    base = rng.normal(size=n)
    table = {
        "ma_r": np.exp(1 + 0.4 * (base + rng.normal(size=n))),
        "d_rs": stats.norm.cdf(-base + rng.normal(size=n)),
        "ac_r_spared": np.exp(2 + base + rng.normal(size=n)),
        "n_resected": rng.integers(2, 12, n),
        "mean_abnormality": rng.lognormal(size=n) + base**2,
        "seizure_free": rng.permutation(np.arange(n) < 0.4 * n) * 1.0,
        "temporal": rng.permutation(np.arange(n) % 2),
        "epoch": 1,
    }
    return pd.DataFrame(table).assign(ac_r=lambda t: t["ac_r_spared"] / (1 + t["ac_r_spared"]))


@pytest.mark.slow
def test_the_count_of_failed_markers(rng):
    found = [outcome._counts(null_markers(rng)) for _ in range(150)]
    assert_valid([{row["marker"]: row["p"] for row in rows} for rows in found])
    assert np.mean([rows[0]["p_paper"] < 0.05 for rows in found]) > 0.15


@pytest.mark.slow
@pytest.mark.parametrize("n", [10, 32])
def test_markers_baselines_lobes_and_demographics(rng, n):
    def one():
        table = null_markers(rng, n)
        free = table["seizure_free"]
        apart = table[["ma_r", "mean_abnormality"]].apply(rng.permutation)
        return {
            "auc": roc.separation(table["ma_r"].to_numpy(), free.to_numpy() == 1)["p"],
            "paired": outcome.baseline_table(table)["p"][1],
            "lobes": outcome.lobe_table(table)["p"][0],
            "wilcoxon": outcome.signed_rank(table["d_rs"].to_numpy(), 0.5, -1)["p"],
            "pearson": outcome.correlation_table(apart)["p"][0],
            **outcome.demographic_table(table[["ma_r", "temporal"]], free)["p"],
        }

    assert_valid([one() for _ in range(200)])


def test_the_paired_test_finds_a_better_marker(rng):
    free = np.arange(60) < 25
    noise = rng.normal(size=60)
    found = resampling.paired_aucs(noise + 1.5 * free, noise, free)
    assert found["p"] < 0.001 < found["ci_low"] < found["difference"]


def test_overlap_with_resections_of_very_different_sizes(rng):
    def one():
        resected = np.arange(90) < rng.choice([2, 3, 30], 30)[:, None]
        table = overlap.overlap_table(
            rng.normal(size=(30, 90, 1)), resected, np.arange(30) % 2, ("x",)
        )
        return table.iloc[2][["p", "p_outcome", "p_paper"]]

    found = pd.DataFrame([one() for _ in range(150)]).astype(float)
    assert_valid(found[["p", "p_outcome"]])
    assert (found["p_paper"] < 0.05).mean() > 0.3


def test_duration_with_six_patients_whose_epochs_are_alike(rng, monkeypatch):
    monkeypatch.setattr(duration, "_mixed", lambda *_: {})
    monkeypatch.setattr(duration, "_robust", lambda *_: {})

    def one():
        people = np.repeat(range(6), 3)
        table = {
            "participant_id": people,
            "epoch": np.tile([1, 2, 3], 6),
            "duration": rng.uniform(2, 40, 6)[people],
            "mean_connectivity": rng.normal(size=6)[people] + rng.normal(0, 0.2, 18),
        }
        return duration.duration_table(pd.DataFrame(table))["p"].to_numpy()

    assert_valid([one() for _ in range(150)])


def test_a_model_that_cannot_be_fitted_is_noted():
    """Most of these patients lie on one line, which leaves the robust fit no scale."""
    table = {
        "participant_id": range(6),
        "epoch": 1,
        "duration": [1, 10, 10, 10, 100, 3],
        "mean_connectivity": [0.1, 0.2, 0.2, 0.2, 0.3, 0.9],
    }
    (row,) = duration.duration_table(pd.DataFrame(table)).itertuples()
    assert 0 < row.p <= 1
    assert np.isnan(row.slope)
    assert "does not converge" in row.note


@pytest.mark.slow
def test_the_released_patients_count_with_thresholds_refitted(study, data, monkeypatch):
    monkeypatch.setattr(resampling, "N_PERMUTATIONS", 9999)
    study.bids = data / "owen2023"
    assert study.run("group", "--table", study.bids / "regions.tsv", "--no-reports") == 0
    row = study.table("*_outcome.tsv").set_index("marker").loc["n_failed"]
    assert 0.0005 < row["p"] < 0.003
    assert row["p_paper"] < row["p"] / 5
    assert row["ci_low_loo"] < row["auc_loo"] < row["ci_high_loo"]
    assert row["accuracy_low_loo"] < row["accuracy_loo"] < row["accuracy_high_loo"]
    markers = study.table("*_markers.tsv")
    free = markers["seizure_free"].to_numpy() == 1
    verdicts = roc.separation(-markers["n_failed"].to_numpy(), free)
    assert verdicts["auc"] == pytest.approx(0.813, abs=0.001)
    assert "temporal" in list(study.table("demographics.tsv")["variable"])
    assert len(outcome_statistics(markers)) == len(study.table("*_outcome.tsv"))


@pytest.mark.slow
def test_real_healthy_people_have_few_clusters_that_pass(data, record_property):
    values = norms.Values.of(read(data / "raj2020/regions.tsv"), tuple(BANDS))
    atlas = bundled("Lausanne68")
    sample = Sample(Key("abnormality", atlas.name), values)
    sample.labels = np.r_[pd.Index(values.regions).get_indexer(atlas.regions), -1][
        atlas.template_labels()
    ]
    rows = np.arange(len(values.people))
    found = []
    for row in rows:
        fitted = norms.fit(values.rows(rows != row))
        largest = Clustering(sample, norms.score(values, fitted), 0).largest(rows)
        calibration = fitted.norms.calibration.with_extents(largest[rows != row])
        found.append((largest[row] > 0, calibration.p_extent(largest[row]) < 0.05))
    shown, passed = np.sum(found, axis=0)
    record_property("with a cluster, and with one that passes", f"{shown} {passed}")
    assert shown > 20
    assert passed <= 3


@pytest.mark.slow
def test_log_ratios_show_losses_in_real_people(data, record_property):
    values = norms.Values.of(read(data / "raj2020/regions.tsv"), tuple(BANDS))
    falls = []
    for scaled in (values.data, shares.log_ratios(values.data)):
        own = norms.Values(values.people, values.epochs, values.regions, values.metrics, scaled)
        flagged = norms.score(own, norms.fit(own)).query("p < 0.05")
        falls.append(np.mean([row[f"z_{row['band']}"] < 0 for _, row in flagged.iterrows()]))
    record_property("share of flags that are losses", list(map(float, falls)))
    assert falls[0] < 0.05 < 0.2 < falls[1]
