"""The noise covariance of an empty room, cleaned as its recording is."""

import numpy as np

from megabnapp.channel_names import channel_key
from megabnapp.errors import DataError, MissingInputError, about
from megabnapp.preprocessing.cleaning.bad_sensors import median_by_type
from megabnapp.preprocessing.cleaning.clean import ICA_SECONDS, Cleaning
from megabnapp.preprocessing.cleaning.loading import FilteredRecording, load
from megabnapp.preprocessing.meg import Meg
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.filtering import PASS_BAND_HZ, check_bandwidth
from megabnapp.signals.operators import measured_rank, signal_space_separation, sss_rank
from megabnapp.signals.signal import spread

MEASURED_HZ = (1.0, 80.0)
RIDGE = 0.1
MAX_DEFICIT = 2  # dimensions; MaxFilter keeps a few more or fewer with the head position


def load_room(room: Recording, sensors: Sensors, remarks: Remarks) -> FilteredRecording:
    """Read and filter an empty room, in the same state as a recording's `sensors`."""
    with about(room.path):
        check_bandwidth(room.raw.info, MEASURED_HZ)
        return load(room, Meg.of_room(room, sensors.compensation_grade), [PASS_BAND_HZ], remarks)


def also_bad(room: FilteredRecording, loaded: FilteredRecording) -> dict[str, str]:
    """The recording's sensors that are bad in the room, with that reason."""
    broken = set(map(channel_key, room.bad))
    names = [name for name in loaded.sensors.names if channel_key(name) in broken]
    return dict.fromkeys(names, "bad in the empty room")


def noise_covariance(
    room: FilteredRecording, loaded: FilteredRecording, cleaned: Cleaning
) -> np.ndarray:
    """The room's covariance (k, k) after the recording's own cleaning."""
    order = _rows_in_room(room, loaded.sensors.names, cleaned.bad)
    seconds = spread(room.filtered.usable & ~(room.jumps | room.switches), ICA_SECONDS[1])
    if len(seconds) < ICA_SECONDS[0]:
        raise DataError(
            f"the empty room has {len(seconds)} clean seconds, and {ICA_SECONDS[0]} are needed",
            "Use a longer one",
        )
    operator = _matching_sss(room, loaded)[order]
    n_sensors = operator.shape[1]
    covariance = operator @ room.signal.covariance(seconds)[:n_sensors, :n_sensors] @ operator.T
    _check_rank(cleaned.operator @ covariance @ cleaned.operator.T, cleaned.subspace)
    covariance += RIDGE * np.diag(median_by_type(np.diag(covariance), loaded.sensors.types))
    return cleaned.operator @ covariance @ cleaned.operator.T


def _matching_sss(room: FilteredRecording, loaded: FilteredRecording) -> np.ndarray:
    """The matrix that gives the room the SSS that the recording has had, if the room lacks it."""
    info, calibration = loaded.sensors.info, loaded.source.calibration
    if bool(sss_rank(info)) == bool(sss_rank(room.sensors.info)):
        return np.eye(len(room.sensors.names))
    if not sss_rank(info):
        raise DataError(
            "the empty room is MaxFiltered and the recording is not",
            "Supply both in the same state",
        )
    if calibration is None:
        raise MissingInputError(
            "the recording is MaxFiltered and its empty room is not",
            "Supply a MaxFiltered empty room, or the acq-calibration and acq-crosstalk files",
        )
    placed = room.sensors.info.copy()
    placed["dev_head_t"] = info["dev_head_t"]
    return signal_space_separation(placed, list(room.bad), calibration)[0]


def _rows_in_room(room: FilteredRecording, names: list[str], bad: list[str]) -> list[int]:
    index = {channel_key(name): row for row, name in enumerate(room.sensors.names)}
    if absent := [name for name in names if name not in bad and channel_key(name) not in index]:
        raise DataError(
            f"the empty room lacks {len(absent)} sensors, such as {absent[0]}",
            "Use one from the same system",
        )
    return [index.get(channel_key(name), 0) for name in names]


def _check_rank(covariance: np.ndarray, subspace: np.ndarray) -> None:
    """A dimension without noise would get all the weight, so the room must have the data's."""
    needed = subspace.shape[1]
    rank = measured_rank(subspace.T @ covariance @ subspace, needed)
    if rank < needed - MAX_DEFICIT:
        raise DataError(
            f"its cleaned data have rank {needed}, but its empty room has only rank {rank}",
            "MaxFilter the room with the recording's head position and settings (in MNE: "
            "maxwell_filter_prepare_emptyroom), or use --noise identity for the whole cohort",
        )
