"""Hubs and localization: planted truth in the sensors, and the cohort statistics."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from support import SECONDS, SFREQ, rewrite

from megabnapp.anatomy.atlas_files import bundled, read_aal
from megabnapp.anatomy.geometry import transform
from megabnapp.inverse.kernel import mean_flip
from megabnapp.simulation import activity
from megabnapp.simulation.people import simulate_cohort
from megabnapp.stats import classifiers, overlap
from megabnapp.stats.duration import duration_table

N = SECONDS * SFREQ


@pytest.mark.slow
def test_a_planted_hub_gains_the_most_strength(study, head, rest, rng):
    """Eight distant regions each share a signal with the hub, and none with each other."""
    atlas = bundled("Lausanne68")
    names = [
        "supramarginal",
        "rostralmiddlefrontal",
        "lateraloccipital",
        "middletemporal",
        "superiorfrontal",
        "precuneus",
        "parsopercularis",
        "superiorparietal",
        "caudalmiddlefrontal",
    ]
    weights = mean_flip(atlas.template_labels(), head.sources.normals, 68)[
        [atlas.regions.index(f"{name}-lh") for name in names]
    ]
    fields = head.gain @ weights.toarray()[:, head.background].T
    spokes = activity.noise(activity.peak(18, 10), 8, N, SFREQ, rng)
    courses = np.vstack([spokes.sum(axis=0) / np.sqrt(8), spokes])
    study.add(head, rest)
    assert study.quick("--analyses", "hubs", "--atlas", "Lausanne68") == 0
    without = study.table("*_hubs.tsv").set_index("region")["strength"]
    study.add(head, rest + (fields * 0.4 * rest.std() / fields.std(axis=0)) @ courses)
    assert study.quick("--analyses", "hubs", "--atlas", "Lausanne68") == 0
    assert "Of the 3 epochs of 20 s, 300 s apart, that hubs asks for, 1 fit" in study.said
    strength = study.table("*_hubs.tsv").set_index("region")["strength"]
    assert (strength - without).idxmax() == "supramarginal-lh"
    # The hub leaks into the region below it, which comes out as strong.
    assert set(strength.nlargest(2).index) == {"supramarginal-lh", "bankssts-lh"}
    matrix = study.table("*_stat-correlation_relmat.tsv").set_index("region").filter(like="-lh")
    assert strength["supramarginal-lh"] == pytest.approx(
        (matrix.loc["supramarginal-lh"].sum() - 1) / 33, abs=1e-6
    )


def test_a_lagged_coupling_and_a_slow_focus_are_found(study, head, rest, aal, rng):
    atlas, names = read_aal(aal), ["Frontal_Mid_L", "Parietal_Inf_R", "Temporal_Mid_L"]
    places = transform(
        head.to_head @ head.mni305_to_surface,
        atlas.centroids_mm()[[atlas.regions.index(name) for name in names]],
    )
    along = np.cross(places - [0, 0, 0.04], [0, 0, 1])
    fields = head._model(places, along / np.linalg.norm(along, axis=1, keepdims=True))
    wave = signal.hilbert(activity.noise(activity.peak(20, 3), 1, N, SFREQ, rng)[0])
    slow = activity.noise(activity.peak(2, 0.6), 1, N, SFREQ, rng)[0]
    study.add(head, rest + 2e-8 * fields @ np.array([wave.real, wave.imag, slow]))
    assert study.quick("--analyses", "localization") == 0
    table = study.table("*_atlas-AAL90_localization.tsv").set_index("region")
    assert table["delta"].idxmax() == table["low_high"].idxmax() == "Temporal_Mid_L"
    pli = study.table("*_stat-pli_relmat.tsv").set_index("region").stack()
    assert set(pli.idxmax()) == set(names[:2])


def test_aal_has_its_left_on_the_left_and_says_how_to_get_it(aal, study, monkeypatch):
    atlas = read_aal(aal)
    assert (atlas.regions[0], len(atlas.regions)) == ("Precentral_L", 90)
    assert ((atlas.centroids_mm()[:, 0] < 0) == np.char.endswith(atlas.regions, "_L")).all()
    monkeypatch.setattr("megabnapp.anatomy.atlas_names.DEBIAN_AAL", study.root / "none")
    assert study.quick("--analyses", "localization") == 66
    assert "--atlas AAL90=" in study.said


@pytest.mark.slow
def test_both_run_on_the_real_recording(study, data, aal):
    study.bids = data / "real-bids"
    own = study.config(f'[subjects.neuromag]\nfreesurfer = "{data / "freesurfer/sample"}"')
    assert (
        study.run(
            "participant", "--participant-label", "neuromag", "--analyses", "localization", *own
        )
        == 0
    )
    table = study.table("*_localization.tsv")
    assert table.shape == (90, 5)
    assert table["delta"].between(0.05, 0.8).all()
    assert study.qc("*_localization.json")["Suppression"] == "tsss"
    assert (
        study.quick(
            "--participant-label", "neuromag", "--analyses", "hubs", "--connectivity", "envelope"
        )
        == 0
    )
    assert study.table("*_hubs.tsv")["strength"].between(0, 0.7).all()


def test_hub_markers_use_any_overlap(cohort):
    strength = cohort.table("sub-patient01_*_hubs.tsv").query("epoch == 2")["strength"].to_numpy()
    touched = (
        cohort.table("sub-patient01_atlas-Lausanne114_resection.tsv")[
            "resected_fraction"
        ].to_numpy()
        > 0
    )
    expected = (
        stats.mannwhitneyu(strength[~touched], strength[touched]).statistic
        / touched.sum()
        / (~touched).sum()
    )
    assert cohort.table("*desc-hubs_markers.tsv")["d_rs"][1] == pytest.approx(expected)
    assert cohort.table("*desc-hubs_abnormality.tsv")["z_strength"].notna().all()


def test_the_table_says_which_operations_were_temporal(copied):
    measured = copied.table("*desc-hubs_markers.tsv")["temporal"]
    other = "frontal" if measured[0] else "temporal"
    rewrite(copied.bids / "participants.tsv", lambda table: table.assign(lobe=other))
    assert copied.run("group", "--analyses", "hubs", "--no-reports") == 0
    assert copied.table("*desc-hubs_markers.tsv")["temporal"][0] == 1 - measured[0]


def test_chance_levels_of_the_paper():
    assert [round(overlap.chance_of_overlap(90, 7, top), 3) for top in overlap.TOP] == [
        0.078,
        0.150,
        0.218,
        0.281,
        0.339,
    ]


def test_six_averages_by_hand():
    regions = (
        "Temporal_Sup_L",
        "Temporal_Sup_R",
        "Hippocampus_L",
        "Hippocampus_R",
        "Insula_L",
        "Insula_R",
    )
    found = overlap.six_averages(
        np.array([[8.0], [2], [6], [1], [4], [3]]), regions, np.array([900, 0, 0, 0, 10, 0])
    )
    assert [value[0] for value in found.values()] == [6, 7, 2.5, 3, 3.5, 3]


def test_overlap_is_tested_against_chance_and_between_outcomes(rng):
    resected, outcome = np.tile(np.arange(90) < 7, (40, 1)), np.arange(40) % 2.0
    values = rng.random((40, 90, 2))
    values[outcome == 1, 3, 0] = 2
    table = overlap.overlap_table(values, resected, outcome, ("planted", "noise"))
    assert table["overlap_free"][0] == 20
    assert table["p"][0] == pytest.approx(stats.binom.sf(table["n_overlap"][0] - 1, 40, 7 / 90))
    assert table["p_outcome_fdr"][0] < 1e-4 < 0.05 < table["p_fdr"][5:].min()
    np.testing.assert_allclose(
        table["p_fdr"], sm.stats.multipletests(table["p"], method="fdr_bh")[1]
    )


def test_duration_models(rng):
    years = rng.uniform(1, 40, 30)
    own = 0.2 + 0.03 * np.log10(years) + rng.normal(0, 0.015, 30)
    rows = pd.DataFrame(
        {
            "participant_id": np.tile(np.arange(30), 3),
            "epoch": np.repeat([1, 2, 3], 30),
            "duration": np.tile(years, 3),
        }
    )
    rows["mean_connectivity"] = np.tile(own, 3) + rng.normal(0, 0.002, 90)
    table = duration_table(rows).set_index("model")
    plain = stats.linregress(np.log10(years), own)
    np.testing.assert_allclose(table["slope"], plain.slope, rtol=0.2)
    assert np.log(table.loc["mixed, random patient", "p_paper"]) == pytest.approx(
        np.log(plain.pvalue), rel=0.2
    )
    assert table["r2_adjusted"].iloc[0] == pytest.approx(
        1 - (1 - plain.rvalue**2) * 29 / 28, abs=0.1
    )
    hopeful, fair = table.loc[["mixed, random epoch", "mixed, random patient"], "p_paper"]
    assert hopeful < fair / 100
    assert table["p"].between(1e-4, 0.005).all()
    rows.loc[years.argmin(), "mean_connectivity"] = 5
    assert duration_table(rows)["slope"][0] == pytest.approx(plain.slope, rel=0.3)


@pytest.mark.slow
def test_the_robust_test_holds_its_level(rng):
    def p():
        rows = {
            "participant_id": range(30),
            "epoch": 1,
            "duration": rng.uniform(1, 40, 30),
            "mean_connectivity": rng.standard_t(4, 30),
        }
        return duration_table(pd.DataFrame(rows))["p"][0]

    assert 0.015 < np.mean([p() < 0.05 for _ in range(200)]) < 0.09


@pytest.mark.slow
@pytest.mark.parametrize("model", classifiers.MODELS)
def test_the_fast_estimate_agrees_with_leaving_one_out(model, rng):
    y = np.arange(60) < 30
    x = rng.normal(size=(60, 4)) + 0.8 * y[:, None]
    literal = cross_val_predict(classifiers.make_model(model, 0, 60), x, y, cv=LeaveOneOut())
    assert (classifiers.held_out(model, x, y, 0, 200) == literal).mean() >= (
        1 if model == "svm" else 0.9
    )


@pytest.mark.parametrize("model", classifiers.MODELS)
def test_shuffled_labels_score_a_half_by_patient(model, rng):
    """Each patient has a signature, which only a split that mixes their rows can exploit."""
    patients = np.repeat(np.arange(40), 10)
    x = rng.normal(size=(40, 4))[patients] + 0.05 * rng.normal(size=(400, 4))
    labels = [rng.permutation(np.arange(40) < 15)[patients] for _ in range(8)]
    assert np.mean(
        [classifiers.by_patient(model, x, y, patients, 5, 0, trees=20)["accuracy"] for y in labels]
    ) == pytest.approx(0.5, abs=0.08)
    assert classifiers.by_patient(model, x, x[:, 0] > 0, patients, 5, 0, trees=20)["ci_low"] > 0.7
    if model == "forest":
        assert classifiers.paper_protocol(model, x, labels[0], 2, 0, trees=50)["accuracy"] > 0.9


@pytest.mark.slow
def test_all_three_analyses_at_both_levels(study, aal):
    simulate_cohort(study.bids, 5, 10, seconds=24, n_heads=1)
    assert (
        study.run(
            "participant",
            "--analyses",
            "abnormality",
            "hubs",
            "localization",
            "--epoch-length",
            20,
            "--nprocs",
            2,
            "--no-reports",
        )
        == 0
    )
    assert (study.out / "logs/sub-patient01.log").read_text().count("Reading and filtering") == 1
    assert study.run("group", "--n-subsamples", 1, "--nprocs", 2) == 0
    best = (
        study.table("*localization_overlap.tsv").query("metric == 'low_high' and top == 5").iloc[0]
    )
    overlapping = 0
    for number in range(1, 11):
        values = study.table(f"sub-patient{number:02d}_*_localization.tsv")
        cut = study.table(f"sub-patient{number:02d}_atlas-AAL90_resection.tsv").set_index("region")
        overlapping += cut["resected_fraction"][values.nlargest(5, "low_high")["region"]].any()
    assert (best["n_overlap"], best["n"]) == (overlapping, 10)
    judged = study.table("*_classifiers.tsv")
    assert len(judged) == 16
    assert set(judged.query("clinical == 'none'")["n_features"]) == {4, 384}
    assert len(study.table("*hubs_duration.tsv")) == 1
    for name in ("group.html", "sub-patient01.html"):
        assert all(
            f'id="{section}"' in (study.out / name).read_text()
            for section in ("hubs", "localization")
        )
