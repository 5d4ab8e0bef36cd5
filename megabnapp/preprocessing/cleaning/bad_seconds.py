"""Mark the seconds of a recording that hold artefacts or look like sleep."""

from dataclasses import dataclass

import numpy as np

from megabnapp.errors import listing
from megabnapp.preprocessing.cleaning.loading import FilteredRecording
from megabnapp.preprocessing.cleaning.muscle import find_muscle_and_movement
from megabnapp.preprocessing.cleaning.sleep import sleep_signs
from megabnapp.records import Stretch
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import spans
from megabnapp.step_options import PreprocessingOptions

STATE_SECONDS = 45  # muscle that lasts so long may be wake, beside sleep that was not noticed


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
    _warn_of_loose_electrodes(loaded, remarks)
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


def _warn_of_loose_electrodes(loaded: FilteredRecording, remarks: Remarks) -> None:
    if loaded.loose:
        remarks.warn(
            f"Electrodes are bad at times, so {loaded.is_loose.sum() // 60} of the "
            f"{len(loaded.is_loose) // 60} minutes are left out: {listing(loaded.loose)}.",
            loaded.is_loose.mean(),
        )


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
    if any(one.stop - one.start >= STATE_SECONDS for one in spans(tense)):
        remarks.warn(
            f"There is muscle for {STATE_SECONDS} s on end, so the maps rest on the quieter "
            "seconds. Check that those are not sleep, and if they are, mark them so in events.tsv."
        )
