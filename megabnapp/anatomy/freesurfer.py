"""A person's anatomy from ``recon-all`` output. Surface RAS, mm."""

import re
import struct
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np

from megabnapp.anatomy import image_frames as frames
from megabnapp.anatomy import template
from megabnapp.anatomy.boundaries import depth_inside, envelope, extract_scalp
from megabnapp.anatomy.cortex import HEMISPHERES, Cortex, Hemisphere, matching_affine
from megabnapp.anatomy.geometry import Mesh, Volume, transform, unit
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.images import open_image, read_volume
from megabnapp.errors import DataError, MegabnappError, MissingInputError, about, reading, require
from megabnapp.io.folders import visible
from megabnapp.io.text import check_size, read_text

MAX_SURFACE_MB = 200
LARGEST_LINK_BYTES = 1100  # of a link that was copied as a file; images and surfaces are larger
MAX_TALAIRACH_MM = 15.0  # RMS over the cortex; a good one is about 4 mm from the surfaces
REAL_RAS_TAG = struct.pack(">ii", 2, 1)  # follows the faces of a surface in scanner RAS
RERUN = "Let recon-all finish, or copy its whole output"


class FreeSurfer(Anatomy):
    """One person's folder. Each part is read when it is first needed."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder.name)
        self.folder = folder
        self.talairach = folder / "mri" / "transforms" / "talairach.xfm"

    @property
    def has_surfaces(self) -> bool:
        return any((self.folder / "surf").glob("?h.white"))

    @cached_property
    def cortex(self) -> Cortex:
        cortex = tuple(map(self._hemisphere, HEMISPHERES))
        names = ("white", "pial")
        paths = [self._surface_file(side, name) for side in HEMISPHERES for name in names]
        flags = {_in_real_ras(path) for path in paths}
        if len(flags) > 1:
            raise DataError(
                "some surfaces are in scanner RAS (useRealRAS) and others in surface RAS",
                "Supply them as recon-all wrote them",
                self.folder / "surf",
            )
        in_scanner = flags.pop()
        if self.has_t1:
            in_scanner = frames.surfaces_in_scanner_frame(
                cortex, self.t1, self.scanner_to_surface, stated=in_scanner, remarks=self.remarks
            )
        if in_scanner:
            return tuple(hemisphere.moved(self.scanner_to_surface) for hemisphere in cortex)
        return cortex

    @property
    def has_t1(self) -> bool:
        return any(self._file(f"mri/{stem}.mgz").exists() for stem in ("T1", "orig"))

    @cached_property
    def inner_skull(self) -> Mesh:
        """The envelope of the cortex; for an analysis that needs no surfaces, that of the brain."""
        if self.has_surfaces:
            return envelope(np.vstack([hemisphere.pial_mm[::3] for hemisphere in self.cortex]))
        brain = read_volume(self._image("brain"))
        return envelope(transform(self.scanner_to_surface, brain.points_mm()[::7]))

    @cached_property
    def scalp(self) -> Mesh:
        """The one in ``bem/`` if it agrees with the cortex and the T1, or else the T1's."""
        path = self._scalp_file()
        if path is None:
            return self._scalp_from_t1()
        scalp = self._read_scalp(path)
        t1 = self.t1.moved(self.scanner_to_surface) if self.has_t1 else None
        fault = frames.scalp_fault(scalp, self.inner_skull, t1)
        if fault is None:
            return scalp
        try:
            scalp = self._scalp_from_t1()
        except MegabnappError:
            raise DataError(
                f"is not this person's scalp: {fault}", "Make it again from the whole T1", path
            ) from None
        self.remarks.warn(f"{path.name} is not used, as {fault}. The scalp is taken from the T1.")
        return scalp

    @cached_property
    def fiducials_mm(self) -> np.ndarray:
        """LPA, nasion and RPA as saved in ``bem/``, or else the template's carried to this head."""
        for path in visible(self.folder / "bem", "*fiducials.fif"):
            with reading(path, "fiducials"):
                return template.read_fiducials(path)
        return transform(self.rough_mni305_to_surface, template.fiducials_mm())

    @cached_property
    def scanner_to_surface(self) -> np.ndarray:
        image = open_image(self._image("T1", "orig", "brain", "aseg"))
        return image.header.get_vox2ras_tkr() @ np.linalg.inv(image.affine)

    @cached_property
    def mni305_to_surface(self) -> np.ndarray:
        """From ``talairach.xfm``, which is refused unless it aligns the template to this brain."""
        path = require(self.talairach, RERUN)
        text = read_text(path, "an MNI transform")
        with reading(path, "an MNI transform"):
            numbers = re.split("Linear_Transform *=", text)[1].split(";")[0].split()
            to_mni = np.vstack([np.array(numbers, float).reshape(3, 4), [0, 0, 0, 1]])
            affine = self.scanner_to_surface @ np.linalg.inv(to_mni)
        standard = np.vstack([hemisphere.white_mm[:642] for hemisphere in template.cortex()])
        if self.has_surfaces:
            offsets = transform(affine - matching_affine(template.cortex(), self.sources), standard)
            misfit = np.sqrt((offsets**2).sum(axis=1).mean())
        else:
            misfit = -depth_inside(self.inner_skull, transform(affine, standard)).min()
        if misfit > MAX_TALAIRACH_MM:
            raise DataError(
                f"lays the template {misfit:.0f} mm off this brain, so its registration failed",
                "Correct it with FreeSurfer's tkregister2, or run talairach_avi again",
                path,
            )
        return affine

    @cached_property
    def rough_mni305_to_surface(self) -> np.ndarray:
        """Good enough for eyes and fiducials. Some public datasets leave ``talairach.xfm`` out."""
        if not self.has_surfaces:
            return self.mni305_to_surface
        lead = "Without talairach.xfm,"
        if self.talairach.exists():
            try:
                return self.mni305_to_surface
            except DataError as error:
                lead = f"talairach.xfm {error.fault}. So"
        self.remarks.warn(f"{lead} eyes and fiducials are estimated from the cortex.")
        return matching_affine(template.cortex(), self.sources)

    @cached_property
    def t1(self) -> Volume:
        """In scanner RAS."""
        return read_volume(self._image("T1", "orig"))

    @cached_property
    def grid(self) -> Volume:
        """The T1, or failing that another image on its voxels. In scanner RAS."""
        return self.t1 if self.has_t1 else read_volume(self._image("T1", "brain", "aseg"))

    @cached_property
    def aseg(self) -> Volume | None:
        """In scanner RAS."""
        path = self._file("mri/aseg.mgz")
        return read_volume(path) if path.exists() or path.is_symlink() else None

    def annotation(self, side: str, name: str) -> Path:
        """Where the person's own annotation of this name would be."""
        return self._file(f"label/{side}.{name}.annot")

    def _file(self, name: str) -> Path:
        return _with_content(self.folder / name)

    def _image(self, *stems: str) -> Path:
        for stem in stems:
            if (path := self._file(f"mri/{stem}.mgz")).exists():
                return path
        return require(self._file(f"mri/{stems[0]}.mgz"), RERUN)

    def _surface_file(self, side: str, name: str) -> Path:
        """FreeSurfer 7's pial is a link to ``pial.T1`` or ``pial.T2``, which copies can lose."""
        paths = [self.folder / f"surf/{side}.{name}{tail}" for tail in ("", ".T1", ".T2")]
        whole = (path for path in paths if path.exists() and not _is_stub(path))
        return _with_content(next(whole, paths[0]))

    def _scalp_file(self) -> Path | None:
        for pattern in ("*-head-dense.fif", "*-head.fif", "outer_skin.surf"):
            for path in map(_with_content, visible(self.folder / "bem", pattern)):
                if path.exists():
                    return path
                self.remarks.note(f"The scalp {path.name} is a link to nothing, and is not used.")
        return None

    def _read_scalp(self, path: Path) -> Mesh:
        if path.suffix != ".fif":
            scalp = _surface(path)
            return scalp.moved(self.scanner_to_surface) if _in_real_ras(path) else scalp
        with reading(path, "a head surface"):
            return template.read_bem_surface(path)

    def _scalp_from_t1(self) -> Mesh:
        with about(self._image("T1", "orig")):
            return extract_scalp(self.t1.moved(self.scanner_to_surface), self.inner_skull)

    def _hemisphere(self, side: str) -> Hemisphere:
        names = ("white", "pial", "sphere.reg")
        white, pial, sphere = (_surface(self._surface_file(side, name)) for name in names)
        if not len(white.vertices) == len(pial.vertices) == len(sphere.vertices):
            fault = f"{side}.white, {side}.pial and {side}.sphere.reg differ in their vertices"
            raise DataError(fault, RERUN, self.folder / "surf")
        if np.median(np.linalg.norm(pial.vertices - white.vertices, axis=1)) > 6:
            fault = f"{side}.white and {side}.pial are too far apart to be of one cortex"
            raise DataError(fault, RERUN, self.folder / "surf")
        return Hemisphere(white.vertices, pial.vertices, unit(sphere.vertices), white.faces)


