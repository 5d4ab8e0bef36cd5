"""Everything that is done to the sensors, as one matrix."""

from dataclasses import asdict, dataclass
from typing import Any

import mne
import numpy as np

from megabnapp.anatomy.geometry import Mesh
from megabnapp.dataset.sidecars import channel_key
from megabnapp.errors import DataError, MissingInputError
from megabnapp.features import spectra
from megabnapp.remarks import Remarks
from megabnapp.sensors import operators
from megabnapp.sensors.channels import check_enough_channels
from megabnapp.sensors.epochs import clean_windows
from megabnapp.sensors.operators import Calibration
from megabnapp.sensors.signal import Signal, join, spans, spread
from megabnapp.sensors.stretches import Stretches, screen_stretches
from megabnapp.sources.candidates import make_candidates
from megabnapp.sources.coils import Coils
from megabnapp.subject.components import Component, Excerpt, separate
from megabnapp.subject.reading import Loaded

ICA_SECONDS = (10, 240)  # the least that is needed, and the most that is used
ICA_RATE = 200
NOISE_RIDGE = 0.1
MAX_ROOM_DEFICIT = 2  # dimensions; MaxFilter keeps a few more or fewer with the head position
MAX_LINE_SHARE = 0.2


@dataclass(frozen=True)
class Cleaned:
    """How to clean a loaded recording.

    Attributes
    ----------
    operator : (k, n_sensors)
        Bad channels, SSS, SSP and ICA in one.
    removed : (n_removed, n_sensors)
        Gives the time courses of the components that were removed.
    subspace : (k, rank)
        Spans the cleaned data.
    clean : (n_seconds,)
        Seconds free of gaps and artefacts.
    """

    operator: np.ndarray
    removed: np.ndarray
    subspace: np.ndarray
    bad: list[str]
    clean: np.ndarray
    tension: np.ndarray
    quality: dict[str, Any]
    drawing: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class Geometry:
    """The sensors, the skull and the eyes, in the head frame."""

    coils: Coils
    inner_skull: Mesh
    eyes: np.ndarray


def needs_sss(info: mne.Info, calibration: Calibration | None) -> bool:
    """Whether the data were recorded with active shielding and are still raw."""
    if not info.get("maxshield") or operators.sss_rank(info):
        return False
    if calibration is None:
        raise MissingInputError(
            "was recorded with MaxShield, which distorts the field until SSS is applied",
            "Add the acq-calibration_meg.dat and acq-crosstalk_meg.fif files, or supply "
            "MaxFiltered data",
        )
    return True


def clean(
    loaded: Loaded,
    bad: dict[str, str],
    geometry: Geometry,
    calibration: Calibration | None,
    *,
    components: tuple[int, ...] | None,
) -> Cleaned:
    """`components` count from 1 and replace the automatic choice; an empty tuple skips ICA."""
    info, signal, usable = loaded.info, loaded.filtered.signals[0], loaded.filtered.usable
    check_enough_channels(bad, len(loaded.sensors))
    suppress, rank = _suppression(info, loaded.sensors, list(bad), calibration)
    stretches = screen_stretches(signal, usable, padded(suppress, signal))
    good = usable & ~(loaded.jumps | stretches.muscle | stretches.movement)
    sample = spread(good, ICA_SECONDS[1])
    if len(sample) < (4 if components == () else ICA_SECONDS[0]):
        raise DataError(
            f"only {len(sample)} of its {len(good)} s are free of artefact, and cleaning needs "
            f"{ICA_SECONDS[0]}",
            "Leave this recording out",
        )
    excerpt = _excerpt(loaded, sample)
    covariance = excerpt.covariance
    rank, lost = _true_rank(suppress @ covariance @ suppress.T, rank)
    rivals = make_candidates(
        geometry.coils, geometry.inner_skull, geometry.eyes, operators.nominal_noise(info)
    )
    found = separate(excerpt, suppress, rank, rivals, components)
    operator = found.operator
    listed = [] if components == () else found.components
    removed = np.reshape([one.unmixing for one in listed if one.removed], (-1, len(covariance)))
    rank -= len(removed)
    total = np.trace(suppress @ covariance @ suppress.T)

    subspace = operators.data_subspace(operator @ covariance @ operator.T, rank)
    quality = {
        "sensors": len(loaded.sensors),
        "bad_channels": bad,
        "rank": subspace.shape[1],
        "clean_seconds": int(good.sum()),
        "bad_stretches": _stretches(loaded, stretches),
        "ecg_channels": len(loaded.ecg),
        "eog_channels": len(loaded.eog),
        "beats_per_minute": found.pulse and found.pulse.per_minute,
        "beats_from": found.pulse and found.pulse.origin,
        "components": [
            {"number": number, "removed": one.removed, "variance": one.variance / total}
            | asdict(one.evidence)
            for number, one in enumerate(listed, 1)
        ],
    }
    drawing = {
        "components": _patterns(excerpt, listed),
        **_spectra(loaded, bad, operator, good),
        "bad": [name in bad for name in loaded.sensors],
    }
    drawing["planar"] = [
        kind == "grad" for kind in info.get_channel_types(operators.sensor_picks(info))
    ]
    return Cleaned(
        operator,
        removed,
        subspace,
        list(bad),
        good,
        stretches.tension,
        quality,
        drawing,
        lost + found.warnings,
    )


