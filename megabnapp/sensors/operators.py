"""Interference suppression that the header calls for, as matrices over the sensors."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from megabnapp.errors import DataError

NOMINAL_NOISE = {"mag": 20e-15, "grad": 5e-13}  # T and T/m, as in MNE's ad hoc covariance
SSS_ORIGIN_M = (0.0, 0.0, 0.04)


@dataclass(frozen=True)
class Calibration:
    """A Neuromag site's files for signal-space separation."""

    fine: Path
    cross_talk: Path


def sensor_picks(info: mne.Info) -> np.ndarray:
    """The primary MEG sensors, bad ones too."""
    return mne.pick_types(info, meg=True, ref_meg=False, exclude=[])


def nominal_noise(info: mne.Info) -> np.ndarray:
    """Each primary sensor's unit of measure, which makes the sensor types comparable."""
    return np.array([NOMINAL_NOISE[kind] for kind in info.get_channel_types(sensor_picks(info))])


def sss_rank(info: mne.Info) -> int | None:
    """The number of inner components that MaxFilter kept, or None if it was not run."""
    for record in info["proc_history"]:
        sss = record.get("max_info", {}).get("sss_info", {})
        if sss.get("nfree"):
            return int(sss["nfree"])
        if sss.get("in_order"):
            return int(np.sum(sss["components"][: sss["in_order"] * (sss["in_order"] + 2)]))
    return None


def signal_space_separation(
    info: mne.Info, bads: list[str], calibration: Calibration
) -> tuple[np.ndarray, mne.Info]:
    """SSS as a matrix over the primary sensors in nominal units, and the header that it leaves."""
    info = mne.pick_info(info, sensor_picks(info))
    info["bads"] = bads
    scale = nominal_noise(info)
    # SSS is linear, so its matrix is what it makes of one unit sample per sensor.
    impulses = mne.io.RawArray(np.diag(scale), info, verbose="error").del_proj()
    try:
        done = mne.preprocessing.maxwell_filter(
            impulses,
            origin=SSS_ORIGIN_M,
            calibration=calibration.fine,
            cross_talk=calibration.cross_talk,
            verbose="error",
        )
    except (RuntimeError, ValueError, IndexError, KeyError) as error:
        raise DataError(
            f"SSS with {calibration.fine.name} and {calibration.cross_talk.name} failed ({error})",
            "Check that both files belong to this MEG system, or supply MaxFiltered data",
        ) from error
    return done.get_data() / scale[:, None], done.info


def projector(info: mne.Info, good: np.ndarray) -> tuple[np.ndarray, int]:
    """The header's SSP projector over the good sensors in nominal units, and the rank it takes."""
    names = [info["ch_names"][pick] for pick in sensor_picks(info)[good]]
    vectors = []
    for projection in info["projs"]:
        for row in projection["data"]["data"]:
            weights = dict(zip(projection["data"]["col_names"], row, strict=True))
            vector = np.array([weights.get(name, 0) for name in names], float)
            if vector.any():
                vectors.append(vector / np.linalg.norm(vector))
    if not vectors:
        return np.eye(len(names)), 0
    axes, strengths, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
    axes, scale = axes[:, strengths > 1e-2 * strengths[0]], nominal_noise(info)[good]
    return (np.eye(len(names)) - axes @ axes.T) * scale / scale[:, None], axes.shape[1]


def data_subspace(covariance: np.ndarray, rank: int) -> np.ndarray:
    """Orthonormal columns that span data of the stated rank, or fewer if the data have fewer.

    Data cleaned elsewhere can have lost dimensions of which the header says nothing.
    """
    variances, axes = np.linalg.eigh(covariance)
    floor = 1e-6 * variances[-max(rank // 2, 1)]
    return axes[:, -min(rank, int((variances > floor).sum())) :]
