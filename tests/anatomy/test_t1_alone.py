"""Anatomy from a T1 alone, and people who have a mask but no recording."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import SFREQ, released_norms

from megabnapp.anatomy import t1w
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Template
from megabnapp.anatomy.images import read_volume
from megabnapp.anatomy.lobes import lobe_of
from megabnapp.errors import DataError
from megabnapp.simulation import bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import Head, seated, sensor_array
from megabnapp.simulation.physiology import resting

T1W = ("--anatomy", "t1w")


def put(study, person, source, mask=None):
    (study.bids / person / "anat").mkdir(parents=True)
    shutil.copyfile(source, study.bids / person / "anat" / f"{person}_T1w.nii.gz")
    if mask:
        folder = study.bids / "derivatives/resections" / person / "anat"
        folder.mkdir(parents=True)
        shutil.copyfile(mask, folder / f"{person}_label-resection_mask.nii.gz")


def test_a_mask_without_a_recording_serves_a_table(study, tabled):
    rewritten = pd.read_csv(tabled[1], sep="\t").drop(columns="resected_fraction")
    rewritten.to_csv(tabled[1], sep="\t", index=False)
    (study.bids / "sub-31").mkdir()
    path = bids.write_mask(study.bids, "sub-31", bids.blob(np.array([-38.0, 0, 0]), 14))
    path.rename(path.with_name("sub-31_space-MNI305_label-resection_mask.nii.gz"))
    assert study.run("participant", "--anatomy", "template", "--atlas", "Lausanne68") == 0
    cut = study.table("*_resection.tsv").set_index("region")["resected_fraction"]
    assert cut.idxmax() == "insula-lh"
    assert "ml of cortex" in (study.out / "sub-31.html").read_text()
    assert study.run("group", *tabled, "--no-reports") == 0
    markers = study.table("*_markers.tsv").set_index("participant_id").loc["sub-31"]
    assert (markers["origin"], markers["d_rs"] < 0.1) == ("mask", True)


def test_what_is_missing_is_named(study, head, rest):
    study.add(head, rest)
    assert study.run("participant") != 0
    assert "--anatomy t1w" in study.said
    assert study.run("participant", *T1W, "--fs-subjects-dir", "nowhere") != 0
    assert "no pre-operative T1w" in study.said


@pytest.mark.slow
@pytest.mark.parametrize(("number", "side"), [(1, "rh"), (5, "lh")])
def test_real_resections_are_anterior_temporal(study, data, number, side, monkeypatch):
    files = [data / "ideas" / f"patient_{number}_{kind}.nii.gz" for kind in ("mri", "mask")]
    put(study, "sub-01", *files)
    assert study.run("participant", *T1W, "--atlas", "Lausanne68") == 0
    cut = study.table("*_resection.tsv").set_index("region")["resected_fraction"]
    assert cut[f"temporalpole-{side}"] > 0.6
    assert cut[cut.index.map(lobe_of).isin(["frontal", "parietal"])].max() < 0.1
    assert cut[~cut.index.str.endswith(side)].max() == 0
    page = (study.out / "sub-01.html").read_text()
    assert "hippocampus and amygdala are n/a" in page
    assert "The carried cortex on the T1" in page
    assert json.loads(study.one("*_resection.json").read_text())["Summary"]["hippocampus"] is None

    monkeypatch.setattr(t1w, "fit_template", None)  # it must not be needed again
    assert study.run("participant", *T1W, "--atlas", "Lausanne114", "--no-reports") == 0


@pytest.mark.slow
def test_a_turned_head_is_registered_and_its_focus_found(study, data, rng):
    own = FreeSurfer(data / "freesurfer/sample_ecog")
    move = nib.affines.from_matvec(
        Rotation.from_euler("xz", [15, -12], degrees=True).as_matrix(), [50, -40, 45]
    )
    nib.save(nib.Nifti1Image(own.t1.data, move @ own.t1.affine), study.root / "t1.nii.gz")
    put(study, "sub-01", study.root / "t1.nii.gz")
    head = Head(sensor_array("ctf275", SFREQ), own.cortex, own.inner_skull, own.mni305_to_surface)
    head.__dict__["scalp"] = own.scalp
    seated(head, rng)
    atlas = bundled("Lausanne68")
    centre = np.flatnonzero(atlas.template_labels() == atlas.regions.index("supramarginal-lh"))[0]
    focus = Focus(head.patch(centre, 8), "theta", 40, coherent=False)
    study.add(head, resting(head, 30 * SFREQ, rng) + focus.readings(head, 30 * SFREQ, rng))
    assert study.run("participant", *T1W, "--epoch-length", 20, "--no-reports") == 0

    to_image = move @ np.linalg.inv(own.scanner_to_surface)
    peak = study.table("*_foci.tsv").iloc[0][["x", "y", "z"]].to_numpy(float)
    assert np.linalg.norm(peak - transform(to_image, own.sources.positions_mm[centre])) < 20
    listed = json.loads(study.one("*_anatomy.json").read_text())["Results"]["registration"]
    true = transform(to_image, own.sources.positions_mm)
    ours = transform(np.array(listed["Mni305ToImage"]), Template().sources.positions_mm)
    offsets = pd.DataFrame(ours - true).groupby(atlas.template_labels()).mean().drop(-1)
    assert np.median(np.linalg.norm(offsets, axis=1)) < 3

    assert study.run("group", "--norms", released_norms(study), "--no-reports") == 65
    assert "differ in anatomy" in study.said


@pytest.mark.slow
def test_an_image_that_is_no_t1_is_refused(data):
    t1 = FreeSurfer(data / "freesurfer/sample_ecog").t1
    inverted = np.where(t1.data > 20, np.maximum(140.0 - t1.data, 0), 0)
    with pytest.raises(DataError, match="could not be registered"):
        t1w.fit_template(t1w.template.brain_image(), Volume(inverted, t1.affine))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("image", "size", "contrast"),
    [
        ("ideas/patient_1_mri.nii.gz", 0.75, True),
        ("ideas/control_4012_mri.nii.gz", 1.15, False),
        ("freesurfer/sample_ecog/mri/T1.mgz", 0.9, True),
    ],
)
def test_the_brain_is_found_at_any_size_and_with_contrast(data, image, size, contrast):
    t1, standard = read_volume(data / image), t1w.template.brain_image()
    plain = t1w.fit_template(standard, t1).affine
    if contrast:
        white = np.percentile(t1.data[t1.data > 0], 90)
        head = ndimage.binary_fill_holes(t1.data > 0.15 * white)
        t1 = Volume(np.where(head & ~ndimage.binary_erosion(head), 1.8 * white, t1.data), t1.affine)
    turn = Rotation.from_euler("xyz", [-22, 9, 14], degrees=True).as_matrix()
    move = nib.affines.from_matvec(size * turn, [30, -50, 20])
    found = t1w.fit_template(standard, t1.moved(move)).affine
    cortex = Template().sources.positions_mm
    assert np.linalg.norm(transform(found - move @ plain, cortex), axis=1).max() < 3
