"""The frames of images, masks and surfaces, judged by what the images show."""

from contextlib import suppress
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.boundaries import Brightness, depth_inside
from megabnapp.anatomy.cortex import Cortex
from megabnapp.anatomy.geometry import Mesh, Volume, transform, unit
from megabnapp.anatomy.images import open_image, read_volume
from megabnapp.remarks import Remarks

MIN_EDGE_AGREEMENT = 0.25  # one head gives 0.6 or more, and two heads about 0
TRIAL_MM = 4.0
TRIAL_DEGREES = 4.0
CLEARLY_BETTER = 0.3  # of the contrast across the white surface, which runs from -1 to 1
MAX_SCALP_FAULT = 0.1  # the share of the scalp's upper half that may be misplaced


def are_aligned(one: Volume, other: Volume, centre_mm: np.ndarray) -> bool:
    """Whether two images show one brain in one place, around its centre.

    Their edges must agree, and no better after one image is shifted or turned a little.
    """
    rng = np.random.default_rng(0)
    offsets = unit(rng.normal(size=(4000, 3))) * 55 * rng.random((4000, 1)) ** (1 / 3)
    reference = _edges(one, centre_mm + offsets)
    steps = np.vstack([np.eye(3), -np.eye(3)])
    turns = Rotation.from_rotvec(TRIAL_DEGREES * steps, degrees=True).as_matrix()
    trials = [offsets, *(offsets + TRIAL_MM * steps[:, None]), *(offsets @ turns)]
    scores = [_edge_agreement(reference, _edges(other, centre_mm + trial)) for trial in trials]
    return bool(scores[0] > MIN_EDGE_AGREEMENT and np.argmax(scores) == 0)


def aligned_image(
    path: Path, reference: Volume, centre_mm: np.ndarray, remarks: Remarks
) -> Volume | None:
    """The image in whichever of its frames lays it on `reference`; None if neither does."""
    data = read_volume(path).data
    for number, affine in enumerate(stated_frames(path)):
        if are_aligned(reference, Volume(data, affine), centre_mm):
            if number:
                remarks.note(f"{path.name} lies on FreeSurfer's T1 by its qform, not by its sform.")
            return Volume(data, affine)
    return None


def stated_frames(path: Path) -> list[np.ndarray]:
    """An image's affine; and then its qform, if it has a sform that differs from it."""
    image = open_image(path)
    if isinstance(image, nib.Nifti1Pair) and image.header["sform_code"]:
        with suppress(ValueError):  # the qform's numbers are no rotation
            qform, code = image.get_qform(coded=True)
            corners = np.array(list(np.ndindex(2, 2, 2))) * image.shape[:3]
            if code and np.abs(transform(qform - image.affine, corners)).max() > 1:
                return [image.affine, qform]
    return [image.affine]


def mask_to_voxels(mask: Path, image: Path, remarks: Remarks) -> np.ndarray | None:
    """The map from a mask's millimetres to the voxels of an image that it was drawn on.

    Viewers save a mask with the image's sform or with its qform, and sometimes crop it. Its grid
    tells which. The result is None if it is on the image's grid in neither frame.
    """
    own = stated_frames(mask)
    theirs = stated_frames(image)
    for cropped, frame in product((False, True), own):
        fitting = [one for one in theirs if _same_voxels(frame, one, cropped)]
        if len(fitting) == 1:
            if fitting[0] is not theirs[0] or frame is not own[0]:
                remarks.warn(
                    f"The qform and sform of {image.name} or its mask differ. The mask is placed "
                    "by the image's voxels, on which it was drawn."
                )
            return np.linalg.inv(fitting[0]) @ frame @ np.linalg.inv(own[0])
    if len(own) > 1 or len(theirs) > 1:
        remarks.warn(
            f"The qform and sform of {(mask if len(own) > 1 else image).name} differ, and nothing "
            "shows in which the mask was drawn. The sform is used: check the mask in the report."
        )
    return None


