"""Masks, tables and post-operative images, on generated anatomy and on real."""

import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from mne import read_freesurfer_lut
from scipy.spatial.transform import Rotation
from segmented_head import write_segmented
from support import SECONDS, SFREQ, read

from megabnapp import analyses, cli
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.derivatives import store
from megabnapp.errors import DataError
from megabnapp.io.bids.anatomy_files import AnatomyFiles
from megabnapp.io.bids.resection_files import ResectionFile
from megabnapp.resection import masks
from megabnapp.resection.fractions import place_resection
from megabnapp.settings import Settings
from megabnapp.simulation import bids, surgery
from megabnapp.simulation.head import Head, seated
from megabnapp.simulation.physiology import resting
from megabnapp.step_options import SurgeryImages
from megabnapp.workflows.participant.person import Person
from megabnapp.workflows.participant.resection_files import write_fractions, write_resection

pytestmark = pytest.mark.xdist_group("resection")

# For a test that needs FreeSurfer's own volumes, or a scan's detail to register.
only_real = pytest.mark.parametrize("data_or_none", ["real"], indirect=True)


def brain_of(folder, root):
    settings = cli.parse(
        [
            str(root / "bids"),
            str(root / "out"),
            "participant",
            "--atlas",
            "Lausanne68",
            "Lausanne114",
        ]
    )
    return ParcellatedAnatomy(AnatomyFiles(folder).open(), analyses.atlases(settings))


@pytest.fixture(scope="module")
def brain(data_or_none, head, tmp_path_factory):
    root = tmp_path_factory.mktemp("brain")
    if data_or_none:
        return brain_of(data_or_none / "freesurfer" / "sample_ecog", root)
    return brain_of(write_segmented(head, root / "sub-01", np.random.default_rng(0)), root)


@pytest.fixture(scope="module")
def parcels(brain):
    image = nib.load(brain.anatomy.folder / "mri/aparc+aseg.mgz")
    return Volume(np.asarray(image.dataobj).astype(np.int32), image.affine)


def centre_of(parcels, name):
    points = transform(parcels.affine, np.argwhere(parcels.data == read_freesurfer_lut()[0][name]))
    return points[np.linalg.norm(points - points.mean(0), axis=1).argmin()]


def operate(anatomy, parcels, region, volume_ml, rng):
    return surgery.operate(anatomy.t1, anatomy.aseg, centre_of(parcels, region), volume_ml, rng)


def measure(brain, path, atlas="Lausanne68", images=()):
    """The resection's fractions, and its entry in the manifest."""
    cut = place_resection(brain, ResectionFile("performed", path), SurgeryImages(list(images)))
    person = Person(Settings(path.parent, path.parent / "out", "participant"), "01")
    where = person.settings.output_dir, person, brain
    table = read(write_fractions(*where, cut, atlas).files[0]).set_index("region")
    return table["resected_fraction"], store.merged(write_resection(*where, cut).records)


def save(folder, volume, name="sub-01_label-resection_mask.nii.gz"):
    folder.mkdir(parents=True, exist_ok=True)
    nib.save(
        (nib.MGHImage if name.endswith("mgz") else nib.Nifti1Image)(volume.data, volume.affine),
        folder / name,
    )
    return folder / name


@pytest.mark.slow
@only_real
def test_fractions_agree_with_freesurfers_own_volumes(brain, parcels, tmp_path, record_property):
    errors, codes = [], read_freesurfer_lut()[0]
    sizes = np.bincount(parcels.data.ravel())
    for name, radius in (
        ("lh-middletemporal", 22),
        ("rh-rostralmiddlefrontal", 18),
        ("lh-superiorparietal", 15),
        ("rh-lateraloccipital", 25),
    ):
        mask = bids.blob(centre_of(parcels, f"ctx-{name}"), radius)
        ours, entry = measure(brain, save(tmp_path, mask))
        taken = np.bincount(
            parcels.data[mask.resampled(parcels, 0).data > 0], minlength=len(sizes)
        ) / np.maximum(sizes, 1)
        theirs = pd.Series(
            {region: taken[codes[f"ctx-{region[-2:]}-{region[:-3]}"]] for region in ours.index}
        )
        errors += list((ours - theirs).abs()[(ours > 0) | (theirs > 0)])
        assert entry["Summary"]["side"][0] == name[0]
        assert entry["Summary"]["lobe"] in name
        assert entry["Summary"]["volume_ml"] == pytest.approx(
            4 / 3 * np.pi * radius**3 / 1000, rel=0.02
        )
    record_property("mean error", float(np.mean(errors)))
    assert np.mean(errors) < 0.03


