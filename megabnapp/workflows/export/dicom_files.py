"""A DICOM Segmentation, and an MR series with outlines burned in, on a T1's own slices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import highdicom as hd
import numpy as np
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage
from scipy import ndimage

from megabnapp import __version__
from megabnapp.anatomy.geometry import Volume, on_grid
from megabnapp.anatomy.images import LPS_TO_RAS
from megabnapp.errors import DataError
from megabnapp.remarks import warn
from megabnapp.workflows.export.outlines import Outline

NAME = "megabnapp"
PURPOSE = "For research only. Not from a medical device."
FIRST_SERIES = 9000  # added to the T1's number, so as to be free in its study
# What must be there even if it is empty, and what anonymisers often drop
MAY_BE_EMPTY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyID", "StudyDate",
    "StudyTime", "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
)  # fmt: skip
# What an MR image must say of its sequence, with what stands for a T1 that does not
SEQUENCE = {
    "ScanningSequence": "RM", "SequenceVariant": "NONE", "ScanOptions": None, "EchoTime": None,
    "MRAcquisitionType": None, "RepetitionTime": None, "EchoTrainLength": None,
    "PatientPosition": None,
}  # fmt: skip


@dataclass(frozen=True)
class Source:
    """A T1's `headers`, and its `image` with the axes column, row and slice.

    `frames` are its slices from the lowest up, each as its header and the index of its frame.
    """

    headers: list[Dataset]
    frames: list[tuple[Dataset, int]]
    image: Volume
    purpose: str

    @classmethod
    def of(cls, headers: list[Dataset], image: Volume, simulated: bool) -> "Source":
        """From the headers of one even stack, and its image in any order of axes."""
        _complete(headers)
        frames = [(one, n) for one in headers for n in range(int(one.get("NumberOfFrames") or 1))]
        across, down = np.reshape(_tag(frames[0], "ImageOrientationPatient"), (2, 3)).astype(float)
        frames.sort(key=lambda one: np.cross(across, down) @ _corner(one))
        height, width = map(float, _tag(frames[0], "PixelSpacing"))
        step = (_corner(frames[-1]) - _corner(frames[0])) / (len(frames) - 1)
        affine = np.eye(4)
        affine[:3] = np.column_stack([width * across, height * down, step, _corner(frames[0])])
        shape = headers[0].Columns, headers[0].Rows, len(frames)
        grid = Volume(np.empty(shape, np.uint8), LPS_TO_RAS @ affine)
        return cls(
            headers, frames, image.resampled(grid, 0), PURPOSE + " Simulated data." * simulated
        )

    def masks(self, outlines: list[Outline]) -> np.ndarray:
        """(n_slices, n_rows, n_columns, n_outlines)."""
        return np.stack([on_grid(one.mask, self.image).data.T > 0 for one in outlines], axis=-1)

    def series(self, offset: int, title: str) -> dict[str, Any]:
        """What highdicom is told of a new series."""
        return {
            "series_instance_uid": hd.UID(),
            "series_number": FIRST_SERIES
            + 2 * int(self.headers[0].get("SeriesNumber") or 0) % 990
            + offset,
            "series_description": f"RESEARCH ONLY: {NAME} {title}",
            "manufacturer": NAME,
            "manufacturer_model_name": NAME,
            "software_versions": __version__,
        }


def _complete(headers: list[Dataset]) -> None:
    """Give the headers, which are our own copies, what highdicom needs of them."""
    first = headers[0]
    if not (first.get("StudyInstanceUID") and all(one.get("SOPInstanceUID") for one in headers)):
        raise DataError(
            "has lost its UIDs, so nothing can be tied to it", "Give the original series"
        )
    if not first.get("FrameOfReferenceUID"):
        warn("The T1 names no frame of reference, so a system may ask to fuse the export with it.")
        first.FrameOfReferenceUID = hd.UID()
    for one in headers:
        for tag in (*MAY_BE_EMPTY, "FrameOfReferenceUID", "StudyInstanceUID"):
            setattr(one, tag, first.get(tag))


def _tag(frame: tuple[Dataset, int], name: str) -> Any:
    """A frame's attribute, which an enhanced image keeps in its own or its shared groups."""
    header, index = frame
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
    items = (
        item for group in groups for macro in group if macro.VR == "SQ" for item in macro.value
    )
    return next((item.get(name) for item in items if name in item), header.get(name))


def _corner(frame: tuple[Dataset, int]) -> np.ndarray:
    return np.array(_tag(frame, "ImagePositionPatient"), float)


