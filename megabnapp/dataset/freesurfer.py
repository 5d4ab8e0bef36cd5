"""A person's anatomy from ``recon-all`` output, or the template in its place. Surface RAS, mm."""

import re
from functools import cached_property
from pathlib import Path

import mne
import nibabel as nib
import numpy as np

from megabnapp.anatomy.cortex import HEMISPHERES, Cortex, Hemisphere, matching_affine
from megabnapp.anatomy.geometry import Mesh, Volume, transform, unit
from megabnapp.anatomy.head import envelope, extract_scalp
from megabnapp.dataset import template
from megabnapp.dataset.images import open_image, read_volume
from megabnapp.dataset.text import check_size, read_text
from megabnapp.errors import DataError, about, reading, require

MAX_SURFACE_MB = 200
RERUN = "Let recon-all finish, or copy its whole output"
# FreeSurfer's own figures, from its page on coordinate systems.
MNI305_TO_152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)


class Template:
    """fsaverage, whose surface RAS is MNI305."""

    folder = None
    scanner_to_surface = mni305_to_surface = rough_mni305_to_surface = np.eye(4)

    @property
    def cortex(self) -> Cortex:
        return template.cortex()

    @cached_property
    def inner_skull(self) -> Mesh:
        return envelope(np.vstack([hemisphere.pial_mm for hemisphere in self.cortex]))

    @property
    def scalp(self) -> Mesh:
        return template.surface("head")

    @property
    def fiducials_mm(self) -> np.ndarray:
        return template.fiducials_mm()

    @property
    def grid(self) -> Volume:
        affine = np.diag([2.0, 2, 2, 1])
        affine[:3, 3] = -90, -126, -72
        return Volume(np.zeros((91, 109, 91), np.uint8), affine)


class FreeSurfer:
    """One person's folder. Each part is read when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.talairach = folder / "mri" / "transforms" / "talairach.xfm"

    @property
    def has_surfaces(self) -> bool:
        return any((self.folder / "surf").glob("?h.white"))

    @cached_property
    def cortex(self) -> Cortex:
        return self._hemisphere(HEMISPHERES[0]), self._hemisphere(HEMISPHERES[1])

    @cached_property
    def inner_skull(self) -> Mesh:
        """The envelope of the cortex; for an analysis that needs no surfaces, that of the brain."""
        if self.has_surfaces:
            return envelope(np.vstack([hemisphere.pial_mm[::3] for hemisphere in self.cortex]))
        brain = read_volume(require(self.folder / "mri" / "brain.mgz", RERUN))
        return envelope(transform(self.scanner_to_surface, brain.points_mm()[::7]))

    @cached_property
    def scalp(self) -> Mesh:
        bem = self.folder / "bem"
        for path in [*sorted(bem.glob("*-head-dense.fif")), *sorted(bem.glob("*-head.fif"))]:
            with reading(path, "a head surface"):
                surface = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")[0]
            return Mesh(1000 * surface["rr"], surface["tris"])
        if (bem / "outer_skin.surf").exists():
            return _surface(bem / "outer_skin.surf")
        with about(self._image("T1", "orig")):
            return extract_scalp(self.t1.moved(self.scanner_to_surface), self.inner_skull)

    @cached_property
    def fiducials_mm(self) -> np.ndarray:
        """LPA, nasion and RPA as saved in ``bem/``, or else the template's carried to this head."""
        for path in sorted((self.folder / "bem").glob("*fiducials.fif")):
            with reading(path, "fiducials"):
                points = sorted(
                    mne.io.read_fiducials(path, verbose="error")[0], key=lambda p: p["ident"]
                )
                return 1000 * np.array([point["r"] for point in points], float).reshape(3, 3)
        return transform(self.rough_mni305_to_surface, template.fiducials_mm())

    @cached_property
    def scanner_to_surface(self) -> np.ndarray:
        image = open_image(self._image("T1", "orig", "brain", "aseg"))
        return image.header.get_vox2ras_tkr() @ np.linalg.inv(image.affine)

    @cached_property
    def mni305_to_surface(self) -> np.ndarray:
        path = require(self.talairach, RERUN)
        text = read_text(path, "an MNI transform")
        with reading(path, "an MNI transform"):
            numbers = re.split("Linear_Transform *=", text)[1].split(";")[0].split()
            to_mni = np.vstack([np.array(numbers, float).reshape(3, 4), [0, 0, 0, 1]])
            return self.scanner_to_surface @ np.linalg.inv(to_mni)

    @cached_property
    def rough_mni305_to_surface(self) -> np.ndarray:
        """Good enough for eyes and fiducials. Some public datasets leave ``talairach.xfm`` out."""
        if self.talairach.exists() or not self.has_surfaces:
            return self.mni305_to_surface
        return matching_affine(template.cortex(), self.cortex)

    @cached_property
    def t1(self) -> Volume:
        """In scanner RAS."""
        return read_volume(self._image("T1", "orig"))

    @cached_property
    def grid(self) -> Volume:
        """The T1, or failing that another image on its voxels. In scanner RAS."""
        path = self._image("T1", "orig", "brain", "aseg")
        return self.t1 if path.stem in ("T1", "orig") else read_volume(path)

    @cached_property
    def aseg(self) -> Volume | None:
        """In scanner RAS."""
        path = self.folder / "mri" / "aseg.mgz"
        return read_volume(path) if path.exists() or path.is_symlink() else None

    def _image(self, *stems: str) -> Path:
        paths = [self.folder / "mri" / f"{stem}.mgz" for stem in stems]
        return require(next((path for path in paths if path.exists()), paths[0]), RERUN)

    def _hemisphere(self, side: str) -> Hemisphere:
        surf = self.folder / "surf"
        # FreeSurfer 7's pial is a link, which archives and Windows drives lose.
        lost = not (surf / f"{side}.pial").exists() and (surf / f"{side}.pial.T1").exists()
        white, pial, sphere = (
            _surface(surf / f"{side}.{name}")
            for name in ("white", "pial.T1" if lost else "pial", "sphere.reg")
        )
        if not len(white.vertices) == len(pial.vertices) == len(sphere.vertices):
            raise DataError(
                f"{side}.white, {side}.pial and {side}.sphere.reg differ in their vertices",
                RERUN,
                surf,
            )
        if np.median(np.linalg.norm(pial.vertices - white.vertices, axis=1)) > 6:
            raise DataError(
                f"{side}.white and {side}.pial are too far apart to be of one cortex", RERUN, surf
            )
        return Hemisphere(white.vertices, pial.vertices, unit(sphere.vertices), white.faces)


Anatomy = FreeSurfer | Template


def _surface(path: Path) -> Mesh:
    with reading(require(path, RERUN), "a FreeSurfer surface"):
        check_size(path, path.stat().st_size, MAX_SURFACE_MB)
        vertices, faces = nib.freesurfer.read_geometry(path)
        if not np.isfinite(vertices).all() or faces.max() >= len(vertices):
            raise ValueError("its vertices are damaged")
    return Mesh(vertices, faces.astype(np.int32))
