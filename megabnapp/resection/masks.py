"""Bring a resection mask into the pre-operative space, or propose one from the later image."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.image_frames import aligned_image, mask_to_voxels
from megabnapp.anatomy.images import MAX_MASK_ML, open_image, read_mask, read_volume
from megabnapp.anatomy.registration import register
from megabnapp.anatomy.template import MNI305_TO_152
from megabnapp.errors import DataError, MegabnappError, MissingInputError, about, listing
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.resection_files import ResectionFile
from megabnapp.io.bids.selection import is_postop
from megabnapp.io.text import read_json
from megabnapp.remarks import Remarks
from megabnapp.resection.cavity import propose_cavity
from megabnapp.step_options import SurgeryImages

NATIVE = r"(?i)t1w?|orig|anat|scanner|scanras|fsnative|native|individual|pre(op.*)?"
STANDARD = r"(?i).*(mni|icbm|fsaverage).*"
NOT_ADULT = r"(?i)infant|pa?ediatric|nihpd|neonat|child|fo?etal|cohort"


@dataclass(frozen=True)
class PlacedMask:
    """A mask in the anatomy's scanner RAS, with the post-operative image there if one was used."""

    mask: Volume
    space: str
    after: Volume | None = None


def place_mask(
    scans: SurgeryImages, file: ResectionFile, anatomy: Anatomy, remarks: Remarks
) -> PlacedMask:
    """Read a mask, and carry it from the space that it was drawn in to the anatomy's."""
    with about(file.path):
        mask = read_mask(file.path)
        space, image = _space(scans, file)
        if re.fullmatch(STANDARD, space):
            placed = PlacedMask(_to_mni305(mask, space, anatomy), space)
        elif not anatomy.is_own:
            raise DataError(
                "is not marked as in MNI space, which template anatomy needs",
                "Normalise it and name it with space-MNI152NLin2009cAsym or space-MNI305, or list "
                "the regions in a table",
            )
        elif image and space == "post-operative":
            with about(image):
                after = read_volume(image)
                if (to_voxels := mask_to_voxels(file.path, image, remarks)) is not None:
                    mask = mask.moved(after.affine @ to_voxels)
                back = np.linalg.inv(register(anatomy, after, scans, mask))
            placed = PlacedMask(mask.moved(back), space, after.moved(back))
        else:
            if image and image.exists():
                mask = mask.moved(_to_freesurfer(file, image, anatomy, remarks))
            placed = PlacedMask(mask, space)
        _check_place(placed.mask, anatomy)
    return placed


def propose_mask(
    scans: SurgeryImages, image: Path, anatomy: Anatomy
) -> tuple[PlacedMask | None, str]:
    """The cavity in a post-operative image, or None and the reason."""
    if anatomy.no_aseg:
        return None, f"cavities are n/a, as {anatomy.no_aseg}"
    if anatomy.aseg is None:
        raise MissingInputError(
            "a cavity is proposed only from FreeSurfer output with mri/aseg.mgz",
            "Supply that, or a mask",
            image,
        )
    aseg = anatomy.aseg.cropped(8)
    with about(image):
        after = read_volume(image)
        cavity = forward = None
        for _ in range(2):  # the second pass leaves the first one's cavity out of the cost
            forward = register(anatomy, after, scans, cavity, forward)
            moved = after.moved(np.linalg.inv(forward))
            found, reason = propose_cavity(aseg, moved)
            if found is None:
                return None, reason
            placed = PlacedMask(found, "proposed from the post-operative image", moved)
            cavity = found.moved(forward)
    return placed, ""


def with_later_image(
    scans: SurgeryImages, placed: PlacedMask, anatomy: Anatomy, remarks: Remarks
) -> PlacedMask:
    """Add the post-operative image, if there is one, so that the report shows the mask on both."""
    if placed.after or not anatomy.is_own or len(scans.postop) != 1:
        return placed
    try:
        with about(scans.postop[0]):
            after = read_volume(scans.postop[0])
            back = np.linalg.inv(register(anatomy, after, scans))
        return replace(placed, after=after.moved(back))
    except MegabnappError as error:
        remarks.warn(f"The mask is shown on the earlier image only: {error}")
        return placed


