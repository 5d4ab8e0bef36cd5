"""Images, masks, surfaces and points whose frames are not as they claim."""

import shutil
import struct

import mne
import nibabel as nib
import numpy as np
import pytest
from mne.io.constants import FIFF
from placing import error_mm, place
from scipy.spatial.transform import Rotation
from segmented_head import write_segmented
from support import edit_json

from megabnapp import cli
from megabnapp.anatomy import template
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.image_frames import are_aligned
from megabnapp.anatomy.images import read_volume
from megabnapp.errors import DataError, MissingInputError
from megabnapp.io.bids import layout
from megabnapp.io.bids.resection_files import ResectionFile
from megabnapp.io.meg.digitization import read_digitization
from megabnapp.io.point_files import voxel_landmarks
from megabnapp.remarks import Remarks
from megabnapp.resection.masks import place_mask
from megabnapp.simulation import bids
from megabnapp.workflows.participant.person import Person

T1W = "sub-01/anat/sub-01_T1w.nii.gz"


def motion(degrees, shift):
    return nib.affines.from_matvec(
        Rotation.from_euler("x", degrees, degrees=True).as_matrix(), shift
    )


def without_landmarks(study):
    (study.bids / "sub-01/anat/sub-01_T1w.json").write_text("{}")


def test_alignment_is_told_by_content(data_or_none, head, tmp_path, rng):
    if data_or_none:
        anatomy = FreeSurfer(data_or_none / "freesurfer" / "sample_ecog")
        other = read_volume(data_or_none / "freesurfer/sample/mri/brain.mgz")
    else:
        anatomy, other = FreeSurfer(write_segmented(head, tmp_path, rng)), template.brain_image()
    t1, centre = anatomy.t1, anatomy.centre_mm
    step = len(t1.data) // 128  # to voxels of 2 mm
    noisy = np.sqrt(t1.data[::step, ::step, ::step], dtype=float) + rng.normal(0, 0.4, (128,) * 3)
    again = Volume(noisy, t1.affine @ np.diag([step, step, step, 1]))
    assert are_aligned(t1, again, centre)
    assert are_aligned(anatomy.aseg, again, centre)
    to_centre = motion(0, centre)
    turned = to_centre @ motion(6, [0, 0, 0]) @ np.linalg.inv(to_centre)
    for moved in (motion(10, [0, 90, 0]), motion(0, [3, 0, 0]), turned, np.diag([-1, 1, 1, 1])):
        assert not are_aligned(t1, again.moved(moved), centre)
    assert not are_aligned(t1, other.moved(motion(0, centre - other.points_mm().mean(0))), centre)


@pytest.mark.parametrize("right", ["sform", "qform"])
@pytest.mark.parametrize("saved", ["sform", "qform"])
def test_landmarks_and_masks_follow_the_frame_that_shows_the_brain(
    study, head, person, right, saved
):
    image = nib.load(study.bids / T1W)
    frames = {
        name: image.affine if name == right else motion(8, [0, 12, -9]) @ image.affine
        for name in ("sform", "qform")
    }
    changed = nib.Nifti1Image(np.asarray(image.dataobj), frames["sform"])
    changed.set_qform(frames["qform"], 1, update_affine=False)
    nib.save(changed, study.bids / T1W)
    assert error_mm(place(study.bids, *person)[0], head) < 0.05

    drawn = np.zeros(image.shape, np.uint8)
    drawn[40:45, 60:65, 70:75] = 1
    path = bids.write_mask(study.bids, "sub-01", Volume(drawn, frames[saved]))
    owner = Person(cli.parse(study.arguments("participant")), "01")
    placed = place_mask(
        owner.surgery_images, ResectionFile("performed", path), person[1], Remarks()
    )
    np.testing.assert_allclose(
        placed.mask.points_mm(), Volume(drawn, image.affine).points_mm(), atol=0.01
    )


@pytest.mark.parametrize("tagged", [True, False])
def test_surfaces_in_scanner_ras_are_brought_back(head, person, tagged):
    folder = person[1].folder
    for path in [*folder.glob("surf/?h.white"), *folder.glob("surf/?h.pial")]:
        vertices, faces = nib.freesurfer.read_geometry(path)
        nib.freesurfer.write_geometry(
            path, transform(head.surface_to_scanner, vertices), faces, "x"
        )
        path.write_bytes(path.read_bytes() + tagged * struct.pack(">ii", 2, 1))
    anatomy = FreeSurfer(folder)
    np.testing.assert_allclose(anatomy.cortex[1].pial_mm, head.cortex[1].pial_mm, atol=1e-3)
    assert "read in scanner RAS" in anatomy.remarks.notes[0]


