import mne
import nibabel as nib
import numpy as np
import pytest
from placing import error_mm, place
from scipy.spatial import KDTree
from support import edit_json

from megabnapp.anatomy.boundaries import extract_scalp
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import Mesh, Volume, head_frame, transform
from megabnapp.anatomy.head import Template
from megabnapp.coregistration import fitting
from megabnapp.errors import DataError, MissingInputError
from megabnapp.io.bids import layout
from megabnapp.io.meg.digitization import read_digitization
from megabnapp.io.point_files import voxel_landmarks
from megabnapp.remarks import Remarks

TO_CTF_CM = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]) / 10


@pytest.mark.slow
def test_the_real_head_shape_lands_near_the_reference(data, record_property):
    anatomy = FreeSurfer(data / "freesurfer" / "sample")
    # The saved fiducials would give the answer away, so the fit starts from the template's.
    anatomy.fiducials_mm = transform(anatomy.mni305_to_surface, Template().fiducials_mm)
    info = mne.io.read_info(
        next(data.glob("real-bids/sub-neuromag/meg/*_meg.fif")), verbose="error"
    )
    placement, _ = place(data / "real-bids", info, anatomy, "neuromag")
    reference = mne.transforms.invert_transform(mne.read_trans(anatomy.folder / "sample-trans.fif"))
    brain = nib.load(anatomy.folder / "mri/brain.mgz")
    points = transform(brain.header.get_vox2ras_tkr(), np.argwhere(brain.get_fdata())[::100])
    error = (
        1000
        * np.linalg.norm(
            placement.to_head(points) - transform(reference["trans"], points / 1000), axis=1
        ).mean()
    )
    record_property("mm from the reference", float(error))
    assert error < 7
    assert placement.quality.scalp_distance_mm < 2


@pytest.mark.slow
def test_the_extracted_scalp_follows_the_watershed_scalp(data):
    anatomy = FreeSurfer(data / "freesurfer" / "sample_ecog")
    reference = mne.read_bem_surfaces(
        data / "reference-surfaces/sample_ecog-head.fif", verbose="error"
    )[0]
    fit = fitting.Coregistration(np.eye(4), "", None)
    upper = anatomy.scalp.vertices[
        anatomy.scalp.vertices[:, 2] > anatomy.inner_skull.vertices[:, 2].mean()
    ]
    assert (
        np.percentile(
            fitting.scalp_distances(fit, upper, Mesh(1000 * reference["rr"], reference["tris"])),
            95,
        )
        < 1.5
    )
    assert KDTree(upper).query(1000 * reference["rr"][reference["rr"][:, 2].argmax()])[0] < 4
    stripped = nib.load(anatomy.folder / "mri/brainmask.mgz")
    with pytest.raises(DataError, match="no scalp"):
        extract_scalp(
            Volume(stripped.get_fdata(), stripped.header.get_vox2ras_tkr()), anatomy.inner_skull
        )


def test_landmarks_go_from_the_t1ws_voxels_to_surface_ras(study, head, person):
    edit_json(
        study.bids / "sub-01/meg/sub-01_coordsystem.json", IntendedFor="anat/long_gone_T1w.nii.gz"
    )
    placement, warnings = place(study.bids, *person)
    assert (placement.fit.route, warnings) == ("T1w landmarks", [])
    assert error_mm(placement, head) < 0.05


def test_landmarks_of_another_scan_give_way_to_the_head_shape(study, head, person):
    path = study.bids / "sub-01/anat/sub-01_T1w.nii.gz"
    image = nib.load(path)
    nib.save(
        nib.Nifti1Image(
            image.get_fdata(), nib.affines.from_matvec(np.eye(3), [0, 7, 0]) @ image.affine
        ),
        path,
    )
    placement, warnings = place(study.bids, *person)
    assert placement.fit.route == "estimated fiducials refined on the head shape"
    assert "FreeSurfer was run on another image" in warnings[0]
    assert error_mm(placement, head) < 2.5


@pytest.mark.parametrize("fault", ["swapped", "millimetres"])
def test_implausible_landmarks_are_refused(study, person, fault):
    path = study.bids / "sub-01/anat/sub-01_T1w.json"
    marks = layout.read_json(path)["AnatomicalLandmarkCoordinates"]
    marks = (
        marks | {"LPA": marks["RPA"], "RPA": marks["LPA"]}
        if fault == "swapped"
        else {k: [2 * x for x in v] for k, v in marks.items()}
    )
    edit_json(path, AnatomicalLandmarkCoordinates=marks)
    with pytest.raises(DataError, match="is plausible"):
        place(study.bids, *person)


