"""The limits by which cleaning decides, with the unit, meaning and origin of each.

They enter each result's fingerprint and ``qc.json``.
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
    """The thresholds that MEG and EEG share."""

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
        0.0, "µV", "The floor of the quiet level: an awake brain makes this much", REAL
    )
    disconnected_uv: float = _limit(
        0.0, "µV", "Five seconds with less at 2 to 15 Hz in the median electrode are dead", REAL
    )
    sleep_slowing: float = _limit(
        2.5, "× the most awake fifth", "Slow over faster power, in a second that looks asleep", REAL
    )
    spindles: int = _limit(
        3, "a minute", "This many bursts at 12 to 15 Hz give a warning of sleep", REAL
    )
    head_mm: float = _limit(
        5.0, "mm", "Seconds with the cortex further from its assumed place are left out", JUDGED
    )
    near_eyes: float = _limit(
        0.5,
        "of a field",
        "Slow components that the eyes fit this well are tested further",
        SIMULATED,
    )
    pulse_left: float = _limit(
        0.03,
        "of the variance",
        "Warn if more is locked to the heartbeat after cleaning",
        SIMULATED,
    )
    eog_left: float = _limit(
        0.1,
        "of a sensor's slow variance",
        "Warn if more is explained by the EOG after cleaning",
        SIMULATED,
    )
    many_eyes: int = _limit(
        3,
        "components",
        "Warn if more ocular ones are removed, as orbital cortex loses signal",
        SIMULATED,
    )
    interference_matters: float = _limit(
        0.06,
        "of a place's power",
        "Weaker interference is left alone, as removing it costs as much",
        SIMULATED,
    )
    interference_misleads: float = _limit(
        0.1, "of a place's power", "Warn of stronger interference that is kept", SIMULATED
    )
    skin_misleads: float = _limit(
        0.75, "of a place's power", "The same, for what one electrode alone sees", REAL
    )
    outside_fit: float = _limit(
        0.85, "of a field", "The least fit of a source outside the brain", SIMULATED
    )
    loose_fit: float = _limit(
        0.75, "of a field", "The same, for the weaker patterns of a source that is known", SIMULATED
    )
    sure_fit: float = _limit(
        0.96, "of a field", "The same, for a source to be removed before ICA", SIMULATED
    )
    could_be_brain: float = _limit(
        0.89, "of a field", "A pattern that the brain fits this well is never removed", SIMULATED
    )
    unlike_brain: float = _limit(
        0.5, "of a field", "A narrow line that the brain fits worse is removed", SIMULATED
    )
    harmonic_fit: float = _limit(
        0.75, "of a field", "The same, for a harmonic of a line that is removed", SIMULATED
    )
    like_body: float = _limit(
        0.85, "of a field", "What the eyes or the heart fit this well is left to ICA", SIMULATED
    )
    all_delta: float = _limit(
        0.6, "of the power", "With more in delta, a source in the chest is no heartbeat", SIMULATED
    )
    reference_fit: float = _limit(
        0.9,
        "of a field",
        "A pattern that a reference sensor's noise fits this well is named after it",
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
        "A source outside that fits so much better is listed",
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
        0.5,
        "of its variance",
        "The least that is unpredicted in a noisy one; a focus leaves less",
        REAL,
    )
    pop: float = _limit(
        6.0, "× its usual", "The unpredicted amplitude in a second in which an electrode pops", REAL
    )
    pop_alone: float = _limit(
        0.9, "of all that is unusual", "The least share of a pop that is in its own electrode", REAL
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
        "Distant inputs that correlate more in every band are unplugged",
        REAL,
    )
    far_mm: float = _limit(90.0, "mm", "The least distance of such inputs", REAL)
    least_agreement: float = _limit(
        0.25,
        "correlation",
        "The least agreement of electrodes' correlations with their distances",
        REAL,
    )
    doubted_agreement: float = _limit(0.5, "correlation", "Warn if the agreement is lower", REAL)
    swap_gain: float = _limit(
        1.2,
        "correlation × electrodes",
        "Two electrodes are swapped if exchanging them raises the agreement so much",
        REAL,
    )
    mended_agreement: float = _limit(
        0.7, "correlation", "The least agreement after such an exchange", REAL
    )
    reference_agreement: float = _limit(
        0.4, "correlation", "The least agreement of a stated reference, added as zeros", REAL
    )
    reference_share: float = _limit(
        0.03, "of a channel's variance", "The least that the channels' mean must then hold", JUDGED
    )
    open_loop: float = _limit(
        0.2, "of a channel's variance", "The most that is left around a bipolar loop", JUDGED
    )
    least_blinks: int = _limit(
        3, "blinks", "With so many, the person's own blink field replaces the model's", REAL
    )
    blink_uv: int = _limit(40, "µV", "The least height of a blink", REAL)
    blink_skewness: float = _limit(
        1.0, "skewness", "The least of blinks; slow waves are symmetric", REAL
    )
    blink_fit: float = _limit(0.7, "of a field", "The least fit of the eye model to a blink", REAL)


MEG = MegThresholds()
EEG = EegThresholds(widespread_muscle=4.0, quietest_uv=2.5, disconnected_uv=1.2, pulse_left=0.1)
THRESHOLDS: dict[str, Thresholds] = {"meg": MEG, "eeg": EEG}