@pytest.mark.parametrize("sunk_mm", [0, 8, 20, -15])
def test_a_supplied_scalp_is_checked(study, head, person, sunk_mm):
    without_landmarks(study)
    vertices = head.scalp.vertices.copy()
    vertices[:, 2] -= sunk_mm * np.clip(vertices[:, 2] / vertices[:, 2].max(), 0, 1)
    (person[1].folder / "bem").mkdir()
    nib.freesurfer.write_geometry(
        person[1].folder / "bem/outer_skin.surf", vertices, head.scalp.faces
    )
    placement, warnings = place(study.bids, *person)
    assert error_mm(placement, head) < 2.5
    assert any("outer_skin.surf is not used" in text for text in warnings) == bool(sunk_mm)


def test_a_bright_background_is_named(study, person, rng):
    without_landmarks(study)
    path = person[1].folder / "mri/T1.mgz"
    t1 = read_volume(path)
    noise = np.clip(rng.normal(60, 30, t1.data.shape), 0, 130).astype(np.uint8)
    nib.save(nib.MGHImage(np.where(t1.data, t1.data, noise), t1.affine), path)
    with pytest.raises(DataError, match="bright background"):
        place(study.bids, *person)


def test_a_failed_talairach_is_named_and_not_used(study, head, person):
    without_landmarks(study)
    anatomy = person[1]
    anatomy.talairach.write_text("Linear_Transform =\n1 0 0 0\n0 0.5 -0.87 0\n0 0.87 0.5 0;\n")
    placement, warnings = place(study.bids, *person)
    assert error_mm(placement, head) < 2.5
    assert warnings[0].startswith("talairach.xfm lays the template")
    with pytest.raises(DataError, match=r"talairach\.xfm"):
        _ = anatomy.mni305_to_surface


@pytest.mark.parametrize(
    "content",
    [
        b"lh.pial.T1",
        b"",
        b"XSym\n0010\nabc\nlh.pial.T1\n  ",
        b"!<symlink>" + "/gone/lh.pial.T1\0".encode("utf-16"),
    ],
    ids=["git", "empty", "XSym", "Cygwin"],
)
def test_a_link_that_became_a_small_file_is_passed_over_or_refused(head, person, content):
    path = person[1].folder / "surf/lh.pial"
    shutil.move(path, f"{path}.T1")
    path.write_bytes(content)
    np.testing.assert_allclose(
        FreeSurfer(person[1].folder).cortex[0].pial_mm, head.cortex[0].pial_mm, atol=1e-3
    )
    (person[1].folder / "mri/T1.mgz").write_text("/annex/objects/MD5E-s1--ab.mgz\n")
    with pytest.raises(MissingInputError, match="datalad get"):
        _ = person[1].t1


def test_electrodes_serve_as_the_head_shape(study, head, person):
    without_landmarks(study)
    expected, _ = place(study.bids, *person)
    for point in person[0]["dig"][3:]:
        point["kind"] = FIFF.FIFFV_POINT_EEG
    placement, _ = place(study.bids, *person)
    np.testing.assert_allclose(placement.fit.head_to_mri_mm, expected.fit.head_to_mri_mm, atol=1e-3)


@pytest.mark.parametrize("system", ["CTF", "ElektaNeuromag"])
def test_all_head_shapes_are_used_in_the_axes_that_they_show(study, head, person, system):
    lpa, nasion, rpa = transform(head.to_head, head.fiducials_mm)
    info = person[0].set_montage(
        mne.channels.make_dig_montage(nasion=nasion, lpa=lpa, rpa=rpa, coord_frame="head")
    )
    shape = 1000 * transform(head.to_head, head.scalp.vertices)
    shape = np.random.default_rng(0).permutation(shape[shape[:, 2] > 0])[:600]
    folder = study.bids / "sub-01/meg"
    for role, points in zip(("HEAD", "EEG"), (shape[:500], shape[500:]), strict=True):
        np.savetxt(folder / f"sub-01_acq-{role}_headshape.pos", points)
    edit_json(folder / "sub-01_coordsystem.json", MEGCoordinateSystem=system)
    (recording,) = layout.index_person(study.bids, "01")
    np.testing.assert_allclose(
        read_digitization(recording.side_files, info, Remarks()).points_mm, shape, atol=1e-3
    )


def test_landmarks_may_name_their_session_in_words():
    marks = {f"{name}-session{n}": [n, 0, 0] for n in (1, 2) for name in ("LPA", "NAS", "RPA")}
    assert voxel_landmarks({"AnatomicalLandmarkCoordinates": marks}, "02")[:, 0].tolist() == [
        2,
        2,
        2,
    ]
