"""DICOM series, against the volumes that they were written from."""

import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_files import write_dicom
from hypothesis import given
from hypothesis import strategies as st
from pydicom.uid import DeflatedExplicitVRLittleEndian, RLELossless
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.errors import MegabnappError
from megabnapp.io.dicom import read_series
from megabnapp.workflows.patient.images import read_t1


@pytest.fixture
def volume(rng):
    axes = Rotation.from_euler("xyz", [80, 10, -95], degrees=True).as_matrix() * [0.9, 1.1, 2]
    return Volume(rng.integers(1, 900, (9, 8, 14)), nib.affines.from_matvec(axes, [60, -90, 20]))


def assert_in_place(image, volume):
    places = transform(volume.affine, np.argwhere(volume.data))
    found = Volume(image.get_fdata(), image.affine).sample(places)
    np.testing.assert_allclose(found, volume.data.ravel(), atol=0.5)


@pytest.mark.parametrize("enhanced", [False, True])
@pytest.mark.parametrize("hand", [1, -1])
def test_every_voxel_is_where_it_was(tmp_path, volume, hand, enhanced):
    volume = Volume(volume.data, volume.affine @ np.diag([1, 1, hand, 1]))
    assert_in_place(read_series(write_dicom(tmp_path, volume, enhanced=enhanced)).image, volume)


@pytest.mark.parametrize("enhanced", [False, True])
@given(order=st.permutations(range(14)), lost=st.booleans())
def test_slices_out_of_order_are_sorted_or_refused_and_a_lost_one_is_refused(
    tmp_path_factory, enhanced, order, lost
):
    volume = Volume(np.arange(1, 1009).reshape(9, 8, 14), np.diag([1.0, 1, 2, 1]))
    order = [one for one in order if not (lost and one == 5)]
    folder = write_dicom(tmp_path_factory.mktemp("dicom"), volume, order=order, enhanced=enhanced)
    try:
        image = read_series(folder).image
    except MegabnappError as error:
        assert (lost or enhanced, "missing, repeated, out of order" in error.fault) == (True, True)  # noqa: PT017
    else:
        assert not lost
        assert_in_place(image, volume)


@pytest.mark.parametrize("syntax", [RLELossless, DeflatedExplicitVRLittleEndian])
def test_compressed_slices_as_an_anonymiser_leaves_them(tmp_path, volume, syntax):
    for number, path in enumerate(write_dicom(tmp_path, volume).iterdir()):
        header = pydicom.dcmread(path)
        del header.InstanceNumber, header.SliceThickness
        header.StudyInstanceUID, header.StudyTime = f"1.2.{number}", f"1000{number:02d}"
        if syntax.is_compressed:
            header.compress(syntax)
        header.file_meta.TransferSyntaxUID = syntax
        header.save_as(path)
    assert_in_place(read_series(tmp_path).image, volume)


def test_a_planning_image_is_left_out(tmp_path, volume):
    write_dicom(
        tmp_path, Volume(volume.data, volume.affine[:, [2, 1, 0, 3]]), order=[4], name="plan"
    )
    assert_in_place(read_series(write_dicom(tmp_path, volume)).image, volume)


def test_a_discs_index_and_a_slice_named_as_analyzes_stand_for_their_folder(tmp_path, volume):
    write_dicom(tmp_path / "DICOM", volume, name="{}-{}.img")
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    for path in (tmp_path / "DICOMDIR", tmp_path / "DICOM/3-0.img"):
        image, stated = read_t1(path, None)
        assert_in_place(image, volume)
        assert (stated.name, stated.born) == ("Mustermann^Erika", "19640812")


def test_several_series_are_listed_and_a_lost_slice_is_refused(tmp_path, volume):
    write_dicom(tmp_path / "a", volume)
    write_dicom(tmp_path / "b", volume, 12, "flair", order=[*range(5), *range(6, 14)])
    (tmp_path / "README.TXT").write_text("A viewer's file")
    with pytest.raises(MegabnappError, match=r"3  t1_mprage, 14 slices\s+12  flair, 13 slices"):
        read_series(tmp_path)
    assert read_series(tmp_path, "3").image.shape == volume.data.shape
    with pytest.raises(MegabnappError, match="some are missing"):
        read_series(tmp_path, "FLAIR")


def test_a_file_stands_for_its_folder_only_if_it_is_dicom(tmp_path, volume):
    write_dicom(tmp_path, volume)
    assert read_series(next(tmp_path.iterdir())).image.shape == volume.data.shape
    (tmp_path / "t1.mnc").write_text("no DICOM")
    with pytest.raises(MegabnappError, match="holds no DICOM image"):
        read_series(tmp_path / "t1.mnc")
