"""Mark the seconds of a recording that hold artefacts or look like sleep."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from megabnapp.errors import listing
from megabnapp.preprocessing.cleaning.loading import FilteredRecording
from megabnapp.preprocessing.cleaning.sleep import sleep_signs
from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.records import Stretch
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import Signal, spans
from megabnapp.step_options import PreprocessingOptions

STATE_SECONDS = 45  # muscle that lasts this long may be the waking part of a sleep recording
MUSCLE_HZ = (65, 100)
SPIKE_HZ = (8, 30)


@dataclass(frozen=True)
class SecondsQuality:
    """Arrays (n_seconds,), and the stretches that are left out with their reasons.

    Attributes
    ----------
    clean, slow
        Whether each is free of gaps and artefacts: in every band, and in the slow bands.
    asleep
        Whether it looks like sleep.
    tension
        Its level of muscle activity.
    """

    clean: np.ndarray
    slow: np.ndarray
    asleep: np.ndarray
    tension: np.ndarray
    stretches: list[Stretch]


def find_bad_seconds(
    loaded: FilteredRecording, operator: np.ndarray, options: PreprocessingOptions, remarks: Remarks
) -> SecondsQuality:
    """Screen ``operator @ sensors`` for artefacts, and for sleep unless a state was chosen."""
    signal, usable = loaded.signal, loaded.filtered.usable & ~loaded.is_loose
    operator = signal.padded(operator)
    limits, top_hz = loaded.sensors.thresholds, options.top_hz
    maybe_asleep = usable & ~loaded.jumps & options.any_state
    asleep, spindles = sleep_signs(signal, maybe_asleep, operator, limits)
    found = find_muscle_and_movement(signal, usable, usable & ~asleep, operator, top_hz, limits)
    if loaded.loose:
        remarks.warn(
            f"Electrodes are bad at times, so {loaded.is_loose.sum() // 60} of the "
            f"{len(loaded.is_loose) // 60} minutes are left out: {listing(loaded.loose)}.",
            loaded.is_loose.mean(),
        )
    tense = (found.muscle | found.fast_muscle)[usable]
    _warn_of_sleep(asleep, spindles and loaded.sensors.are_electrodes, tense, remarks)
    slow = usable & ~(loaded.jumps | loaded.switches | found.muscle | found.movement)
    if slow.sum() < usable.sum() / 2:
        remarks.note(f"Only {slow.sum()} of {usable.sum()} s are free of artefacts.")
    reasons = {
        **loaded.source.gaps,
        "dead": loaded.filtered.dead,
        "repeated": loaded.filtered.repeated,
        "loose electrode": loaded.is_loose,
        "jump": loaded.jumps,
        "coil switch": loaded.switches,
        "muscle": found.muscle & ~loaded.switches,
        "muscle, fast bands only": found.fast_muscle & slow,
        "movement": found.movement & ~loaded.switches,
        "possible sleep": asleep,
    }
    listed = [(one.start, one.stop, why) for why, mask in reasons.items() for one in spans(mask)]
    stretches = [Stretch(*entry) for entry in sorted(listed)]
    return SecondsQuality(slow & ~found.fast_muscle, slow, asleep, found.tension, stretches)


@dataclass(frozen=True)
class ArtefactSeconds:
    """Per second: the faults, and the level of muscle activity (about 1 at rest).

    `fast_muscle` is in too few electrodes to spoil the slow bands.
    """

    muscle: np.ndarray
    fast_muscle: np.ndarray
    movement: np.ndarray
    tension: np.ndarray


def find_muscle_and_movement(
    signal: Signal,
    usable: np.ndarray,
    awake: np.ndarray,
    operator: np.ndarray,
    top_hz: int,
    limits: Thresholds,
) -> ArtefactSeconds:
    """Screen the usable seconds of ``operator @ signal``, which is intact up to `top_hz`.

    Slow waves and spikes must pass. The baseline is taken from the seconds that are `awake`:
    against a baseline of sleep, every waking second would count as muscle.
    """
    muscle_hz = (min(MUSCLE_HZ[0], max(top_hz - 15, 22)), MUSCLE_HZ[1])
    spike_hz = (SPIKE_HZ[0], min(SPIKE_HZ[1], muscle_hz[0] - 2))
    # A flat-topped taper keeps slow waves out of the fast band, yet sees the ends of the second.
    ramp = np.minimum(np.arange(signal.rate) + 0.5, np.arange(signal.rate)[::-1] + 0.5)
    taper = (np.sin(np.pi / 2 * np.minimum(ramp / (0.1 * signal.rate), 1)) ** 2).astype(np.float32)
    operator = operator.astype(np.float32)
    picks = operator.argmax(axis=1) if (np.count_nonzero(operator, axis=1) == 1).all() else None

    def powers(data: np.ndarray) -> list[np.ndarray]:
        """(n_seconds, n_sensors) in the fast band, the middle one, and all."""
        spectra = fft.rfft(data * taper)[:, :, : MUSCLE_HZ[1]].view(np.float32)
        squares = (operator @ spectra if picks is None else spectra[:, picks]) ** 2
        bands = (muscle_hz, spike_hz, (0, MUSCLE_HZ[1]))
        return [squares[:, :, 2 * low : 2 * high].sum(axis=2).astype(float) for low, high in bands]

    quietest = max((limits.quietest_uv * signal.rate) ** 2 / 2, 1e-30)
    sample, every = signal.screened(usable, awake, powers)
    levels = [
        np.maximum(np.quantile(sample[0], 0.25, axis=0), quietest),
        np.maximum(np.quantile(sample[1], 0.25, axis=0), 1e-30),
        np.maximum(np.quantile(sample[2], 0.5, axis=0), 1e-30),
    ]
    tension, usual_rise, size = np.ones((3, signal.n_seconds))
    for seconds, measured in every:
        fast, middle, total = (power / level for power, level in zip(measured, levels, strict=True))
        # A spike has some fast power too, but far more in the middle band. Muscle has not.
        rise = np.where(fast > middle, fast, 1)
        tension[seconds], usual_rise[seconds] = np.quantile(rise, [0.95, 0.5], axis=1)
        size[seconds] = np.median(total, axis=1)
    tension /= np.quantile(tension[awake], 0.25)
    movement = usable & ndimage.binary_dilation((size > limits.movement) & usable)
    muscle = usable & (tension > limits.muscle)
    few = muscle & (usual_rise < limits.widespread_muscle)
    return ArtefactSeconds(muscle & ~few, few, movement, tension)


def _warn_of_sleep(asleep: np.ndarray, spindles: bool, tense: np.ndarray, remarks: Remarks) -> None:
    """Note the seconds that look `asleep`. If none do, warn of signs that all may be sleep.

    The analysis that has to use such seconds warns of that itself.
    """
    if asleep.any():
        remarks.note(
            f"{asleep.sum()} s look like sleep or drowsiness, which slows the cortex as disease "
            "does. They are left out where enough remains. To decide for yourself, mark the states "
            "in events.tsv and use --only-events."
        )
        return
    if spindles:
        remarks.warn(
            "There are bursts like sleep spindles, so this may all be sleep. Sleep slows the "
            "cortex as disease does: do not compare it with controls who were awake."
        )
    if any(len(run) >= STATE_SECONDS for run in spans(tense)):
        remarks.warn(
            f"There is muscle for {STATE_SECONDS} s on end, so the maps rest on the quieter "
            "seconds. Check that those are not sleep, and if they are, mark them so in events.tsv."
        )