def segmentation(source: Source, outlines: list[Outline], masks: np.ndarray) -> Dataset:
    """A binary segment for each outline. They may overlap."""
    sources = list({id(header): header for header, _ in source.frames}.values())
    if len(sources) == 1:  # whose frames may be stored in any order
        masks = masks[np.argsort([index for _, index in source.frames])]
    made = hd.seg.Segmentation(
        sources,
        masks,
        "BINARY",
        [_segment(number, one) for number, one in enumerate(outlines, 1)],
        sop_instance_uid=hd.UID(),
        instance_number=1,
        device_serial_number="none",
        content_label="RESEARCH_ONLY",
        content_description=source.purpose,
        specific_character_set="ISO_IR 192",
        **source.series(0, "findings and plans"),
    )
    made.ContentQualification = "RESEARCH"
    return made


def _segment(number: int, outline: Outline) -> hd.seg.SegmentDescription:
    """A finding is the app's own, and a resection the user's."""
    method = hd.AlgorithmIdentificationSequence(NAME, codes.DCM.NeighborhoodAnalysis, __version__)
    made = hd.seg.SegmentDescription(
        number,
        outline.label[:64],
        codes.SCT.SpatialAndRelationalConcept,
        codes.DCM.AbnormalRegion if outline.place_mm else codes.DCM.SelectedRegion,
        "AUTOMATIC" if outline.place_mm else "MANUAL",
        method if outline.place_mm else None,
        anatomic_regions=[codes.SCT.Brain],
    )
    made.SegmentDescription = f"{outline.label}. {outline.evidence} {PURPOSE}"
    return made


def burned(source: Source, outlines: list[Outline], masks: np.ndarray) -> Iterator[Dataset]:
    """Plain MR images, also of an enhanced series. Each outline has a value above all the T1's."""
    pixels, values = _with_outlines(source.image.data.T, masks)
    legend = "; ".join(
        f"{value} = {one.label}" for value, one in zip(values, outlines, strict=True)
    )
    series, first = source.series(1, "outlines"), source.frames[0]
    # The window tells the outlines apart, unless a few bright voxels would then darken the brain.
    width = min(
        max(float(np.percentile(pixels[pixels < values[-1]][::17], 99.5)), 1) * 2, values[0]
    )
    common = {tag: _tag(first, tag) or usual for tag, usual in SEQUENCE.items()}
    if "IR" in (common["ScanningSequence"] or ""):
        common["InversionTime"] = _tag(first, "InversionTime")
    common |= {
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "DerivationDescription": f"Outlines are burned into the T1. {source.purpose}",
        "ImageComments": f"{source.purpose} Outlines by their value: {legend}",
        "BodyPartExamined": "BRAIN",
        "WindowCenter": round(width / 2),
        "WindowWidth": round(width),
        "SliceThickness": _tag(first, "SliceThickness"),
        **{tag: first[0].get(tag) for tag in ("FrameOfReferenceUID", "PositionReferenceIndicator")},
    }
    for number, (frame, plane) in enumerate(zip(source.frames, pixels, strict=True), 1):
        made = _instance(frame[0], number, series)
        place = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
        for tag, value in (common | {tag: _tag(frame, tag) for tag in place}).items():
            setattr(made, tag, value)
        made.SourceImageSequence = [_reference(*frame)]
        made.set_pixel_data(plane, "MONOCHROME2", 16, generate_instance_uid=False)
        yield made


def _instance(header: Dataset, number: int, series: dict[str, Any]) -> Dataset:
    made = hd.SOPClass(
        study_instance_uid=header.StudyInstanceUID,
        sop_instance_uid=hd.UID(),
        sop_class_uid=MRImageStorage,
        instance_number=number,
        modality="MR",
        transfer_syntax_uid=ExplicitVRLittleEndian,
        specific_character_set="ISO_IR 192",
        **series,
    )
    made.copy_patient_and_study_information(header)
    return made


def _reference(header: Dataset, index: int) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = (
        header.SOPClassUID,
        header.SOPInstanceUID,
    )
    if "NumberOfFrames" in header:
        item.ReferencedFrameNumber = index + 1
    return item


def _with_outlines(image: np.ndarray, masks: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The image in whole numbers, with each mask's outer voxels set; and the masks' values.

    The first mask is the brightest, and lies on top.
    """
    top, count = float(np.abs(image).max()), masks.shape[-1]
    if top > 16000 or (image != np.rint(image)).any():
        image, top = image * (16000 / top), 16000
    pixels, step = np.rint(image).astype(np.int16), max(int(top) // max(count, 10), 1)
    values = [int(top) + step * (count - index) for index in range(count)]
    for index in reversed(range(count)):
        for box in ndimage.find_objects(masks[..., index].astype(np.uint8)):
            mask = masks[(*box, index)]
            pixels[box][mask & ~ndimage.binary_erosion(mask)] = values[index]
    return pixels, values
