"""The viewer of three linked planes, and the still slices that stand in for it on paper.

The viewer is brainsprite, from the installed nilearn. It takes a volume as one image, a *sprite*,
in which the sagittal slices lie side by side.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw
from scipy import ndimage

from megabnapp.anatomy.template import shipped
from megabnapp.derivatives.picture import Picture
from megabnapp.records import Dipole
from megabnapp.report.parts.brain_map import data_uri
from megabnapp.report.parts.page import Layer, Page

COLUMNS = 10  # of a sprite
LEVELS = 32
COLOURS = "autumn"  # the highest values are the brightest, as the brain is dark
OPACITY = 0.85
ZOOM = 3  # of a still slice
OUTLINE = (60, 190, 255)
CROSS_HAIR = (80, 230, 140)
AVERAGE, SINGLE = "#00e5ff", "#ff5cf0"  # dipoles, as in viewer.js
CONTACT, NEAR_VOXELS = "#00a86b", 2  # a plane shows the contacts that are so near to it
EDGES = (("back", "front"), ("L", "R"), ("L", "R"))


Voxels = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Viewer:
    """What the template is given. `scene` is for ``viewer.js``; `still` is for no finding."""

    own: bool
    scene: dict[str, object]
    sprite: str
    layers: list[dict[str, object]]
    still: str | None
    script: str


def make_viewer(page: Page, layers: list[Layer], masks: dict[str, np.ndarray]) -> Viewer:
    """Draw the layers on the brain. The stills outline the first of the `masks`."""
    picture = page.picture
    assert picture is not None
    mask = next(iter(masks.values()), np.zeros(picture.grey.shape, bool))
    layers = [replace(one, scale=replace(one.scale, name=COLOURS)) for one in layers]
    start = np.argwhere(mask if mask.any() else picture.grey).mean(0).astype(int).tolist()
    has_finding = bool(layers) and layers[0].is_finding
    drawn = [
        _draw(picture, one, mask, page.places.get(one.through, start), page.contacts)
        for one in layers
    ]
    scene = {
        "shape": picture.grey.shape,
        "affine": picture.affine,
        "start": page.places.get(layers[0].through, start) if has_finding else start,
        "places": page.places,
        "dipoles": {one.name: _in_voxels(picture, one.dipoles) for one in layers if one.dipoles},
        "contacts": page.contacts,
        "outlines": [_outline(name, one) for name, one in masks.items()],
    }
    nothing = np.zeros_like(picture.grey)
    return Viewer(
        own=bool(picture.own),
        scene=scene,
        sprite=data_uri(Image.fromarray(_sprite(picture.grey)), "JPEG", quality=88),
        layers=drawn,
        still=None
        if has_finding
        else _still(picture, nothing, np.zeros((1, 3)), mask, start, contacts=page.contacts),
        script=shipped("nilearn", "_assets/js/brainsprite.min.js").read_text(),
    )


def _draw(
    picture: Picture, layer: Layer, mask: np.ndarray, through: list[int], contacts: Voxels
) -> dict:
    """The layer with its sprite, and with still slices if it has a finding."""
    scale = layer.scale
    shares = np.clip((np.nan_to_num(layer.values) - scale.low) / (scale.high - scale.low), 0, 1)
    levels = np.where(layer.values >= layer.least, 1 + np.rint((LEVELS - 1) * shares), 0)
    levels = picture.painted(levels.astype(np.uint8))
    colours = colormaps[scale.name](np.r_[0, np.linspace(0, 1, LEVELS)], bytes=True)[:, :3]
    sprite = Image.fromarray(_sprite(levels))
    sprite.putpalette(colours.tobytes())
    image = data_uri(sprite, "PNG", transparency=0, compress_level=3)
    still = (
        _still(picture, levels, colours, mask, through, contacts=contacts)
        if layer.is_finding and not layer.extra
        else None
    )
    return {"layer": layer, "sprite": image, "still": still}


def dipole_planes(picture: Picture, dipoles: Sequence[Dipole]) -> str:
    """The three planes through the first dipole, with all of them projected onto each."""
    marks = _in_voxels(picture, dipoles)
    through = np.rint(marks[0].at).astype(int).clip(0, np.subtract(picture.grey.shape, 1))
    nothing = np.zeros_like(picture.grey)
    return _still(picture, nothing, np.zeros((1, 3)), nothing > 0, through.tolist(), marks)


class Pin(NamedTuple):
    """A dipole in voxels: its place, the tip of its direction, and an average's radius."""

    at: list[float]
    tip: list[float]
    radius: float