def _true_rank(covariance: np.ndarray, stated: int) -> tuple[int, list[str]]:
    """The data's rank, with a warning if it is far below what the header implies."""
    rank = operators.measured_rank(covariance, stated)
    fault = f"data have rank {rank}, where the header implies {stated}"
    if rank < operators.MIN_RANK:
        raise DataError(
            f"its {fault}, and a map needs at least {operators.MIN_RANK}",
            "Supply data from which fewer components were removed",
        )
    lost = f"The {fault}. Dimensions were removed elsewhere; the measured rank is used."
    return rank, [lost] if rank < 0.75 * stated else []


def _excerpt(loaded: Loaded, seconds: np.ndarray) -> Excerpt:
    signal = loaded.filtered.signals[0]
    step = decimation(signal.rate)
    data = join(np.concatenate([data[:, :, ::step].copy() for _, data in signal.blocks(seconds)]))
    sensors = data[: len(loaded.sensors)]
    return Excerpt(
        sensors, _covariance(sensors), data[loaded.ecg], data[loaded.eog], signal.rate // step
    )


def _patterns(excerpt: Excerpt, components: list[Component]) -> list[dict[str, Any]]:
    """The field and first seconds of each removed component, and of the four largest others."""
    numbered = sorted(enumerate(components, 1), key=lambda pair: not pair[1].removed)
    count = 4 + sum(bool(one.removed) for one in components)
    return [
        {
            "number": number,
            "field": excerpt.covariance @ one.unmixing,
            "course": one.unmixing @ excerpt.sensors[:, : 8 * excerpt.rate : 2],
        }
        for number, one in numbered[:count]
    ]


def room_covariance(
    room: Loaded, loaded: Loaded, cleaned: Cleaned, calibration: Calibration | None
) -> np.ndarray:
    """The empty room's covariance (k, k) after the recording's own cleaning."""
    index = {channel_key(name): row for row, name in enumerate(room.sensors)}
    needed = [name for name in loaded.sensors if name not in cleaned.bad]
    if absent := [name for name in needed if channel_key(name) not in index]:
        raise DataError(
            f"the empty room lacks {len(absent)} sensors, such as {absent[0]}",
            "Use one from the same system",
        )
    seconds = spread(room.filtered.usable & ~room.jumps, ICA_SECONDS[1])
    if len(seconds) < ICA_SECONDS[0]:
        raise DataError(
            f"the empty room has {len(seconds)} clean seconds, and {ICA_SECONDS[0]} are needed",
            "Use a longer one",
        )
    covariance = room.filtered.signals[0].covariance(seconds)[: len(index), : len(index)]
    if operators.sss_rank(room.info) and not operators.sss_rank(loaded.info):
        raise DataError(
            "the empty room is MaxFiltered and the recording is not",
            "Supply both in the same state",
        )
    if operators.sss_rank(loaded.info) and not operators.sss_rank(room.info):
        if calibration is None:
            raise MissingInputError(
                "the recording is MaxFiltered and its empty room is not",
                "Supply a MaxFiltered empty room, or the acq-calibration and acq-crosstalk files",
            )
        placed = room.info.copy()
        placed["dev_head_t"] = loaded.info["dev_head_t"]
        sss = operators.signal_space_separation(placed, list(room.bad), calibration)[0]
        covariance = sss @ covariance @ sss.T
    order = [index.get(channel_key(name), 0) for name in loaded.sensors]
    covariance = covariance[np.ix_(order, order)]
    _check_room_rank(cleaned.operator @ covariance @ cleaned.operator.T, cleaned.subspace)
    types = np.array(loaded.info.get_channel_types(operators.sensor_picks(loaded.info)))
    level = {kind: np.median(np.diag(covariance)[types == kind]) for kind in set(types)}
    covariance = covariance + NOISE_RIDGE * np.diag([level[kind] for kind in types])
    return cleaned.operator @ covariance @ cleaned.operator.T


def _check_room_rank(covariance: np.ndarray, subspace: np.ndarray) -> None:
    """A dimension without noise would get all the weight, so the room must have the data's."""
    needed = subspace.shape[1]
    rank = operators.measured_rank(subspace.T @ covariance @ subspace, needed)
    if rank < needed - MAX_ROOM_DEFICIT:
        raise DataError(
            f"its cleaned data have rank {needed}, but its empty room has only rank {rank}",
            "MaxFilter the room with the recording's head position and settings (in MNE: "
            "maxwell_filter_prepare_emptyroom), or use --noise identity for the whole cohort",
        )