def surfaces_in_scanner_frame(
    cortex: Cortex, t1: Volume, to_surface: np.ndarray, *, stated: bool, remarks: Remarks
) -> bool:
    """Whether surfaces are in scanner RAS rather than in surface RAS. `t1` is in scanner RAS."""
    contrast = {True: _contrast(cortex, t1), False: _contrast(cortex, t1.moved(to_surface))}
    header_is_wrong = contrast[not stated] > contrast[stated] + CLEARLY_BETTER
    scanner = not stated if header_is_wrong else stated
    if scanner or stated:
        frame = "scanner" if scanner else "surface"
        basis = "the T1 shows, against their header" if header_is_wrong else "their header says"
        remarks.note(f"FreeSurfer's surfaces are read in {frame} RAS, as {basis}.")
    if contrast[scanner] < CLEARLY_BETTER:
        remarks.warn("FreeSurfer's surfaces do not follow the grey and white matter of its T1.")
    return scanner


def scalp_fault(scalp: Mesh, inner_skull: Mesh, t1: Volume | None) -> str | None:
    """Why a supplied scalp cannot be this person's, or None. All are in surface RAS."""
    centre = inner_skull.vertices.mean(0)
    upper = scalp.vertices[scalp.vertices[:, 2] > centre[2] + 15]
    upper = upper[:: 1 + len(upper) // 1500]
    if len(upper) < 20 or (depth_inside(inner_skull, upper) > 0).mean() > MAX_SCALP_FAULT / 2:
        return "it cuts into the brain case"
    if t1 is None:
        return None
    levels = Brightness(t1, inner_skull)
    if levels.bright_background:
        return None

    def meets_tissue(offsets_mm: np.ndarray) -> np.ndarray:
        points = upper[:, None] + unit(upper - centre)[:, None] * offsets_mm[:, None]
        return (t1.sample(points) > levels.tissue).sum(axis=1) >= 2

    if meets_tissue(np.arange(5.0, 25)).mean() > MAX_SCALP_FAULT:
        return "it lies under the skin that the T1 shows"
    on_skin = meets_tissue(np.arange(-7.0, 3))
    if levels.shows_scalp and (~on_skin).mean() > 2 * MAX_SCALP_FAULT:
        return "it lies off the skin that the T1 shows"
    return None


def _edges(image: Volume, points_mm: np.ndarray) -> np.ndarray:
    """The gradient at each point, over 3 mm. The strongest are capped, so that none dominates."""
    steps = 1.5 * np.eye(3)
    gradients = image.sample(points_mm[:, None] + steps) - image.sample(points_mm[:, None] - steps)
    sizes = np.linalg.norm(gradients, axis=1, keepdims=True)
    return unit(gradients) * np.minimum(sizes, np.percentile(sizes, 95))


def _edge_agreement(one: np.ndarray, other: np.ndarray) -> float:
    """1 if edges are parallel, whatever their contrast, and 0 if they meet as by chance."""
    weights = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    if not weights.any():
        return 0.0
    cosines = (unit(one) * unit(other)).sum(axis=1)
    return float(1.5 * np.average(cosines**2, weights=weights) - 0.5)


def _same_voxels(one: np.ndarray, other: np.ndarray, cropped: bool) -> bool:
    """Whether two affines give one grid; if `cropped`, in any order of axes and from any corner."""
    between = np.linalg.inv(other) @ one
    if not cropped:
        return np.allclose(between, np.eye(4), atol=2e-3)
    whole = np.rint(between)
    return np.allclose(between, whole, atol=2e-3) and np.abs(whole[:3, :3]).sum() == 3


def _contrast(cortex: Cortex, t1: Volume) -> float:
    """How surely the image is brighter under the white surface than at the pial one."""
    white = np.vstack([hemisphere.white_mm[::20] for hemisphere in cortex])
    pial = np.vstack([hemisphere.pial_mm[::20] for hemisphere in cortex])
    return float(np.sign(t1.sample(white - 1.5 * unit(pial - white)) - t1.sample(pial)).mean())
