"""A simulated head in a helmet: fsaverage stretched, with a boundary element model.

The analysis fits spheres to an envelope of the cortex. The simulation uses fsaverage's own inner
skull and MNE's solution for it, so that the two share no head model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.boundaries import envelope
from megabnapp.anatomy.cortex import (
    HEMISPHERES,
    SOURCES_PER_HEMISPHERE,
    Cortex,
    Sources,
    place_sources,
)
from megabnapp.anatomy.geometry import Mesh, Volume, head_frame, icosphere, transform, unit
from megabnapp.channel_names import TEN_TWENTY, standard_places
from megabnapp.forward.bem import OneShell, bem_field, solve_bem
from megabnapp.forward.coils import make_coils
from megabnapp.forward.shells import Shells
from megabnapp.signals.operators import is_eeg, sensor_picks

BACKGROUND_PER_HEMISPHERE = 2562  # fsaverage4
SKULL_CONDUCTIVITY = 0.01  # not the one that the analysis assumes
ELECTRODE_ERROR_MM = 5.0
CROWN_GAP_MM = 35.0  # from the top of the skull's inside to the sensors


@dataclass(frozen=True)
class Head:
    """Anatomy in surface RAS (mm), and a header that places it under the sensors."""

    info: mne.Info
    cortex: Cortex
    inner_skull: Mesh
    mni305_to_surface: np.ndarray

    @cached_property
    def fiducials_mm(self) -> np.ndarray:
        """LPA, nasion and RPA."""
        return transform(self.mni305_to_surface, template.fiducials_mm())

    @cached_property
    def scalp(self) -> Mesh:
        """The template's skin, stretched to this head."""
        return template.surface("head").moved(self.mni305_to_surface)

    @cached_property
    def to_head(self) -> np.ndarray:
        """From surface RAS in mm to the head frame in metres."""
        return np.diag([1e-3, 1e-3, 1e-3, 1]) @ head_frame(self.fiducials_mm)

    @cached_property
    def sources(self) -> Sources:
        """A dipole at each of fsaverage5's vertices."""
        return place_sources(self.cortex, template.cortex())

    @cached_property
    def background(self) -> np.ndarray:
        """Indices of the sources that are always active."""
        every = np.flatnonzero(bundled("Lausanne68").template_labels() >= 0)
        return every[every % SOURCES_PER_HEMISPHERE < BACKGROUND_PER_HEMISPHERE]

    @cached_property
    def gain(self) -> np.ndarray:
        """Readings (n_sensors, n) of 1 A m at each of the background's sources."""
        return self.field(self.background)

    @cached_property
    def _model(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        if is_eeg(self.info):
            skull, scalp = (mesh.moved(self.to_head) for mesh in (self.inner_skull, self.scalp))
            shells = Shells(skull, scalp, SKULL_CONDUCTIVITY)
            solved = solve_bem(*shells.surfaces, conductivities=shells.conductivities)
            return partial(bem_field, self.info, solved)
        coarse = icosphere(3)
        skull = Mesh(self.inner_skull.vertices[: len(coarse.vertices)], coarse.faces)
        return OneShell(make_coils(self.info), skull.moved(self.to_head))

    @cached_property
    def _fields(self) -> dict[bytes, np.ndarray]:
        return {}

    def field(self, sources: np.ndarray) -> np.ndarray:
        """Readings (n_sensors, n) of 1 A m at each of the given sources."""
        if (key := sources.tobytes()) not in self._fields:  # EEG's solver takes seconds to start
            normals = self.sources.normals[sources] @ (1000 * self.to_head[:3, :3]).T
            places = transform(self.to_head, self.sources.positions_mm[sources])
            self._fields[key] = self._model(places, normals)
            if is_eeg(self.info):
                self._fields[key] -= self._fields[key].mean(axis=0)
        return self._fields[key].copy()

    def patch(self, centre: int, radius_mm: float) -> np.ndarray:
        """The sources within about `radius_mm` of one, along the cortex."""
        side, vertex = divmod(centre, SOURCES_PER_HEMISPHERE)
        sphere = template.cortex()[side].sphere
        # A hemisphere has the area of a sphere of about 75 mm.
        near = np.linalg.norm(sphere - sphere[vertex], axis=1) < radius_mm / 75
        return side * SOURCES_PER_HEMISPHERE + np.flatnonzero(near)

    @cached_property
    def t1(self) -> Volume:
        """A drawing of the head at 2 mm, in a scanner RAS that is 15 mm off surface RAS."""
        to_surface = np.array([[-2.0, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1]])
        data = np.zeros((128, 128, 128), np.uint8)
        for mesh, value in [
            (self.scalp, 90),
            (envelope(self.inner_skull.vertices, 5), 10),
            (self.inner_skull, 25),
            *((Mesh(side.pial_mm, side.faces), 70) for side in self.cortex),
            *((Mesh(side.white_mm, side.faces), 110) for side in self.cortex),
        ]:
            inside = _filled(mesh.moved(np.linalg.inv(to_surface)), len(data))
            data[ndimage.binary_erosion(inside) if value > 25 else inside] = value
        return Volume(data, self.surface_to_scanner @ to_surface)

    @property
    def surface_to_scanner(self) -> np.ndarray:
        """An offset between the two frames, so that confusing them shows."""
        return nib.affines.from_matvec(np.eye(3), [4.0, -11.0, 9.0])

    def write_freesurfer(self, folder: Path) -> None:
        """The few files of ``recon-all`` that the analysis reads."""
        for part in ("surf", "mri/transforms"):
            (folder / part).mkdir(parents=True, exist_ok=True)
        for side, own in zip(HEMISPHERES, self.cortex, strict=True):
            surfaces = {"white": own.white_mm, "pial": own.pial_mm, "sphere.reg": 100 * own.sphere}
            for name, points in surfaces.items():
                path = folder / "surf" / f"{side}.{name}"
                nib.freesurfer.write_geometry(path, points, own.faces, "simulated")
        nib.save(nib.MGHImage(self.t1.data, self.t1.affine), folder / "mri" / "T1.mgz")
        rows = np.linalg.inv(self.surface_to_scanner @ self.mni305_to_surface)[:3]
        numbers = "\n".join(" ".join(f"{x:.6f}" for x in row) for row in rows)
        top = "MNI Transform File\n% simulated\n\nTransform_Type = Linear;\nLinear_Transform ="
        (folder / "mri" / "transforms" / "talairach.xfm").write_text(f"{top}\n{numbers};\n")


def _filled(mesh: Mesh, size: int) -> np.ndarray:
    """The voxels of a cube that lie on a closed surface or within it. The mesh is in voxels."""
    edge = np.linalg.norm(np.diff(mesh.vertices[mesh.edges()], axis=1), axis=2).mean()
    while edge > 0.6:
        mesh, edge = mesh.subdivided(), edge / 2
    free = np.ones((size + 2,) * 3, bool)
    free[tuple(np.clip(np.rint(mesh.vertices), 0, size - 1).astype(int).T + 1)] = False
    parts = ndimage.label(free)[0]
    return (parts != parts[0, 0, 0])[1:-1, 1:-1, 1:-1]


def sensor_array(system: str, sfreq: float) -> mne.Info:
    """The header of ``ctf275`` or ``neuromag`` sensors, or of the 19 electrodes of ``eeg``."""
    if system == "eeg":
        return mne.create_info(TEN_TWENTY.split(), sfreq, "eeg")
    canonical = mne.channels.read_meg_canonical_info(system)
    info = mne.create_info(canonical["ch_names"], sfreq, canonical.get_channel_types())
    for channel, original in zip(info["chs"], canonical["chs"], strict=True):
        channel.update(loc=original["loc"].copy(), coil_type=original["coil_type"] % 2**16)
    return info


def make_head(info: mne.Info, rng: np.random.Generator) -> Head:
    """A head of random size, seated a little off centre in the helmet of `info`."""
    scale = np.diag([*rng.normal(0.94, 0.015, 3), 1])
    left, right = (hemisphere.moved(scale) for hemisphere in template.cortex())
    skull = envelope(template.surface("inner_skull-bem").moved(scale).vertices, 1)
    return seated(Head(info.copy(), (left, right), skull, scale), rng)


def seated(head: Head, rng: np.random.Generator) -> Head:
    """Set the head's position in its header; or its electrodes, each a little off its place."""
    info = head.info
    if is_eeg(info):
        places = np.array([standard_places()[name] for name in info["ch_names"]])
        outward = unit(places - places.mean(axis=0) * [1, 1, 0])
        places += ELECTRODE_ERROR_MM * unit(np.cross(outward, rng.normal(size=places.shape)))
        on_head = transform(head.to_head @ head.mni305_to_surface, places)
        named = dict(zip(info["ch_names"], on_head, strict=True))
        lpa, nasion, rpa = transform(head.to_head, head.fiducials_mm)
        info.set_montage(mne.channels.make_dig_montage(named, nasion, lpa, rpa, coord_frame="head"))
        return head
    sensors = np.array([info["chs"][pick]["loc"][:3] for pick in sensor_picks(info)])
    skull = transform(head.to_head, head.inner_skull.vertices)
    shift = (skull.min(0) + skull.max(0) - sensors.min(0) - sensors.max(0)) / 2
    shift[2] = skull[:, 2].max() + CROWN_GAP_MM / 1000 - sensors[:, 2].max()
    turn = Rotation.from_euler("xyz", rng.normal(0, 2, 3), degrees=True).as_matrix()
    shift += rng.normal(0, 0.002, 3)
    info["dev_head_t"] = mne.Transform("meg", "head", nib.affines.from_matvec(turn, shift))
    return head