def _is_stub(path: Path) -> bool:
    return path.exists() and path.stat().st_size <= LARGEST_LINK_BYTES


def _with_content(path: Path) -> Path:
    if _is_stub(path):
        raise MissingInputError(
            "is too small: it may be a link that was copied as a file, or yet to be fetched",
            "Copy the folder again with cp -rL, or fetch the content (with DataLad: datalad get)",
            path,
        )
    return path


def _surface(path: Path) -> Mesh:
    with reading(require(path, RERUN), "a FreeSurfer surface"):
        check_size(path, path.stat().st_size, MAX_SURFACE_MB)
        vertices, faces = nib.freesurfer.read_geometry(path)
        if not np.isfinite(vertices).all() or faces.max() >= len(vertices):
            raise ValueError("its vertices are damaged")
    return Mesh(vertices, faces.astype(np.int32))


def _in_real_ras(path: Path) -> bool:
    """Whether a surface says that it is in scanner RAS, which nibabel does not tell."""
    with reading(path, "a FreeSurfer surface"), path.open("rb") as file:
        if file.read(3) != b"\xff\xff\xfe":  # only files of triangles have the tag
            return False
        file.readline()
        file.readline()
        n_vertices, n_faces = struct.unpack(">ii", file.read(8))
        file.seek(12 * (n_vertices + n_faces), 1)
        return file.read(8) == REAL_RAS_TAG