def _in_voxels(picture: Picture, dipoles: Sequence[Dipole]) -> list[Pin]:
    pins = []
    for one in dipoles:
        tip_mm = one.at_mm + np.multiply(one.direction, 20 if one.radius_mm else 8)
        at, tip = picture.voxels_at(np.array([one.at_mm, tip_mm])).round(1).tolist()
        pins.append(Pin(at, tip, round(one.radius_mm / float(picture.affine[0, 0]), 1)))
    return pins


def _on_plane(plane: Image.Image, axis: int, voxel: Sequence[float]) -> tuple[float, float]:
    across, up = ZOOM * (np.delete(voxel, axis) + 0.5)
    return across, plane.height - up


def _draw_pins(plane: Image.Image, axis: int, pins: Sequence[Pin]) -> None:
    pen = ImageDraw.Draw(plane)
    for pin in reversed(pins):
        at, tip = _on_plane(plane, axis, pin.at), _on_plane(plane, axis, pin.tip)
        colour, width = (AVERAGE, 3) if pin.radius else (SINGLE, 1)
        pen.line([*at, *tip], colour, width)
        pen.circle(at, 2 * width, colour)
        if pin.radius:
            pen.circle(at, ZOOM * pin.radius, outline=colour, width=2)


def _sprite(volume: np.ndarray) -> np.ndarray:
    padded = np.pad(volume, [(0, -len(volume) % COLUMNS), (0, 0), (0, 0)])
    _, wide, high = volume.shape
    tiles = padded[:, :, ::-1].reshape(-1, COLUMNS, wide, high)
    return tiles.transpose(0, 3, 1, 2).reshape(-1, COLUMNS * wide)


def _outline(name: str, mask: np.ndarray) -> dict[str, object]:
    """The box around a resection, with a bit per voxel in C order."""
    (box,) = ndimage.find_objects(mask.view(np.uint8))
    bits = base64.b64encode(np.packbits(mask[box]).tobytes()).decode()
    corner = [part.start for part in box]
    return {"name": name, "corner": corner, "shape": mask[box].shape, "bits": bits}


def _still(
    picture: Picture,
    levels: np.ndarray,
    colours: np.ndarray,
    mask: np.ndarray,
    through: list[int],
    pins: Sequence[Pin] = (),
    contacts: Voxels = (),
) -> str:
    """The three planes through a voxel, side by side."""
    planes = []
    for axis, index in enumerate(through):
        grey, level, cut = (
            one.take(index, axis).T[::-1].repeat(ZOOM, 0).repeat(ZOOM, 1)
            for one in (picture.grey, levels, mask)
        )
        grey = ndimage.uniform_filter(grey, ZOOM)[..., None]
        coloured = OPACITY * colours[level] + (1 - OPACITY) * grey
        pixels = np.where(level[..., None] > 0, coloured, grey).astype(np.uint8)
        pixels[cut & ~ndimage.minimum_filter(cut, 5)] = OUTLINE
        across, up = (ZOOM * through[other] + 1 for other in range(3) if other != axis)
        if not pins:
            pixels[-1 - up, ::3] = pixels[::3, across] = CROSS_HAIR
        planes.append(Image.fromarray(pixels))
        _draw_pins(planes[-1], axis, pins)
        for one in (one for one in contacts if abs(one[axis] - index) <= NEAR_VOXELS):
            ImageDraw.Draw(planes[-1]).circle(_on_plane(planes[-1], axis, one), 4, CONTACT, "white")
    return data_uri(_side_by_side(planes), "JPEG", quality=85, subsampling=0)


def _side_by_side(planes: list[Image.Image]) -> Image.Image:
    height = max(plane.height for plane in planes)
    whole = Image.new("RGB", (sum(plane.width for plane in planes), height))
    pen = ImageDraw.Draw(whole)
    left = 0
    for plane, (first, last) in zip(planes, EDGES, strict=True):
        whole.paste(plane, (left, (height - plane.height) // 2))
        pen.text((left + 12, height - 8), first, "white", anchor="ld", font_size=20)
        left += plane.width
        pen.text((left - 12, height - 8), last, "white", anchor="rd", font_size=20)
    return whole
