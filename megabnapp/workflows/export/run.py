"""Check that an export is of the right person, image and place, and then write it whole."""

import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.derivatives import paths, replacing, store
from megabnapp.derivatives.picture import Picture, read_picture
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.errors import (
    DataError,
    MissingInputError,
    UsageError,
    about,
    listing,
    require,
    suggestion,
)
from megabnapp.io.dicom import read_series
from megabnapp.workflows.export import dicom_files
from megabnapp.workflows.export.outlines import Outline, markups, outlines_of

SEGMENTATION, BURNED, MARKUPS = "findings_seg.dcm", "burned", "targets.mrk.json"
SAME_DETAIL = 0.8  # a correlation, which FreeSurfer's correction of intensity lowers


def run_export(
    out: Path, label: str | None, dicom: Path | None, series: str | None, to: Path
) -> int:
    """Export one person's results, and return the exit code."""
    require(out, "Give the folder of megabnapp's results")
    out = out / "derivatives" if (out / "private").is_dir() else out
    _check_target(to, out, dicom)
    results = PersonResults.read(_person(out, label), CohortResults(out))
    picture = read_picture(results.anatomy)
    if picture is None:
        raise MissingInputError(
            "has no picture of the brain", "Run the participant level again", out
        )
    if not picture.own:
        raise DataError(
            f"{results.person} was analysed on the template, which is not where their brain lies",
            "Analyse them on their own T1, with --t1w, --anatomy t1w or FreeSurfer",
            out,
        )
    outlines = outlines_of(out, results, picture)
    if not any(one.place_mm or dicom for one in outlines):
        what = "finding with a place" + ", plan or resection" * bool(dicom)
        raise DataError(f"{results.person} has no {what}", "There is nothing to export", out)
    with replacing.staging(to) as stage, store.writing(to):
        if dicom:
            _write_dicom(stage, dicom, series, picture, outlines, paths.is_simulated(out))
        store.write_json(stage / MARKUPS, markups(outlines))
        for path in sorted(stage.iterdir()):
            path.rename(to / path.name)
    for number, one in enumerate(outlines, 1):
        print(f"{number}. {one.label}")
    print(f"Written to {to}, for research only.{' Its DICOM names the patient.' * bool(dicom)}")
    return 0


def _check_target(to: Path, out: Path, dicom: Path | None) -> None:
    """What names the patient must stay out of all that is shared, and nothing is overwritten."""
    for folder in (to, *to.parents):
        is_dataset = (folder / "dataset_description.json").exists()
        if is_dataset or folder == out or folder.name == "derivatives":
            fault = f"lies in {folder}, which may be shared, and the export names the patient"
            raise UsageError(fault, "Choose a --to outside of any dataset", to)
    if dicom and to.is_relative_to(dicom if dicom.is_dir() else dicom.parent):
        raise UsageError(
            "lies in the T1's folder, which is never written to", "Choose another --to", to
        )
    if present := [name for name in (SEGMENTATION, BURNED, MARKUPS) if (to / name).exists()]:
        raise UsageError(f"already has {listing(present)}", "Choose another --to", to)


def _person(out: Path, label: str | None) -> str:
    people = [path.name for path in sorted(out.glob("sub-*/")) if paths.has_results(out, path.name)]
    if not people:
        raise MissingInputError("holds no results", "Run the participant level into it first", out)
    if label is None and people[1:]:
        raise UsageError(f"has {listing(people)}", "Choose one with --participant-label", out)
    if (person := f"sub-{label}" if label else people[0]) not in people:
        raise UsageError(f"has no results of {person}", suggestion(person, people), out)
    return person


def _write_dicom(
    stage: Path,
    folder: Path,
    wanted: str | None,
    picture: Picture,
    outlines: list[Outline],
    simulated: bool,
) -> None:
    series = read_series(require(folder, "Give the folder of the T1's DICOM files"), wanted)
    image = Volume(np.asarray(series.image.dataobj), series.image.affine)
    # Both libraries warn of the source's own faults, and quote its values.
    with about(folder), warnings.catch_warnings(action="ignore"):
        _check_same_image(image, picture)
        source = dicom_files.Source.of(series.headers, image, simulated)
        masks = source.masks(outlines)
        with store.atomic(stage / SEGMENTATION) as partial:
            dicom_files.segmentation(source, outlines, masks).save_as(partial)
        for one in dicom_files.burned(source, outlines, masks):
            with store.writing(path := stage / BURNED / f"{one.InstanceNumber:04d}.dcm"):
                one.save_as(path, enforce_file_format=True)


def _check_same_image(image: Volume, picture: Picture) -> None:
    """The brain's fine detail must be the same, and be nowhere more so than at the same place."""
    inside = ndimage.binary_erosion(ndimage.binary_fill_holes(picture.grey > 0), iterations=3)
    points_mm = transform(picture.affine, np.argwhere(inside))

    def detail(values: np.ndarray) -> np.ndarray:
        volume = np.zeros(inside.shape, np.float32)
        volume[inside] = values
        return values - ndimage.uniform_filter(volume, 5)[inside] / weights

    weights = ndimage.uniform_filter(inside.astype(np.float32), 5)[inside]
    analysed = detail(picture.grey[inside])
    shifts_mm = np.vstack([np.zeros(3), 1.5 * np.eye(3), -1.5 * np.eye(3)])
    likeness = np.nan_to_num(
        [np.corrcoef(analysed, detail(image.sample(points_mm + one)))[0, 1] for one in shifts_mm]
    )
    if likeness[0] < SAME_DETAIL or likeness.argmax():
        how = (
            "the head lies elsewhere in it"
            if likeness.max() >= SAME_DETAIL
            else f"their detail correlates by {likeness[0]:.2f}"
        )
        raise DataError(
            f"is not the T1 that was analysed: {how}",
            "Give the series that the T1 was converted from, or analyse this one",
        )