def test_landmarks_named_for_a_session_apply_to_it_alone():
    marks = {
        f"{name}_ses-{session}": [session, place, 0]
        for session in (1, 2)
        for place, name in enumerate(["LPA", "NAS", "RPA"])
    }
    described = {"AnatomicalLandmarkCoordinates": marks}
    assert voxel_landmarks(described, "2").tolist() == [[2, 0, 0], [2, 1, 0], [2, 2, 0]]
    assert voxel_landmarks(described, "3") is None


def test_without_talairach_the_cortex_places_the_fiducials_but_not_aal(study, head, person):
    info, anatomy = person
    anatomy.talairach.unlink()
    assert "Without talairach.xfm" in place(study.bids, info, anatomy)[1][0]
    assert np.linalg.norm(anatomy.fiducials_mm - head.fiducials_mm, axis=1).max() < 3
    with pytest.raises(MissingInputError, match="talairach"):
        _ = anatomy.mni305_to_surface


def test_the_template_is_scaled_to_the_head(study, head, person):
    placement, _ = place(study.bids, person[0], Template())
    np.testing.assert_allclose(placement.fit.scale, np.diag(head.mni305_to_surface)[:3], atol=0.012)


@pytest.mark.parametrize("source", ["coordsystem", "named points", "axes alone"])
def test_ctf_landmarks_and_head_shape_are_brought_into_the_coils_frame(study, head, person, source):
    """The coils, which define the header's frame, sit 10 to 15 mm from the anatomical landmarks."""
    marks = head.fiducials_mm
    coils = marks + np.array([[0, 10, 0], [0, 0, 15], [0, 10, 0]])
    shape = head.scalp.vertices[head.scalp.vertices[:, 2] > 0][::10]
    to_coils = head_frame(coils)
    lpa, nasion, rpa = transform(to_coils, coils) / 1000
    info = person[0].set_montage(
        mne.channels.make_dig_montage(nasion=nasion, lpa=lpa, rpa=rpa, coord_frame="head")
    )

    def ctf(points):
        return (
            transform(to_coils if source == "axes alone" else head_frame(marks), points)
            @ TO_CTF_CM.T
        )

    rows = [f"{n}\t\t{x}\t{y}\t{z}" for n, (x, y, z) in enumerate(ctf(shape), 1)]
    described = {"MEGCoordinateSystem": "CTF"}
    if source == "named points":
        names = ("LPA", "Nasion", "RPA", "HPI-L", "HPI-N", "HPI-R") * 2
        rows += [
            f"{name}\t{x}\t{y}\t{z}"
            for name, (x, y, z) in zip(names, ctf(np.vstack([marks, coils] * 2)), strict=True)
        ]
    else:
        described |= {
            "AnatomicalLandmarkCoordinates": dict(
                zip(("LPA", "NAS", "RPA"), ctf(marks).tolist(), strict=True)
            )
        }
        described |= {
            "AnatomicalLandmarkCoordinateSystem": "CTF",
            "AnatomicalLandmarkCoordinateUnits": "cm",
        }
    if source == "coordsystem":
        described |= {
            "HeadCoilCoordinates": dict(
                zip(("coil2", "coil1", "coil3"), ctf(coils).tolist(), strict=True)
            ),
            "HeadCoilCoordinateUnits": "cm",
        }
    (study.bids / "sub-01/meg/sub-01_headshape.pos").write_text("\n".join([str(len(shape)), *rows]))
    sidecar = study.bids / "sub-01/meg/sub-01_coordsystem.json"
    edit_json(sidecar, **described)
    (recording,) = layout.index_person(study.bids, "01")
    found, tolerance = (
        read_digitization(recording.side_files, info, Remarks()),
        3 if source == "axes alone" else 0.01,
    )
    np.testing.assert_allclose(found.fiducials_mm, transform(to_coils, marks), atol=tolerance)
    np.testing.assert_allclose(found.points_mm, transform(to_coils, shape), atol=tolerance)

    edit_json(sidecar, DigitizedHeadPointsCoordinateUnits="mm")
    remarks = Remarks()
    again = read_digitization(recording.side_files, info, remarks)
    np.testing.assert_allclose(again.points_mm, found.points_mm)
    assert "called mm, but only cm" in remarks.notes[0]
