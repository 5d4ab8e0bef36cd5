"""Boundary element models, and the fields in them. Head frame, metres."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp import threads
from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh
from megabnapp.errors import DataError
from megabnapp.forward.coils import Coils
from megabnapp.forward.collocation import outer_solution
from megabnapp.forward.spheres import unbounded_field

LAYERS = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)


class OneShell:
    """The single-layer BEM of MEG. It gives the same fields as `bem_field`, faster.

    A field is the dipole's own and that of the volume currents. Those act as a dipole at each
    vertex of the skull, pointing inwards and as strong as the potential there (Geselowitz, 1970).
    """

    def __init__(self, coils: Coils, inner_skull: Mesh) -> None:
        self._coils = coils
        self._skull = inner_skull
        of_vertices = unbounded_field(coils, inner_skull.vertices, -inner_skull.vertex_vectors())
        self._of_potentials = (of_vertices @ outer_solution([inner_skull], [1])).astype(np.float32)

    def __call__(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Readings (n_sensors, n_dipoles) of current dipoles."""
        if n_outside := int((depth_inside(self._skull, positions) < 0).sum()):
            raise _outside(n_outside)

        def block(start: int) -> np.ndarray:
            at = positions[start : start + 256]
            along = moments[start : start + 256]
            potentials = unbounded_potentials(self._skull.vertices, at, along).astype(np.float32)
            return unbounded_field(self._coils, at, along) + self._of_potentials @ potentials

        return np.hstack(threads.each(block, range(0, len(positions), 256))).astype(np.float32)


def solve_bem(*layers: Mesh, conductivities: Sequence[float] = (0.3,)) -> mne.bem.ConductorModel:
    """MNE's model of closed surfaces: the inner skull, or scalp, outer and inner skull."""
    surfaces = [
        {
            "id": kind,
            "sigma": sigma,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": np.array(mesh.vertices, float),
            "tris": np.array(mesh.faces),
            "np": len(mesh.vertices),
            "ntri": len(mesh.faces),
        }
        for mesh, kind, sigma in zip(layers, LAYERS[-len(layers) :], conductivities, strict=True)
    ]
    with mne.use_log_level("error"):
        return mne.make_bem_solution(list(map(mne.surface.complete_surface_info, surfaces)))


def bem_field(
    info: mne.Info, model: mne.bem.ConductorModel, positions: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """Readings (n_sensors, n_dipoles) of current dipoles, at the compensation grade of `info`."""
    space = mne.setup_volume_source_space(pos={"rr": positions, "nn": moments}, verbose="error")
    forward = mne.make_forward_solution(
        info,
        mne.Transform("head", "mri"),
        space,
        model,
        eeg=not {"mag", "grad"} & set(info.get_channel_types()),
        ignore_ref=not info.compensation_grade,
        verbose="error",
    )
    if forward["nsource"] != len(positions):
        raise _outside(len(positions) - forward["nsource"])
    free = forward["sol"]["data"].reshape(-1, len(positions), 3)
    return np.einsum("csk,sk->cs", free, moments).astype(np.float32)


def unbounded_potentials(
    points: np.ndarray, positions: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """Potentials (n_points, n_dipoles) in an infinite medium, times 4 pi its conductivity."""
    points, ones = np.c_[points, np.ones_like(points[:, 0])], np.ones_like(positions[:, 0])
    lifted = np.c_[points, (points[:, :3] ** 2).sum(axis=1)]
    squares = lifted @ np.c_[-2 * positions, (positions**2).sum(axis=1), ones].T
    along = points @ np.c_[moments, -(positions * moments).sum(axis=1)].T
    squares *= np.sqrt(squares)
    along /= squares
    return along


def _outside(count: int) -> DataError:
    return DataError(
        f"{count} sources lie outside the inner skull",
        "Check that the white surfaces lie within the pial surfaces",
    )
