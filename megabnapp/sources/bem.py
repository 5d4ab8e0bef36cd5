"""MEG's single-shell boundary element model, and the fields in any, by MNE. Head frame, metres."""

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.anatomy.geometry import Mesh
from megabnapp.errors import DataError


def solve_bem(inner_skull: Mesh) -> mne.bem.ConductorModel:
    """Solve the model for a closed inner skull."""
    surface = {
        "id": FIFF.FIFFV_BEM_SURF_ID_BRAIN,
        "sigma": 0.3,
        "coord_frame": FIFF.FIFFV_COORD_MRI,
        "rr": np.array(inner_skull.vertices, float),
        "tris": np.array(inner_skull.faces),
        "np": len(inner_skull.vertices),
        "ntri": len(inner_skull.faces),
    }
    return mne.make_bem_solution(
        [mne.surface.complete_surface_info(surface, verbose="error")], verbose="error"
    )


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
        raise DataError(
            f"{len(positions) - forward['nsource']} sources lie outside the inner skull",
            "Check that the white surfaces lie within the pial surfaces",
        )
    free = forward["sol"]["data"].reshape(-1, len(positions), 3)
    return np.einsum("csk,sk->cs", free, moments).astype(np.float32)
