"""The limits by which cleaning decides, with the unit, meaning and origin of each.

They enter each result's fingerprint and ``qc.json``, and docs/thresholds.md is written from them.
The weights by which a component's evidence is summed are in `components`.
"""

from dataclasses import dataclass, field
from typing import Any

SIMULATED = "set on simulated recordings"
REAL = "set on real EEG"
JUDGED = "by judgement"


def _limit(value: float, unit: str, meaning: str, origin: str) -> Any:
    return field(default=value, metadata={"unit": unit, "meaning": meaning, "origin": origin})


@dataclass(frozen=True)
class Thresholds:
    """Those that both kinds of sensor have."""

    flat_below: float = _limit(
        0.05, "× the median sensor", "A sensor with less amplitude is flat", JUDGED
    )
    faulty_share: float = _limit(
        0.2, "of the seconds", "A sensor with a fault in more is bad throughout", JUDGED
    )
    most_bad_share: float = _limit(
        0.25, "of the sensors", "With more bad sensors a recording is refused", JUDGED
    )
    muscle: float = _limit(
        2.5,
        "× the quiet level",
        "Fast power in the most affected twentieth of the sensors",
        SIMULATED,
    )
    movement: float = _limit(
        16.0,
        "× the usual level",
        "Power in the median sensor, in a second with movement",
        SIMULATED,
    )
    widespread_muscle: float = _limit(
        0.0,
        "× the quiet level",
        "Fast power in the median sensor, from which muscle spoils the slow bands too",
        REAL,
    )
    quietest_uv: float = _limit(
        0.0, "µV", "The least quiet level, as a waking brain makes as much", REAL
    )
    sleep_slowing: float = _limit(
        2.5, "× the most awake fifth", "Slow over faster power, in a second that looks asleep", REAL
    )
    spindles: int = _limit(
        3, "a minute", "So many bursts at 12 to 15 Hz draw a warning of sleep", REAL
    )
    head_mm: float = _limit(
        5.0, "mm", "Seconds with the cortex further from its assumed place are left out", JUDGED
    )
    near_eyes: float = _limit(
        0.5,
        "of a field",
        "A slow component that the eyes explain so well is looked into",
        SIMULATED,
    )
    pulse_left: float = _limit(
        0.03,
        "of the variance",
        "More that follows the heart after cleaning draws a warning",
        SIMULATED,
    )
    eog_left: float = _limit(
        0.1,
        "of a sensor's slow variance",
        "More that follows the EOG after cleaning draws a warning",
        SIMULATED,
    )
    many_eyes: int = _limit(
        3,
        "components",
        "More from the eyes draw a warning, as they take orbital cortex along",
        SIMULATED,
    )
    interference_matters: float = _limit(
        0.06,
        "of a place's power",
        "Weaker interference is left alone, as removing it costs as much",
        SIMULATED,
    )
    interference_misleads: float = _limit(
        0.1, "of a place's power", "Stronger interference that is kept draws a warning", SIMULATED
    )
    skin_misleads: float = _limit(
        0.75, "of a place's power", "The same, for what one electrode alone sees", REAL
    )
    outside_fit: float = _limit(
        0.85, "of a field", "A source outside the brain must explain so much", SIMULATED
    )
    loose_fit: float = _limit(
        0.75, "of a field", "The same, for the weaker patterns of a source that is known", SIMULATED
    )
    sure_fit: float = _limit(
        0.96, "of a field", "The same, for a source to be removed before ICA", SIMULATED
    )
    could_be_brain: float = _limit(
        0.89, "of a field", "What a patch of brain explains so well is never removed", SIMULATED
    )
    unlike_brain: float = _limit(
        0.5, "of a field", "A narrow line of which no patch explains so much is removed", SIMULATED
    )
    harmonic_fit: float = _limit(
        0.75, "of a field", "The same, for a line in tune with one that is removed", SIMULATED
    )
    like_body: float = _limit(
        0.85, "of a field", "What the eyes or the heart explain so well is left to ICA", SIMULATED
    )
    all_delta: float = _limit(
        0.6, "of the power", "With more in delta, a source in the chest is no heartbeat", SIMULATED
    )
    reference_fit: float = _limit(
        0.9,
        "of a field",
        "What a reference sensor's noise explains so well is put down to it",
        SIMULATED,
    )
    clear_advantage: float = _limit(
        2.0,
        "× less unexplained than the brain",
        "A source outside that fits so much better is removed",
        SIMULATED,
    )
    close_advantage: float = _limit(
        1.2,
        "× less unexplained than the brain",
        "One that fits so much better is listed",
        SIMULATED,
    )
    skin_advantage: float = _limit(
        3.0,
        "× less unexplained than the brain",
        "The same, for one electrode's own activity, which is never removed",
        REAL,
    )