def check_mains(cleaned: Cleaned, line_freq: int, origin: str, remarks: Remarks) -> None:
    """Catch a sidecar or header that names the wrong mains frequency, which would inflate gamma."""
    other = 110 - line_freq
    freqs, density = cleaned.drawing["freqs"], cleaned.drawing["after"]
    share = spectra.line_share(density, freqs, other) if freqs[-1] > other + 4 else 0
    fault = (
        f"{origin} gives mains at {line_freq} Hz, but a line at {other} Hz holds {share:.0%} of "
        "gamma power"
    )
    if share > MAX_LINE_SHARE and origin != "--line-freq":
        raise DataError(f"the {fault}", "Correct PowerLineFrequency, or pass --line-freq")
    if share > MAX_LINE_SHARE / 4:
        remarks.warn(f"The {fault}.")


def doubts(cleaned: Cleaned) -> list[str]:
    """What a person should look at before trusting the result."""
    quality, found = cleaned.quality, list(cleaned.warnings)
    if cleaned.clean.mean() < 0.5:
        found.append(
            f"Only {cleaned.clean.sum()} of {len(cleaned.clean)} s are free of gaps and artefacts."
        )
    if len(cleaned.bad) > 0.05 * quality["sensors"]:
        found.append(f"{len(cleaned.bad)} of {quality['sensors']} sensors are bad.")
    return found + [
        f"Component {part['number']} holds {part['variance']:.0%} of the variance and fits no "
        "single source in the brain. It is kept; if it is an artefact, list it under components "
        "in the config."
        for part in quality["components"]
        if not part["removed"] and part["variance"] > 0.15 and part["brain_fit"] < 0.6
    ]


def padded(operator: np.ndarray, signal: Signal) -> np.ndarray:
    """An operator over the sensors, with zeros for the signal's ECG and EOG rows."""
    return np.pad(operator, ((0, 0), (0, signal.n_channels - operator.shape[1]))).astype(np.float32)


def decimation(rate: int) -> int:
    """The largest step that leaves a whole rate of at least 200 Hz."""
    return max(step for step in range(1, max(rate // ICA_RATE, 1) + 1) if rate % step == 0)


def _suppression(
    info: mne.Info, sensors: list[str], bad: list[str], calibration: Calibration | None
) -> tuple[np.ndarray, int]:
    if needs_sss(info, calibration):
        return operators.signal_space_separation(info, bad, calibration)
    good = np.array([name not in bad for name in sensors])
    projector, lost = operators.projector(info, good)
    return projector @ np.eye(len(sensors))[good], min(
        operators.sss_rank(info) or len(good), good.sum()
    ) - lost


def _covariance(data: np.ndarray) -> np.ndarray:
    """In double precision, in which a lost dimension stands out from a weak one."""
    blocks = (
        block.astype(np.float64)
        for block in np.array_split(data, 1 + data.shape[1] // 8000, axis=1)
    )
    return np.sum([block @ block.T for block in blocks], axis=0) / data.shape[1]


def _stretches(loaded: Loaded, found: Stretches) -> list[dict[str, Any]]:
    reasons = {
        **loaded.gaps,
        "dead": loaded.filtered.dead,
        "jump": loaded.jumps,
        "muscle": found.muscle,
        "movement": found.movement,
    }
    listed = [
        (span.start, span.stop, reason) for reason, mask in reasons.items() for span in spans(mask)
    ]
    return [dict(zip(("start", "stop", "reason"), entry, strict=True)) for entry in sorted(listed)]


def _spectra(
    loaded: Loaded, bad: dict[str, str], operator: np.ndarray, good: np.ndarray
) -> dict[str, np.ndarray]:
    """The sensors' mean spectrum before and after cleaning, from up to 30 windows each."""
    signal = loaded.filtered.signals[0]
    untouched = np.eye(len(loaded.sensors))[[name not in bad for name in loaded.sensors]]
    drawn = {"freqs": spectra.frequencies(signal.rate)}
    for name, matrix, seconds in (
        ("before", untouched, loaded.filtered.usable),
        ("after", operator, good),
    ):
        starts = np.flatnonzero(clean_windows(seconds))
        if not len(starts):
            raise DataError("has no two clean seconds in a row", "Leave this recording out")
        starts = starts[:: 1 + len(starts) // 30]
        pairs = signal.read(np.column_stack([starts, starts + 1]).ravel())
        windows = spectra.window_spectra(pairs, np.arange(len(pairs) - 1) % 2 == 0)
        drawn[name] = spectra.power_density(windows, padded(matrix, signal)).mean(axis=0)
    return drawn
