"""Everything that is done to the sensors, as one matrix."""

from dataclasses import asdict, dataclass

import numpy as np

from megabnapp.derivatives.records import (
    CleaningQuality,
    CleaningTraces,
    ComponentQuality,
    Pattern,
    Stretch,
)
from megabnapp.derivatives.store import rounded
from megabnapp.errors import DataError
from megabnapp.features import spectra
from megabnapp.person.components import Component, Excerpt, Separation, separate
from megabnapp.person.loading import Loaded
from megabnapp.remarks import Remarks
from megabnapp.sensors import operators
from megabnapp.sensors.channels import check_enough_channels
from megabnapp.sensors.epochs import clean_windows
from megabnapp.sensors.signal import join, spans, spread
from megabnapp.sensors.stretches import Stretches, screen_stretches
from megabnapp.sources.candidates import Candidates

ICA_SECONDS = (10, 240)  # the least that is needed, and the most that is used
ICA_RATE = 200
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
    clean, tension : (n_seconds,)
        Whether each second is free of gaps and artefacts, and its level of muscle activity.
    """

    operator: np.ndarray
    removed: np.ndarray
    subspace: np.ndarray
    bad: list[str]
    clean: np.ndarray
    tension: np.ndarray
    quality: CleaningQuality
    traces: CleaningTraces


def clean(
    loaded: Loaded,
    bad: dict[str, str],
    candidates: Candidates,
    components: tuple[int, ...] | None,
    remarks: Remarks,
) -> Cleaned:
    """Leave out bad sensors and stretches, suppress interference, and remove heart and eyes.

    `components` count from 1 and replace the automatic choice; an empty tuple removes none.
    """
    n_sensors = len(loaded.sensors.names)
    check_enough_channels(bad, n_sensors)
    suppress, stated_rank = loaded.sensors.suppressor(list(bad))
    usable = loaded.filtered.usable
    stretches = screen_stretches(loaded.signal, usable, loaded.signal.padded(suppress))
    good = usable & ~(loaded.jumps | stretches.muscle | stretches.movement)
    excerpt = _excerpt(loaded, good, 4 if components == () else ICA_SECONDS[0])
    suppressed = suppress @ excerpt.covariance @ suppress.T
    rank = _true_rank(suppressed, stated_rank, remarks)

    found = separate(excerpt, suppress, rank, candidates, components)
    listed = [] if components == () else found.components
    removed = np.reshape([one.unmixing for one in listed if one.removed], (-1, n_sensors))
    operator = found.operator
    rank -= len(removed)
    subspace = operators.data_subspace(operator @ excerpt.covariance @ operator.T, rank)

    quality = CleaningQuality(
        sensors=n_sensors,
        bad_channels=bad,
        rank=rank,
        clean_seconds=int(good.sum()),
        bad_stretches=_stretches(loaded, stretches),
        ecg_channels=len(loaded.ecg),
        eog_channels=len(loaded.eog),
        beats_per_minute=found.pulse.per_minute if found.pulse else None,
        beats_from=found.pulse.origin if found.pulse else None,
        components=_described(listed, np.trace(suppressed)),
    )
    _warn_of_doubts(found, quality, len(good), remarks)
    traces = _traces(loaded, bad, operator, good, _patterns(excerpt, listed))
    return Cleaned(operator, removed, subspace, list(bad), good, stretches.tension, quality, traces)


def check_mains(cleaned: Cleaned, line_freq: int, origin: str, remarks: Remarks) -> None:
    """Catch a sidecar or header that names the wrong mains frequency, which would inflate gamma."""
    other = 110 - line_freq
    freqs = np.array(cleaned.traces.freqs)
    density = np.array(cleaned.traces.after)
    share = spectra.line_share(density, freqs, other) if freqs[-1] > other + 4 else 0
    fault = (
        f"{origin} gives mains at {line_freq} Hz, but a line at {other} Hz holds {share:.0%} of "
        "gamma power"
    )
    if share > MAX_LINE_SHARE and origin != "--line-freq":
        raise DataError(f"the {fault}", "Correct PowerLineFrequency, or pass --line-freq")
    if share > MAX_LINE_SHARE / 4:
        remarks.warn(f"The {fault}.")


def decimation(rate: int) -> int:
    """The largest step that leaves a whole rate of at least 200 Hz."""
    return max(step for step in range(1, max(rate // ICA_RATE, 1) + 1) if rate % step == 0)


def _excerpt(loaded: Loaded, good: np.ndarray, least: int) -> Excerpt:
    seconds = spread(good, ICA_SECONDS[1])
    if len(seconds) < least:
        raise DataError(
            f"only {len(seconds)} of its {len(good)} s are free of artefact, and cleaning needs "
            f"{ICA_SECONDS[0]}",
            "Leave this recording out",
        )
    signal = loaded.signal
    step = decimation(signal.rate)
    data = join(np.concatenate([data[:, :, ::step].copy() for _, data in signal.blocks(seconds)]))
    sensors = data[: len(loaded.sensors.names)]
    rate = signal.rate // step
    return Excerpt(sensors, _covariance(sensors), data[loaded.ecg], data[loaded.eog], rate)


def _covariance(data: np.ndarray) -> np.ndarray:
    """In double precision, in which a lost dimension stands out from a weak one."""
    pieces = np.array_split(data, 1 + data.shape[1] // 8000, axis=1)
    blocks = (piece.astype(np.float64) for piece in pieces)
    return np.sum([block @ block.T for block in blocks], axis=0) / data.shape[1]


def _true_rank(covariance: np.ndarray, stated: int, remarks: Remarks) -> int:
    """The data's rank, with a warning if it is far below what the header implies."""
    rank = operators.measured_rank(covariance, stated)
    fault = f"data have rank {rank}, where the header implies {stated}"
    if rank < operators.MIN_RANK:
        raise DataError(
            f"its {fault}, and a map needs at least {operators.MIN_RANK}",
            "Supply data from which fewer components were removed",
        )
    if rank < 0.75 * stated:
        remarks.warn(f"The {fault}. Dimensions were removed elsewhere; the measured rank is used.")
    return rank


