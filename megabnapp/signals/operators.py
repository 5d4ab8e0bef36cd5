"""The sensors in an Info, its SSS and SSP as matrices, and the rank of data."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megabnapp.errors import DataError

NOMINAL_NOISE = {"mag": 20e-15, "grad": 5e-13, "eeg": 1e-6}  # for MEG, MNE's ad hoc covariance
SITE_VECTOR = r"(?i)PCA-(\w+-)?v\d|\.fif ?:|autossp"
OPM = "OPM"
MIN_SENSORS = 50
MIN_RANK = 20
CLIFF = 100.0  # one variance over the next; in real MEG the ratio stays under 10
SSS_ORIGIN_M = (0.0, 0.0, 0.04)


Calibration = tuple[Path, Path]  # a Neuromag site's fine-calibration and cross-talk files


def sensor_picks(info: mne.Info) -> np.ndarray:
    """The primary MEG sensors, bad ones too; or where there are none, the EEG channels."""
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    return meg if len(meg) else mne.pick_types(info, eeg=True, exclude=[])


def is_eeg(info: mne.Info) -> bool:
    """Whether a header has no MEG sensors."""
    return not len(mne.pick_types(info, meg=True, ref_meg=False, exclude=[]))


def check_whole_head(info: mne.Info) -> None:
    """Refuse a header with too few MEG sensors."""
    count = len(mne.pick_types(info, meg=True, ref_meg=False, exclude=[]))
    if count < MIN_SENSORS:
        raise DataError(
            f"has {count} MEG sensors, and a whole-head map needs at least {MIN_SENSORS}",
            "Supply the recording with all its sensors",
        )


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


def suppression(info: mne.Info) -> str:
    """What MaxFilter has done: ``tsss``, ``sss`` or ``none``."""
    if any(record.get("max_info", {}).get("max_st") for record in info["proc_history"]):
        return "tsss"
    return "sss" if sss_rank(info) else "none"


def is_projected(info: mne.Info) -> bool:
    """Whether an SSP vector over the MEG sensors has been applied to the data."""
    sensors = {info["ch_names"][pick] for pick in sensor_picks(info)}
    return any(
        vector["active"] and sensors & set(vector["data"]["col_names"]) for vector in info["projs"]
    )


def vendor(info: mne.Info) -> str:
    """The maker of the sensors, by their coil type."""
    family = int(info["chs"][sensor_picks(info)[0]]["coil_type"]) % 2**16 // 1000
    return {3: "Neuromag", 4: "4D", 5: "CTF", 6: "KIT", 8: OPM}.get(family, "other")


def maxwell_filter(
    data: np.ndarray,
    rate: float,
    info: mne.Info,
    bads: list[str],
    calibration: Calibration | None,
    **temporal: Any,
) -> tuple[np.ndarray, int]:
    """MNE's SSS of the primary sensors' data in nominal units, and the rank that it leaves."""
    info = mne.pick_info(info, sensor_picks(info))
    if is_projected(info):
        raise DataError(
            "needs SSS, which cannot follow the projectors that were applied to it",
            "Supply it unprojected, or MaxFiltered",
        )
    bare = mne.create_info(info["ch_names"], rate, info.get_channel_types())
    for channel, original in zip(bare["chs"], info["chs"], strict=True):
        channel.update(original)
    bare["dev_head_t"] = info["dev_head_t"]
    bare["bads"] = bads
    scale = nominal_noise(info)[:, None]
    fine, cross_talk = calibration or (None, None)
    try:
        done = mne.preprocessing.maxwell_filter(
            mne.io.RawArray(data * scale, bare, verbose="error"),
            origin=SSS_ORIGIN_M,
            calibration=fine,
            cross_talk=cross_talk,
            verbose="error",
            **temporal,
        )
    except (RuntimeError, ValueError, IndexError, KeyError, OSError) as error:
        raise DataError(
            f"SSS failed ({error})",
            "Check that the calibration and cross-talk files belong to this MEG system, or supply "
            "MaxFiltered data",
        ) from error
    return done.get_data() / scale, sss_rank(done.info) or len(data)


def signal_space_separation(
    info: mne.Info, bads: list[str], calibration: Calibration | None
) -> tuple[np.ndarray, int]:
    """SSS as a matrix, which is found by filtering the identity matrix."""
    return maxwell_filter(np.eye(len(sensor_picks(info))), info["sfreq"], info, bads, calibration)


def projector(info: mne.Info, good: np.ndarray) -> tuple[np.ndarray, int]:
    """The SSP projector over the good sensors in nominal units, and the rank that it removes."""
    names = [info["ch_names"][pick] for pick in sensor_picks(info)[good]]
    vectors = []
    for projection in info["projs"]:
        # The site's own vectors describe interference that MaxFilter has since removed.
        if sss_rank(info) and not projection["active"] and is_the_sites(projection["desc"]):
            continue
        for row in projection["data"]["data"]:
            weights = dict(zip(projection["data"]["col_names"], row, strict=True))
            vector = np.array([weights.get(name, 0) for name in names], float)
            if vector.any():
                vectors.append(vector / np.linalg.norm(vector))
    if not vectors:
        return np.eye(len(names)), 0
    axes, strengths, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
    axes = axes[:, strengths > 1e-2 * strengths[0]]
    scale = nominal_noise(info)[good]
    return (np.eye(len(names)) - axes @ axes.T) * scale / scale[:, None], axes.shape[1]


def is_the_sites(name: str) -> bool:
    """Whether an SSP vector is named as the acquisition software names them, such as PCA-v1."""
    return bool(re.search(SITE_VECTOR, name)) and not re.search("(?i)ECG|EOG", name)


def measured_rank(covariance: np.ndarray, stated: int) -> int:
    """The number of dimensions that data have, which is at most the stated one.

    Data cleaned elsewhere can have lost dimensions of which the header says nothing. Those hold
    only rounding errors, so the variances fall off a cliff. Among the first few it takes a far
    higher cliff, as strong interference makes one too.
    """
    variances = np.linalg.eigvalsh(covariance)[::-1][:stated]
    variances = np.maximum(variances, 1e-15 * variances[0])
    few = MIN_RANK if stated > 2 * MIN_RANK else stated // 4
    heights = np.where(np.arange(1, len(variances)) < few, CLIFF**3, CLIFF)
    cliffs = np.flatnonzero(variances[:-1] > heights * variances[1:])
    above_floor = int((variances > 1e-6 * variances[max(stated // 2, 1) - 1]).sum())
    return min(above_floor, int(cliffs[0]) + 1 if len(cliffs) else stated)


def data_subspace(covariance: np.ndarray, rank: int) -> np.ndarray:
    """Orthonormal columns that span data of this rank."""
    return np.linalg.eigh(covariance)[1][:, -rank:]
