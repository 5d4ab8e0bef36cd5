"""The group level on a small simulated cohort, and on tables."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support import BANDS, edit_json, read, rewrite, snapshot

from megabnapp.anatomy.atlas_files import bundled

SCORES = "atlas-Lausanne114_abnormality.tsv"


def group(study, *flags):
    return study.run("group", "--no-reports", "--analyses", "abnormality", *flags)


def edit_manifest(study, person, change):
    path = study.one(f"{person}_task-rest_qc.json")
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def edit_settings(study, person, **changes):
    key = "abnormality/Lausanne114"
    edit_manifest(study, person, lambda record: record["Results"][key]["Settings"].update(changes))


def test_norms_and_scores_follow_from_the_participants_tables(cohort):
    power = {
        path.name.split("_")[0]: read(path).query("epoch == 1")[BANDS].to_numpy()
        for path in sorted(cohort.out.rglob("*_bandpower.tsv"))
    }
    controls = np.array([values for person, values in power.items() if "control" in person])
    norms = cohort.table("atlas-Lausanne114_norms.tsv")
    np.testing.assert_allclose(norms["mean"], controls.mean(0).ravel())
    assert set(norms["n"]) == {6}
    scores = cohort.table(SCORES).query("epoch == 1").set_index("participant_id").filter(like="z_")
    for person, others in (("sub-patient02", controls), ("sub-control01", controls[1:])):
        np.testing.assert_allclose(
            scores.loc[person], (power[person] - others.mean(0)) / others.std(0, ddof=1), rtol=1e-6
        )


def test_plans_get_markers_but_stay_out_of_the_statistics(cohort):
    markers = (
        cohort.table("atlas-Lausanne114_markers.tsv")
        .query("epoch == 1")
        .set_index(["participant_id", "resection"])
    )
    assert markers.xs("focus", level=1)["seizure_free"].isna().all()
    assert len(markers) == 6
    assert cohort.table("atlas-Lausanne114_outcome.tsv").loc[
        0, ["n_free", "n_not_free"]
    ].tolist() == [2, 2]
    cut = cohort.table("sub-patient02_atlas-Lausanne114_desc-focus_resection.tsv")
    scores = cohort.table(SCORES).query("epoch == 1 and participant_id == 'sub-patient02'")
    assert markers.loc[("sub-patient02", "focus"), "ma_r"] == pytest.approx(
        scores["abnormality"].to_numpy()[cut["status"] == "resected"].mean()
    )


def test_every_table_has_a_sidecar_that_explains_it(cohort):
    for path in cohort.out.rglob("*.tsv"):
        sidecar = json.loads(path.with_suffix(".json").read_text())
        assert {
            "FormatVersion",
            "Sources",
            "Settings",
            "Software",
            *read(path).columns,
        } <= sidecar.keys(), path
        assert sidecar["Simulated"]


def test_maps_lie_on_the_persons_anatomy(cohort):
    scores = (
        cohort.table(SCORES)
        .query("epoch == 1 and participant_id == 'sub-patient01'")
        .set_index("region")["abnormality"]
    )
    image = nib.load(cohort.one("sub-patient01_*desc-abnormality_statmap.nii.gz"))
    mask = nib.load(cohort.one("sub-patient01_label-resection_mask.nii.gz")).get_fdata() > 0
    touched = cohort.table("sub-patient01_atlas-Lausanne114_resection.tsv").set_index("region")[
        "resected_fraction"
    ]
    assert np.float32(scores[touched.idxmax()]) in image.get_fdata()[mask]
    left = nib.load(cohort.one("sub-patient01_hemi-L*desc-abnormality.shape.gii")).darrays[0].data
    assert left.max() == pytest.approx(scores.filter(like="-lh").max())


def test_portable_norms_give_one_patient_the_same_results(cohort, copied):
    shared = copied.root / "shared"
    shared.mkdir()
    for path in (copied.out / "group").glob("atlas-Lausanne114_norms.*"):
        shutil.copy(path, shared)
    for path in [copied.out / "group", *copied.out.glob("sub-*")]:
        if path.name != "sub-patient03":
            shutil.rmtree(path)
    (copied.bids / "participants.tsv").unlink()
    assert group(copied) == 65
    assert copied.run("group", "--norms", shared) == 0
    expected = (
        cohort.table(SCORES).query("participant_id == 'sub-patient03'").reset_index(drop=True)
    )
    pd.testing.assert_frame_equal(copied.table(SCORES), expected, check_dtype=False)
    assert (copied.out / "sub-patient03.html").exists()

    edit_manifest(copied, "sub-patient03", lambda record: record["Recording"].update(line_freq=60))
    assert group(copied, "--norms", shared) == 65
    assert "differ in line_freq" in copied.said
    edit_settings(copied, "sub-patient03", noise="emptyroom")
    assert group(copied, "--norms", shared) == 65
    assert "differ in noise (--noise): identity there, emptyroom here" in copied.said

    (shared / "atlas-Lausanne114_norms.json").unlink()
    assert group(copied, "--norms", shared / "atlas-Lausanne114_norms.tsv") == 0
    assert "cannot be checked" in copied.said
    assert copied.table(SCORES)["p"].isna().all()


def test_a_runs_own_norms_survive_being_used(copied):
    before = copied.one("atlas-Lausanne114_norms.tsv").read_bytes()
    assert (
        group(
            copied,
            "--norms",
            copied.out / "group",
            "--compare-norms",
            copied.out / "group",
            "--participant-label",
            "patient01",
        )
        == 0
    )
    assert copied.one("atlas-Lausanne114_norms.tsv").read_bytes() == before
    np.testing.assert_allclose(copied.table("*_comparison.tsv")["r"], 1)


def test_mixed_methods_are_refused_and_mixed_circumstances_warned_of(copied):
    edit_manifest(copied, "sub-patient01", lambda record: record["Recording"].update(vendor="KIT"))
    assert group(copied) == 0
    assert "differ in vendor" in copied.said
    edit_settings(copied, "sub-control02", head_model="bem")
    assert group(copied) == 65
    assert "head_model (--head-model)" in copied.said
    assert "bem for sub-control02" in copied.said


def test_mixed_mains_drop_both_ranges_for_everyone(cohort, copied):
    edit_manifest(copied, "sub-control01", lambda record: record["Recording"].update(line_freq=60))
    assert group(copied) == 0
    gamma = []
    for path in sorted(copied.out.glob("sub-control*/meg/*_psd.tsv")):
        psd = read(path).query("epoch == 1").drop(columns=["epoch", "region"]).rename(columns=float)
        psd = psd.loc[
            :, (psd.columns < 80) & (abs(psd.columns - 50) > 2.5) & (abs(psd.columns - 60) > 2.5)
        ]
        gamma.append(psd.loc[:, 30:].sum(axis=1) / psd.sum(axis=1))
    np.testing.assert_allclose(
        copied.table("atlas-Lausanne114_norms.tsv").query("band == 'gamma'")["mean"],
        np.mean(gamma, axis=0),
    )


@pytest.mark.slow
def test_one_preoperative_recording_stands_for_each_person(cohort, copied):
    def clone(source, session, run):
        folder = copied.out / "sub-control01" / f"ses-{session}" / "meg"
        folder.mkdir(parents=True, exist_ok=True)
        stem = f"sub-control01_ses-{session}_task-rest_run-{run}"
        for path in (cohort.out / source / "meg").iterdir():
            text = (
                path.read_bytes().replace(f"{source}_task-rest".encode(), stem.encode())
                if path.name.endswith("qc.json")
                else path.read_bytes()
            )
            (folder / path.name.replace(f"{source}_task-rest", stem)).write_bytes(text)
        edit_json(
            folder / f"{stem}_qc.json",
            Entities={"sub": "control01", "ses": session, "task": "rest", "run": run},
        )

    shutil.rmtree(copied.out / "sub-control01" / "meg")
    clone("sub-patient01", "postop", "1")
    assert group(copied) == 0
    assert "only post-operative" in copied.table("participants.tsv")["reason"][0]
    clone("sub-patient01", "preop", "10")
    clone("sub-control01", "preop", "2")
    assert group(copied) == 0
    pd.testing.assert_frame_equal(copied.table(SCORES), cohort.table(SCORES))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda table: table.drop(columns="ilae"), "no outcomes"),
        (lambda table: table.assign(ilae=table["ilae"] * 0 + 1), "one outcome only"),
        (lambda table: table[1:], "No group is given for sub-control01"),
    ],
)
@pytest.mark.slow
def test_ordinary_gaps_in_the_participants_table(copied, change, said):
    rewrite(copied.bids / "participants.tsv", change)
    assert group(copied) == 0
    assert said in copied.said
    assert "at least 20 are advised" in copied.said
    assert copied.table("atlas-Lausanne114_outcome.tsv")["auc"].isna().all() == ("outcome" in said)
    assert set(copied.table("atlas-Lausanne114_norms.tsv")["n"]) == {6 if "outcome" in said else 5}


def test_a_rerun_with_nothing_new_writes_nothing(copied):
    assert group(copied) == 0
    before = snapshot(copied.out / "group")
    assert group(copied) == 0
    assert snapshot(copied.out / "group") == before
    assert group(copied, "--atlas", "Lausanne68") == 66


@pytest.mark.slow
def test_a_table_from_other_software(study, tabled):
    assert group(study, *tabled, "--covariates", "age", "site") == 0
    assert "age of sub-41 (80) is outside the controls' range" in study.said
    assert "No performed resection has been measured for sub-41" in study.said
    assert study.table("atlas-Lausanne68_outcome.tsv")["auc"][:3].tolist() == [1, 1, 1]
    assert study.table("*_markers.tsv").iloc[-1][["ma_r", "d_rs", "n_failed"]].isna().all()
    first = study.table("*_clusters.tsv").query("cluster == 1").set_index("participant_id")
    assert set(first["peak_region"]) == {"insula-lh"}
    assert first.loc["sub-30", "overlap"] == 0 == first.loc["sub-31", "distance_mm"]
    assert first.loc["sub-30", "distance_mm"] > 30
    assert first.loc["sub-31", "overlap"] > 0.2
    assert study.table("demographics.tsv")["variable"].tolist() == ["age", "temporal"]


def test_a_finer_scale_with_the_same_names_is_refused(study):
    flags = ["--table", study.root / "finer.tsv", "--atlas", "Lausanne216", "--no-reports"]
    shared = [
        name for name in bundled("Lausanne114").regions if name in bundled("Lausanne216").regions
    ]
    table = pd.DataFrame(
        {"participant_id": "sub-1", "region": shared} | {f"z_{b}": 1 for b in BANDS}
    )
    table.to_csv(flags[1], sep="\t", index=False)
    assert study.run("group", *flags) == 65
    assert "Lausanne216 has 216" in study.said


@pytest.mark.slow
def test_what_the_participant_level_has_not_seen_is_named(cohort, copied):
    folder = copied.bids / "derivatives/resections"
    shutil.copytree(cohort.bids / "derivatives/resections", folder, copy_function=shutil.copy)
    assert copied.run("group", "--no-reports") == 0
    assert "participant level again" not in copied.said
    first, third = (next(folder.glob(f"sub-patient0{n}/anat/*.gz")) for n in (1, 3))
    shutil.copy(third, first)
    assert copied.run("group", "--no-reports") == 0
    assert "new or has changed for sub-patient01, which" in copied.said
    config = copied.config("[subjects.patient02]\ncomponents = [1]")
    assert copied.run("group", "--no-reports", *config) == 0
    assert "other overrides for sub-patient02, which" in copied.said


def test_covariates_are_never_imputed_or_guessed(study, tabled):
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(
            age=table["age"].mask(table.index == 3), site=table["site"].mask(table.index == 35, "c")
        ),
    )
    assert group(study, *tabled, "--covariates", "age") == 0
    assert "column age of participants.tsv has no value for them: sub-03" in study.said
    assert set(study.table("*_norms.tsv")["n"]) == {29}
    assert group(study, *tabled, "--covariates", "site") == 65
    assert "site 'c' (sub-35) has no controls" in study.said


def test_controls_alone_with_gaps_and_an_outlier(study, tabled):
    def change(table):
        table = table[table["participant_id"] < "sub-31"].drop(index=5, columns="resected_fraction")
        table.loc[table["region"] == "cuneus-lh", BANDS] = 0.2
        return table

    rewrite(tabled[1], change)
    rewrite(study.bids / "participants.tsv", lambda table: table.assign(group="control"))
    assert group(study, *tabled) == 0
    assert "lack values or variance for cuneus-lh" in study.said
    assert study.table("*_people.tsv").query("outlier == 1")["participant_id"].tolist() == [
        "sub-30"
    ]
    assert study.table("*_abnormality.tsv")["abnormality"].isna().sum() == 31 + 1
    assert study.table("*_markers.tsv").empty
    assert study.run("group", *tabled, "--reports-only") == 0
    assert "31 controls" in (study.out / "group.html").read_text()


def test_hippocampal_patients_are_analysed_apart(copied):
    results = copied.qc("sub-patient01_anatomy.json")["Results"]
    results["resection/performed"]["Summary"]["hippocampus"] = 0.4
    edit_json(copied.one("sub-patient01_anatomy.json"), Results=results)
    assert group(copied) == 0
    assert copied.table("atlas-Lausanne114_outcome.tsv")["n_free"][0] == 1
    assert copied.table("*_hippocampal.tsv")["n_free"][0] == 1