@dataclass(frozen=True)
class MegThresholds(Thresholds):
    noisy: float = _limit(
        4.0,
        "× the median sensor",
        "The amplitude that the other sensors cannot predict, in a bad one",
        SIMULATED,
    )
    glitch: float = _limit(5.0, "× its usual", "The same in one second, for a jump", SIMULATED)
    jump_sensors: int = _limit(
        4, "sensors", "A jump in so many at once is a bad second, and no bad sensor", JUDGED
    )
    noisy_reference: float = _limit(
        0.06,
        "of a band's power",
        "A reference whose noise adds so much to the sensors is replaced",
        SIMULATED,
    )


@dataclass(frozen=True)
class EegThresholds(Thresholds):
    noisy_slow: float = _limit(
        4.0,
        "× the median electrode",
        "The amplitude up to 4 Hz that the others cannot predict, in a bad one",
        REAL,
    )
    noisy_broad: float = _limit(8.0, "× the median electrode", "The same up to 30 Hz", REAL)
    noisy_alone: float = _limit(
        0.5, "of its variance", "So much of it must be unpredicted, which no focus leaves", REAL
    )
    pop: float = _limit(
        6.0, "× its usual", "The unpredicted amplitude in a second in which an electrode pops", REAL
    )
    pop_alone: float = _limit(
        0.9, "of all that is unusual", "So much of that second must be in that electrode", REAL
    )
    bridged: float = _limit(
        0.03,
        "× that of usual neighbours",
        "The variance between two electrodes that gel joins",
        REAL,
    )
    unplugged: float = _limit(
        0.95,
        "correlation",
        "Inputs so alike in every band have no electrode, if they lie far apart",
        REAL,
    )
    far_mm: float = _limit(90.0, "mm", "How far that is", REAL)
    least_agreement: float = _limit(
        0.25,
        "correlation",
        "Electrodes' likeness must follow their distance so well, or they are misread",
        REAL,
    )
    doubted_agreement: float = _limit(0.5, "correlation", "Under this there is a warning", REAL)
    swap_gain: float = _limit(
        1.2,
        "correlation × electrodes",
        "Two electrodes are swapped if exchanging them adds so much to that",
        REAL,
    )
    mended_agreement: float = _limit(
        0.7, "correlation", "After an exchange it must be this, or more is wrong", REAL
    )
    reference_agreement: float = _limit(
        0.4, "correlation", "The same for zeros in the place of a stated reference", REAL
    )
    reference_share: float = _limit(
        0.03, "of a channel's variance", "So much must the channels' mean then hold", JUDGED
    )
    open_loop: float = _limit(
        0.2, "of a channel's variance", "The most that is left around a bipolar loop", JUDGED
    )
    least_blinks: int = _limit(
        3, "blinks", "With so many, the person's own blink field replaces the model's", REAL
    )
    blink_uv: int = _limit(40, "µV", "The least height of a blink", REAL)
    blink_skewness: float = _limit(1.0, "skewness", "Blinks go one way, and slow waves both", REAL)
    blink_fit: float = _limit(
        0.7, "of a field", "So much of a blink must the model of the eyes explain", REAL
    )


MEG = MegThresholds()
EEG = EegThresholds(widespread_muscle=4.0, quietest_uv=2.5, pulse_left=0.1)
THRESHOLDS: dict[str, Thresholds] = {"meg": MEG, "eeg": EEG}
