"""Boundary element models, which MNE solves, and the fields in them. Head frame, metres."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.distance import cdist

from megabnapp import threads
from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh
from megabnapp.errors import DataError
from megabnapp.forward.coils import Coils
from megabnapp.forward.spheres import MU0_OVER_4PI

LAYERS = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)


class OneShell:
    """The single-layer BEM of MEG. It gives the same fields as `bem_field`, faster.

    A field is the dipole's own and that of the volume currents. Those act as a dipole at each
    vertex of the skull, pointing inwards and as strong as the potential there (Geselowitz, 1970).
    """

    def __init__(self, coils: Coils, inner_skull: Mesh) -> None:
        self._coils = coils
        self._skull = inner_skull
        self._integration = MU0_OVER_4PI * coils.integration
        of_vertices = self._own_field(inner_skull.vertices, -inner_skull.vertex_vectors())
        solution = solve_bem(inner_skull)["solution"]
        self._of_potentials = (of_vertices @ solution / (2 * np.pi)).astype(np.float32)

    def __call__(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Readings (n_sensors, n_dipoles) of current dipoles."""
        if n_outside := int((depth_inside(self._skull, positions) < 0).sum()):
            raise _outside(n_outside)

        def block(start: int) -> np.ndarray:
            at = positions[start : start + 256]
            along = moments[start : start + 256]
            towards = self._skull.vertices @ along.T - (at * along).sum(axis=1)
            potentials = towards / _cubed_distances(self._skull.vertices, at)
            return self._own_field(at, along) + self._of_potentials @ potentials.astype(np.float32)

        return np.hstack(threads.each(block, range(0, len(positions), 256))).astype(np.float32)

    def _own_field(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        coils = self._coils
        crossed = np.cross(coils.positions, coils.normals) @ moments.T
        crossed -= coils.normals @ np.cross(moments, positions).T
        at_points = crossed / _cubed_distances(coils.positions, positions)
        return self._integration @ at_points


def solve_bem(*layers: Mesh, conductivities: Sequence[float] = (0.3,)) -> mne.bem.ConductorModel:
    """Solve the model for closed surfaces: the inner skull, or scalp, outer and inner skull."""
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


def _cubed_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squares = cdist(first, second, "sqeuclidean")
    return squares * np.sqrt(squares)


def _outside(count: int) -> DataError:
    return DataError(
        f"{count} sources lie outside the inner skull",
        "Check that the white surfaces lie within the pial surfaces",
    )