def test_the_atlas_volume_agrees_with_freesurfers(brain, parcels):
    atlas, codes = brain.atlas("Lausanne68"), read_freesurfer_lut()[0]
    numbers = np.r_[0, [codes[f"ctx-{r[-2:]}-{r[:-3]}"] for r in atlas.regions]]
    ours = brain.painted(numbers[brain.column_labels(atlas) + 1]).data
    cortex = parcels.data > 1000
    assert (ours[cortex] > 0).mean() > 0.95
    assert (ours == parcels.data)[cortex].mean() > 0.8


@pytest.fixture(scope="module")
def plain(brain, parcels, tmp_path_factory):
    """A ball's centre, its mask and its fractions. Off the image's centre, it shows a flip."""
    centre = centre_of(parcels, "ctx-lh-supramarginal")
    ball = bids.blob(centre, 20)
    mask = replace(ball, data=np.pad(ball.data, [(0, 7), (0, 11), (0, 15)]))
    fractions = measure(brain, save(tmp_path_factory.mktemp("plain"), mask))[0]
    assert fractions["supramarginal-lh"] > 0.2
    return centre, mask, fractions


@pytest.mark.parametrize(
    "form",
    ["oblique", "flipped", "255", "float", "trailing axis", "qform", "mgz", "partial voxels"],
)
def test_a_masks_form_does_not_matter(brain, plain, tmp_path, form):
    centre, mask, expected = plain
    path = save(tmp_path, mask)
    if form in ("oblique", "partial voxels"):
        axes = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix() * (
            [0.8, 1.1, 1.4] if form == "oblique" else 3
        )
        grid = Volume(
            np.zeros((80, 80, 80)), nib.affines.from_matvec(axes, centre - axes @ [40, 40, 40])
        )
        distance = np.linalg.norm(
            transform(grid.affine, np.moveaxis(np.indices((80,) * 3), 0, -1)) - centre, axis=-1
        )
        save(
            tmp_path,
            Volume(
                (distance <= 20).astype(np.uint8)
                if form == "oblique"
                else np.clip((20 - distance) / 3 + 0.5, 0, 1),
                grid.affine,
            ),
        )
    elif form == "flipped":
        nib.save(nib.load(path).as_reoriented([[2, -1], [0, -1], [1, 1]]), path)
    elif form == "qform":
        image = nib.Nifti1Image(mask.data, None)
        image.set_qform(mask.affine, 1)
        nib.save(image, path)
    else:
        data = {
            "255": mask.data * 255,
            "float": np.where(mask.data, 0.999, np.nan),
            "trailing axis": mask.data[..., None],
            "mgz": mask.data,
        }[form]
        path = save(
            tmp_path,
            Volume(data, mask.affine),
            path.name.replace("nii.gz", "mgz") if form == "mgz" else path.name,
        )
    assert (measure(brain, path)[0] - expected).abs().max(skipna=False) < (
        0.02 if form in ("oblique", "partial voxels") else 1e-6
    )


def test_faulty_masks_say_what_is_wrong(brain, parcels, tmp_path):
    ball = bids.blob(centre_of(parcels, "ctx-lh-insula"), 10)
    two = ball.data.copy()
    two[18:] *= 2
    for volume, message in (
        (replace(ball, data=0 * ball.data), "is empty"),
        (bids.blob(np.array([150.0, 0, 0]), 10), "outside the head"),
        (replace(ball, data=two), "several labels"),
        (replace(ball, data=np.stack([ball.data] * 2, -1)), "not one volume"),
        (brain.anatomy.t1, "more than a hemisphere"),
    ):
        with pytest.raises(DataError, match=message):
            measure(brain, save(tmp_path, volume))
    nib.save(nib.Nifti1Image(ball.data, None), tmp_path / "bare_mask.nii")
    with pytest.raises(DataError, match="neither sform nor qform"):
        measure(brain, tmp_path / "bare_mask.nii")
    fractions, entry = measure(
        brain, save(tmp_path, bids.blob(centre_of(parcels, "Left-Caudate"), 2))
    )
    assert not fractions.any()
    assert "covers no cortex" in entry["Warnings"][0]


def test_hippocampus_and_amygdala(brain, parcels, tmp_path):
    mask = bids.blob(centre_of(parcels, "Right-Amygdala"), 14)
    summary, inside = (
        measure(brain, save(tmp_path, mask))[1]["Summary"],
        mask.resampled(parcels, 0).data,
    )
    assert summary["hippocampus"] == pytest.approx(inside[parcels.data == 53].mean(), abs=0.02)
    assert 0.02 < summary["hippocampus"] < 0.98
    assert summary["amygdala"] > 0.95
    assert (summary["side"], summary["lobe"]) == ("right", "temporal")