def _space(scans: SurgeryImages, file: ResectionFile) -> tuple[str, Path | None]:
    """``pre-operative``, ``post-operative`` or a standard space; and the T1w it was drawn on."""
    values = entities(file.path)
    described = read_json(file.sidecar) if file.sidecar.exists() else {}
    stated = values.get("space") or described.get("Space") or described.get("SpatialReference")
    reference = str(stated or "")
    if not reference or "post" in reference.lower():
        cited = str([described.get(key) for key in ("SpatialReference", "Sources", "RawSources")])
        sources = re.findall(r"sub-[^/'\"]*_T1w\.nii", cited)
        reference = sources[0] if len(set(sources)) == 1 else reference
    named = entities(Path(reference)) if "sub-" in reference else {}
    if re.fullmatch(STANDARD, named.get("space", "") if named else reference):
        return named.get("space", reference), None
    sessions = {path: entities(path).get("ses") for path in scans.every}
    later = [path for path in scans.every if is_postop(sessions[path], scans.postop_session)]
    if re.fullmatch(NATIVE, reference):
        return "pre-operative", _only_earlier(scans.every, later) if "space" in values else None
    stated_postop = not named and is_postop(reference or None, None)
    if reference and not named and not stated_postop:
        raise DataError(
            f"is in the space '{reference}', which is not known",
            "Use space-T1w, space-postop or an MNI space",
        )
    session = named.get("ses") if named else values.get("ses") or file.folder_session
    in_later_session = is_postop(session, scans.postop_session)
    if stated_postop and not in_later_session:
        images = later
    else:
        images = [path for path in scans.every if session in (None, sessions[path])]
    images = [path for path in images if entities(path) == named] or images
    if not stated_postop and not in_later_session:
        return "pre-operative", _only_earlier(images, later)
    if len(images) != 1:
        raise DataError(
            "is in post-operative space, for which there must be one T1w; found "
            f"{listing(path.name for path in images)}",
            "Name the image as SpatialReference in the mask's sidecar, or name the mask with "
            "space-T1w if it is on the pre-operative T1",
        )
    return "post-operative", images[0]


def _only_earlier(images: list[Path], later: list[Path]) -> Path | None:
    before = [path for path in images if path not in later]
    return before[0] if len(before) == 1 else None


def _to_mni305(mask: Volume, space: str, anatomy: Anatomy) -> Volume:
    if re.search(NOT_ADULT, space):
        raise DataError(
            f"is in the space {space}, which is not the adult MNI152's",
            "Supply it on the person's T1 and use --anatomy t1w, or normalise it to "
            "MNI152NLin2009cAsym",
        )
    if anatomy.is_own:
        raise DataError(
            f"is in the space {space}, but this person's own anatomy is used",
            "Supply it on the person's T1",
        )
    return mask if re.search("305|fsaverage", space) else mask.moved(np.linalg.inv(MNI305_TO_152))


def _to_freesurfer(
    file: ResectionFile, image: Path, anatomy: Anatomy, remarks: Remarks
) -> np.ndarray:
    """The map to FreeSurfer's scanner RAS of a mask that may have been drawn on the T1w `image`."""
    to_voxels = mask_to_voxels(file.path, image, remarks)
    aligned = aligned_image(image, anatomy.grid, anatomy.centre_mm, remarks)
    if aligned:
        stated = np.linalg.inv(open_image(image).affine)
        return aligned.affine @ (stated if to_voxels is None else to_voxels)
    values = entities(file.path)
    own = open_image(file.path).affine
    on_freesurfer = np.allclose(own, anatomy.grid.affine, atol=1e-3)
    # A mask with the T1w's voxels was drawn on it, whatever FreeSurfer was run on.
    on_image = to_voxels is not None and np.allclose(to_voxels @ own, np.eye(4), atol=2e-3)
    if "space" in values and (on_freesurfer or not on_image):
        return np.eye(4)
    if on_image or "ses" in values:
        raise DataError(
            f"belongs to {image.name}, which is not aligned with FreeSurfer's T1",
            "Name its session with --postop-session, or save the mask on FreeSurfer's T1 and name "
            "it with space-T1w",
        )
    if not on_freesurfer:
        remarks.warn(
            f"{image.name} is not aligned with FreeSurfer's T1. The mask is taken to be on "
            "FreeSurfer's: check it in the report."
        )
    return np.eye(4)


def _check_place(mask: Volume, anatomy: Anatomy) -> None:
    volume_ml = mask.data.sum() * mask.voxel_mm3 / 1000
    if volume_ml > MAX_MASK_ML:
        raise DataError(
            f"the mask measures {volume_ml:.0f} ml, more than a hemisphere",
            "Check that it is a mask, and not inverted",
        )
    points = transform(anatomy.scanner_to_surface, mask.points_mm())
    points = points[:: 1 + len(points) // 2000]
    # The cerebellum lies up to 4 cm below the envelope of the cortex.
    depths = [depth_inside(anatomy.inner_skull, points + np.array([0, 0, up])) for up in (0, 30)]
    outside = (np.maximum(*depths) < -8).mean()
    if outside > 0.5:
        raise DataError(
            f"{outside:.0%} of the mask lies outside the head's brain case",
            "Check that it is in the pre-operative T1's scanner space",
        )