def _warn_of_doubts(
    found: Separation, quality: CleaningQuality, n_seconds: int, remarks: Remarks
) -> None:
    for warning in found.warnings:
        remarks.warn(warning)
    if quality.clean_seconds < n_seconds / 2:
        remarks.warn(
            f"Only {quality.clean_seconds} of {n_seconds} s are free of gaps and artefacts."
        )
    if len(quality.bad_channels) > 0.05 * quality.sensors:
        remarks.warn(f"{len(quality.bad_channels)} of {quality.sensors} sensors are bad.")
    for part in quality.components:
        if not part.removed and part.variance > 0.15 and part.brain_fit < 0.6:
            remarks.warn(
                f"Component {part.number} holds {part.variance:.0%} of the variance and fits no "
                "single source in the brain. It is kept; if it is an artefact, list it under "
                "components in the config."
            )


def _described(components: list[Component], total_variance: float) -> list[ComponentQuality]:
    return [
        ComponentQuality(number, one.removed, one.variance / total_variance, **asdict(one.evidence))
        for number, one in enumerate(components, 1)
    ]


def _stretches(loaded: Loaded, found: Stretches) -> list[Stretch]:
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
    return [Stretch(*entry) for entry in sorted(listed)]


def _patterns(excerpt: Excerpt, components: list[Component]) -> list[Pattern]:
    """The field and first seconds of each removed component, and of the four largest others."""
    numbered = sorted(enumerate(components, 1), key=lambda pair: not pair[1].removed)
    count = 4 + sum(bool(one.removed) for one in components)
    start = excerpt.sensors[:, : 8 * excerpt.rate : 2]
    return [
        Pattern(number, rounded(excerpt.covariance @ one.unmixing), rounded(one.unmixing @ start))
        for number, one in numbered[:count]
    ]


def _traces(
    loaded: Loaded,
    bad: dict[str, str],
    operator: np.ndarray,
    good: np.ndarray,
    patterns: list[Pattern],
) -> CleaningTraces:
    is_bad = np.isin(loaded.sensors.names, list(bad))
    untouched = np.eye(len(is_bad))[~is_bad]
    return CleaningTraces(
        components=patterns,
        freqs=spectra.frequencies(loaded.signal.rate).tolist(),
        before=rounded(_mean_spectrum(loaded, untouched, loaded.filtered.usable)),
        after=rounded(_mean_spectrum(loaded, operator, good)),
        bad=is_bad.tolist(),
        planar=(loaded.sensors.types == "grad").tolist(),
    )


def _mean_spectrum(loaded: Loaded, operator: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Over the signals that `operator` mixes, from up to 30 windows."""
    starts = np.flatnonzero(clean_windows(seconds))
    if not len(starts):
        raise DataError("has no two clean seconds in a row", "Leave this recording out")
    starts = starts[:: 1 + len(starts) // 30]
    pairs = loaded.signal.read(np.column_stack([starts, starts + 1]).ravel())
    windows = spectra.window_spectra(pairs, np.arange(len(pairs) - 1) % 2 == 0)
    return spectra.power_density(windows, loaded.signal.padded(operator)).mean(axis=0)