def test_the_template_takes_mni_masks_and_tables_of_regions(tmp_path):
    brain, ball = brain_of(None, tmp_path), bids.blob(np.array([-38.0, -22, 58]), 15)
    fractions, _ = measure(
        brain, save(tmp_path, ball, "sub-01_space-MNI152NLin2009cAsym_label-resection_mask.nii")
    )
    assert set(fractions.nlargest(2).index) == {"precentral-lh", "postcentral-lh"}
    with pytest.raises(DataError, match="not marked as in MNI space"):
        measure(brain, save(tmp_path, ball))
    table = tmp_path / "sub-01_label-resection_regions.tsv"
    table.write_text("region\nsuperiortemporal-lh\nhippocampus-lh\n")
    fractions, entry = measure(brain, table, "Lausanne114")
    assert list(fractions.index[fractions > 0.1]) == [
        "superiortemporal_1-lh",
        "superiortemporal_2-lh",
    ]
    assert entry["Summary"]["hippocampus"] == 1
    table.write_text("region\nsuperiortemporl-lh\n")
    with pytest.raises(DataError, match="nearest match is superiortemporal-lh"):
        measure(brain, table)


@pytest.mark.slow
@only_real
def test_a_mask_on_the_later_image_is_carried_over(brain, parcels, tmp_path):
    done = operate(brain.anatomy, parcels, "ctx-rh-superiorfrontal", 25, np.random.default_rng(1))
    images = [save(tmp_path / "sub-01/ses-postop/anat", done.image, "sub-01_ses-postop_T1w.nii")]
    expected = measure(brain, save(tmp_path, done.cavity.cropped(2)))[0]
    later = done.cavity.cropped(2).moved(done.movement)
    fractions, entry = measure(
        brain, save(tmp_path, later, "sub-01_ses-postop_label-resection_mask.nii"), images=images
    )
    assert entry["Summary"]["space"] == "post-operative"
    assert (fractions - expected).abs().max() < 0.02
    path = save(tmp_path, done.cavity.cropped(2), "sub-01_ses-postop_label-resection_mask.nii")
    store.write_json(path.with_suffix(".json"), {"SpatialReference": "orig"})
    pd.testing.assert_series_equal(measure(brain, path, images=images)[0], expected)


@pytest.mark.slow
@only_real
def test_an_image_with_no_cavity_gives_none(brain, parcels, tmp_path):
    anatomy = brain.anatomy
    done = operate(anatomy, parcels, "ctx-lh-precentral", 0, np.random.default_rng(2))
    placed, reason = masks.propose_mask(
        SurgeryImages(), save(tmp_path, done.image, "T1w.nii"), anatomy
    )
    assert placed is None
    assert reason


@pytest.mark.slow
@only_real
def test_real_anatomy_from_recording_to_a_proposed_and_then_reviewed_cavity(
    study, brain, parcels, head, rng, monkeypatch
):
    anatomy = brain.anatomy
    own = seated(
        Head(head.info.copy(), anatomy.cortex, anatomy.inner_skull, anatomy.mni305_to_surface), rng
    )
    own.__dict__["scalp"] = anatomy.scalp
    study.add(own, resting(own, SECONDS * SFREQ, rng), "sub-01_ses-a_task-rest")
    done = operate(anatomy, parcels, "ctx-lh-middletemporal", 20, rng)
    save(study.bids / "sub-01/ses-b/anat", done.image, "sub-01_ses-b_T1w.nii")
    flags = [
        "--epoch-length",
        20,
        "--postop-session",
        "b",
        *study.config(f'[subjects.01]\nfreesurfer = "{anatomy.folder}"'),
    ]
    assert study.run("participant", *flags) == 0
    proposed, table = study.one("*_mask.nii.gz"), study.table("*_resection.tsv")
    found, truth = nib.load(proposed).get_fdata() > 0, done.cavity.data > 0
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.85
    assert set(table["origin"]) == {"unreviewed"}
    assert "unreviewed" in (study.out / "sub-01.html").read_text()
    alpha = study.table("*_bandpower.tsv").set_index("region")["alpha"]
    assert alpha.filter(like="occipital").mean() > 1.5 * alpha.filter(like="frontal").mean()
    np.testing.assert_allclose(
        nib.load(study.one("*_dseg.nii.gz")).affine, anatomy.t1.affine, atol=1e-4
    )

    with monkeypatch.context() as patch:  # a new atlas needs no new registration
        patch.delattr(masks, "register")
        assert study.run("participant", *flags, "--no-reports", "--atlas", "Lausanne68") == 0
    coarse = study.table("*Lausanne68_resection.tsv")
    assert coarse["resected_fraction"] @ coarse["volume_mm3"] == pytest.approx(
        table["resected_fraction"] @ table["volume_mm3"], rel=0.01
    )

    folder = study.bids / "derivatives/resections/sub-01/anat"
    folder.mkdir(parents=True)
    shutil.copy(proposed, folder)
    assert study.run("participant", *flags) == 0
    assert set(study.table("*_resection.tsv")["origin"]) == {"mask"}
    np.testing.assert_allclose(
        study.table("*_resection.tsv")["resected_fraction"], table["resected_fraction"], atol=1e-6
    )
    assert "unreviewed" not in (study.out / "sub-01.html").read_text()
