"""The scan finds planted foci, alone and against controls."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from support import SECONDS, SFREQ, read

from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.region_names import spoken
from megabnapp.signals.operators import sensor_picks
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus

N = SECONDS * SFREQ
MNI = ["mni_x", "mni_y", "mni_z"]
LEFT, RIGHT = np.array([-52.0, -32, 22]), np.array([38.0, 22, 38])


def source_near(head, mni):
    places = head.sources.positions_mm[head.background]
    offsets = places - transform(head.mni305_to_surface, mni)
    return int(head.background[np.linalg.norm(offsets, axis=1).argmin()])


def planted(head, mni, band, rng):
    patch = head.patch(source_near(head, mni), 8)
    return Focus(patch, band, 30, coherent=False).readings(head, N, rng)


def away(rows, mni):
    return np.linalg.norm(rows[MNI].to_numpy(float) - mni, axis=-1)


@pytest.mark.slow
def test_one_patient_alone_goes_through_both_levels(study, head, rest, rng):
    study.add(head, rest + planted(head, LEFT, "theta", rng))
    bids.write_anatomy(study.bids, "sub-01", head, rng)
    place = head.sources.positions_mm[source_near(head, LEFT)]
    for plan, centre in ((None, place), ("far", place + np.array([10, 55, 0]))):
        mask = bids.blob(centre, 20).moved(head.surface_to_scanner)
        bids.write_mask(study.bids, "sub-01", mask, plan)
    (study.bids / "participants.tsv").write_text("participant_id\tgroup\nsub-01\tpatient\n")
    assert study.run("participant", "--epoch-length", 20, "--no-reports") == 0
    foci = study.table("*_foci.tsv")
    first = foci.iloc[0]
    assert (first["band"], first["outside_brain"], first["region"][-2:]) == ("theta", 0, "lh")
    assert away(first, LEFT) < 15
    assert (first["side"], foci["stands_out"].tolist()) == ("left", [1] + [0] * (len(foci) - 1))
    assert first["score"] > 2 * foci["score"][1]

    scanner = transform(head.surface_to_scanner, place)
    assert np.linalg.norm(first[["x", "y", "z"]].to_numpy(float) - scanner) < 15
    image = nib.load(study.one("*_desc-focus_statmap.nii.gz"))
    top = np.unravel_index(np.asarray(image.dataobj).argmax(), image.shape)
    assert np.linalg.norm(transform(image.affine, np.array(top)) - scanner) < 20
    closely = json.loads(study.one("*_desc-focus_traces.json").read_text())["peaks"][0]
    here, mirrored = np.array(closely["spectra"])[:, closely["freqs"].index(6)]
    assert here > 3 * mirrored
    assert max(closely["half_distances_mm"]) <= 20

    assert study.run("group") == 0
    markers = study.table("desc-focus_markers.tsv").set_index("resection")
    assert markers["distance_mm"]["performed"] == 0
    assert markers["distance_mm"]["far"] > 20
    assert markers["cluster_inside"]["performed"] > 0.6
    assert markers["cluster_inside"]["far"] == 0
    assert markers["d_rs"]["performed"] < 0.25
    assert study.table("desc-focus_people.tsv")["p_corrected"].isna().all()
    page = (study.out / "sub-01.html").read_text()
    for text in ("The resection takes it.", "Theta stands out", "planted foci only"):
        assert text in page


@pytest.mark.slow
def test_two_foci_are_two_peaks_on_the_template(study, neuromag, rng):
    from megabnapp.simulation.physiology import resting

    foci = planted(neuromag, LEFT, "delta", rng) + planted(neuromag, RIGHT, "theta", rng)
    study.add(neuromag, resting(neuromag, N, rng) + foci)
    assert study.quick("--analyses", "focus") == 0
    peaks = study.table("*_foci.tsv")[:2].set_index("band")
    assert away(peaks.loc["delta"], LEFT) < 20
    assert away(peaks.loc["theta"], RIGHT) < 20
    assert peaks.loc["theta", ["side", "lobe"]].tolist() == ["right", "frontal"]
    assert peaks["stands_out"].tolist() == [1, 1]
    assert peaks[["x", "y", "z"]].isna().all(axis=None)


def test_a_peak_from_outside_the_brain_ranks_after_the_focus(study, head, rest, rng):
    metal = artefacts.metal(head.info, N, [-0.06, 0.03, -0.04], 2000, rng)
    assert len(metal) == len(sensor_picks(head.info))
    study.add(head, rest + metal + planted(head, RIGHT, "theta", rng))
    kept = study.config("[subjects.01]\ncomponents = []\ninterference = []\n")
    assert study.quick("--analyses", "focus", *kept) == 0
    foci = study.table("*_foci.tsv")
    assert away(foci.iloc[0], RIGHT) < 20
    assert foci["outside_brain"].is_monotonic_increasing
    assert foci["outside_brain"].iloc[-1] == 1
    assert foci["mni_x"].iloc[-1] < 0
    image = nib.load(study.one("*_desc-focus_statmap.nii.gz"))
    top = np.unravel_index(np.asarray(image.dataobj).argmax(), image.shape)
    coloured = transform(image.affine, np.argwhere(np.asarray(image.dataobj) > 0))
    assert np.linalg.norm(coloured - foci[MNI].to_numpy()[-1], axis=1).min() > 10
    assert np.linalg.norm(transform(image.affine, np.array(top)) - RIGHT) < 20


@pytest.mark.slow
def test_the_scan_leaves_the_papers_values_as_they_are(study, head, rest):
    study.add(head, rest)
    alone = study.shares("--analyses", "abnormality")
    assert not list(study.out.rglob("*_foci.tsv"))
    assert study.shares("--analyses", "abnormality", "focus", "--force").equals(alone)


@pytest.mark.slow
def test_the_scan_runs_on_a_recording_that_is_too_short_for_an_epoch(study, head, rest):
    study.add(head, rest[:, : 14 * SFREQ])
    assert study.quick(scan=True) == 65
    assert "an epoch needs 20 s" in study.said
    assert set(study.table("*_foci.tsv")["stands_out"]) == {0}
    assert not list(study.out.rglob("*_bandpower.tsv"))
    assert study.run("group") == 0
    assert study.table("desc-focus_people.tsv")["stands_out"].tolist() == [0]
    page = (study.out / "sub-01.html").read_text()
    assert "Nothing is found that stands out" in page
    assert "an epoch needs 20 s" in page


def test_patients_peaks_are_at_their_foci_and_stand_above_the_controls(cohort):
    people = cohort.table("desc-focus_people.tsv").set_index("participant_id")
    truth = read(cohort.bids / "sourcedata/planted_foci.tsv").set_index("participant_id")
    near = away(people.loc[truth.index], truth[MNI].to_numpy()) <= 20
    assert near.sum() >= 3
    assert people["p_corrected"][truth.index[near]].to_numpy() == pytest.approx(1 / 7)
    assert set(cohort.table("desc-focus_outcome.tsv")["marker"]) == {
        "distance_mm",
        "cluster_inside",
        "d_rs",
    }


def test_shared_norms_give_the_same_z_and_p_and_name_nobody(cohort, copied):
    shutil.copytree(cohort.out / "group", copied.root / "norms")
    for path in (copied.root / "norms").glob("desc-focus_norms.*"):
        assert "sub-" not in path.read_text()
    flags = ["--norms", copied.root / "norms", "--participant-label", "patient02", "--no-reports"]
    assert copied.run("group", *flags) == 0
    now, before = (
        one.table("desc-focus_people.tsv").set_index("participant_id").loc["sub-patient02"]
        for one in (copied, cohort)
    )
    assert now[["z", "p_corrected", "vertex"]].tolist() == pytest.approx(
        before[["z", "p_corrected", "vertex"]].tolist()
    )

    sidecar = copied.root / "norms/desc-focus_norms.json"
    sidecar.write_text(sidecar.read_text().replace("spheres", "bem"))
    assert copied.run("group", *flags, "--analyses", "focus") != 0
    assert "head" in copied.said


def test_norms_that_would_give_a_control_away_are_not_written(copied):
    assert copied.run("group", "--covariates", "age", "--no-reports") == 0
    assert "give a control away" in copied.said
    assert not list(copied.out.glob("group/desc-focus_norms.*"))
    assert copied.table("desc-focus_people.tsv")["z"].notna().all()


@pytest.mark.slow
def test_the_peak_that_the_first_screen_calls_a_finding_stands_out_in_its_table(reported, visit):
    count = 0
    for path in reported.out.glob("sub-patient*.html"):
        found = reported.table(f"{path.stem}_findings.tsv").query("method == 'focus'")
        regions = found.query("recording == 'all' and stands_out == 1")["region"]
        rows = visit(path).locator("#focus .scroll").first.locator("tbody tr").all_inner_texts()
        assert set(map(spoken, regions)) <= {one.split("\t")[2] for one in rows if "\tyes" in one}
        count += len(regions)
    assert count >= 3
