"""A volume written as a scanner would: its slices in no order, with a patient."""

import numpy as np
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import EnhancedMRImageStorage, ExplicitVRLittleEndian, MRImageStorage


def made(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return dataset


def write_dicom(
    folder,
    volume,
    number=3,
    description="t1_mprage",
    order=None,
    enhanced=False,
    name="S{}I{}.dcm",
    **tags,
):
    """A file for each slice in `order`; or if `enhanced`, one file with those as its frames."""
    folder.mkdir(parents=True, exist_ok=True)
    affine = np.diag([-1, -1, 1, 1]) @ volume.affine
    count = volume.data.shape[2]
    if order is None:
        order = range(count) if enhanced else np.random.default_rng(number).permutation(count)
    turned = {
        "ImageOrientationPatient": (affine[:3, :2] / volume.spacing_mm[:2])
        .T.ravel()
        .round(8)
        .tolist()
    }
    spacing = volume.spacing_mm.round(6).tolist()
    sizes = {"PixelSpacing": spacing[1::-1], "SliceThickness": spacing[2]}
    places = [
        {"ImagePositionPatient": (affine[:3] @ [0, 0, index, 1]).round(5).tolist()}
        for index in order
    ]
    planes = np.rint(volume.data.T[list(order)]).astype(np.int16)
    common = {
        "Modality": "MR",
        "StudyDate": "20210317",
        "StudyInstanceUID": "1.2.826.0.2",
        "SeriesInstanceUID": f"1.2.826.0.1.{number}",
        "SeriesNumber": number,
        "SeriesDescription": description,
        "PatientName": "Mustermann^Erika",
        "PatientBirthDate": "19640812",
    } | tags
    if enhanced:
        shared = made(
            PlaneOrientationSequence=[made(**turned)], PixelMeasuresSequence=[made(**sizes)]
        )
        frames = [made(PlanePositionSequence=[made(**one)]) for one in places]
        groups = {
            "SharedFunctionalGroupsSequence": [shared],
            "PerFrameFunctionalGroupsSequence": frames,
        }
        files = [(made(**common, **groups, SOPClassUID=EnhancedMRImageStorage), planes)]
    else:
        files = [
            (made(**common, **turned, **sizes, **place, SOPClassUID=MRImageStorage), plane)
            for place, plane in zip(places, planes, strict=True)
        ]
    for index, (dataset, pixels) in enumerate(files):
        dataset.file_meta = FileMetaDataset(made())
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        dataset.InstanceNumber = index + 1
        dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
        dataset.save_as(folder / name.format(number, index), enforce_file_format=True)
    return folder
