"""Everything that is done to the sensors, as one matrix."""

from dataclasses import asdict, dataclass

import numpy as np

from megabnapp.errors import DataError
from megabnapp.forward.candidates import CandidateSources
from megabnapp.preprocessing.cleaning import cleaning_traces, interference, time_courses
from megabnapp.preprocessing.cleaning.bad_seconds import SecondsQuality, find_bad_seconds
from megabnapp.preprocessing.cleaning.bad_sensors import check_enough_channels
from megabnapp.preprocessing.cleaning.heart_and_eyes import (
    CHOSEN,
    CleanExcerpt,
    Component,
    HeartAndEyes,
    remove_heart_and_eyes,
)
from megabnapp.preprocessing.cleaning.interference import AnalysedRange, InterferencePattern
from megabnapp.preprocessing.cleaning.loading import FilteredRecording
from megabnapp.preprocessing.cleaning.narrow_lines import FineSpectra
from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.records import CleaningQuality, CleaningTraces, ComponentQuality, InterferenceTraces
from megabnapp.remarks import Remarks
from megabnapp.signals import operators, spectra
from megabnapp.signals.bands import advised_top
from megabnapp.signals.bandwidth import hidden_edge, slow_level_db
from megabnapp.signals.preview import SubtractedInterference
from megabnapp.signals.signal import spread
from megabnapp.step_options import PreprocessingOptions

ICA_SECONDS = (10, 240)  # the least that is needed, and the most that is used
ICA_RATE = 200
MAX_LINE_SHARE = 0.2
HIGH_PASS_DB = (-1.0, -6.0, -12.0)  # slow levels that draw a note, a warning and a refusal


@dataclass(frozen=True)
class Cleaning:
    """How to clean a loaded recording.

    Attributes
    ----------
    operator : (k, n_sensors)
        Bad channels, SSS, SSP, ICA and the removal of interference in one.
    removed : (n_removed, n_sensors)
        Gives the time courses of the components that were removed.
    subspace : (k, rank)
        Spans the cleaned data.
    seconds
        What each second can be used for.
    stored_rank
        The rank of the good sensors before any of this.
    edge_hz
        Where a low-pass filter shows in the spectrum, if one does.
    """

    operator: np.ndarray
    removed: np.ndarray
    subspace: np.ndarray
    bad: list[str]
    seconds: SecondsQuality
    quality: CleaningQuality
    traces: CleaningTraces
    stored_rank: int
    edge_hz: float | None


@dataclass(frozen=True)
class _Removal:
    operator: np.ndarray
    removed: list[np.ndarray]
    separation: HeartAndEyes
    patterns: list[InterferencePattern]
    shown: list[InterferenceTraces]


def clean(
    loaded: FilteredRecording,
    bad: dict[str, str],
    candidates: CandidateSources,
    analysed: AnalysedRange,
    chosen: PreprocessingOptions,
    remarks: Remarks,
) -> Cleaning:
    """Leave out bad sensors and stretches, and remove heart, eyes and interference.

    What the user has `chosen` replaces the automatic choice; an empty tuple removes nothing.
    """
    n_sensors = len(loaded.sensors.names)
    limits = loaded.sensors.thresholds
    check_enough_channels(bad, n_sensors, limits)
    suppress, stated_rank = loaded.sensors.suppressor(list(bad))
    is_good = ~np.isin(loaded.sensors.names, list(bad))
    # Electrodes are stored against their median. Against the average, one's muscle is in all.
    screened = np.eye(n_sensors)[is_good] if loaded.sensors.are_electrodes else suppress
    seconds = find_bad_seconds(
        loaded, screened, analysed.top_hz, remarks, any_state=chosen.any_state
    )
    # Short of seconds without any muscle, those that serve the slow bands do for cleaning too.
    good = seconds.clean if seconds.clean.sum() >= 2 * ICA_SECONDS[0] else seconds.slow
    excerpt = _excerpt(loaded, good, 4 if chosen.components == () else ICA_SECONDS[0])
    suppressed = suppress @ excerpt.covariance @ suppress.T
    least_rank = loaded.sensors.least_rank
    rank = _true_rank(suppressed, stated_rank, least_rank, remarks)

    _check_novel(excerpt, suppress, rank)
    removal = _remove_artefacts(
        excerpt, suppress, rank, candidates, analysed, chosen, remarks, limits
    )
    _check_left(rank, len(removal.removed), least_rank)
    found = removal.separation
    listed = [] if chosen.components == () else found.components
    subtracted = [*loaded.sensors.subtracted, *loaded.tones.values()]
    components = _described(listed, np.trace(suppressed))
    quality = _quality(loaded, bad, rank, seconds, removal, components, subtracted)
    interference.remark_on(quality.interference, remarks, limits)
    _warn_of_doubts(quality, remarks)
    outside = [*map(cleaning_traces.of_subtracted, subtracted), *removal.shown]
    patterns = cleaning_traces.patterns(excerpt, listed)
    traces = cleaning_traces.traces(loaded, is_good, removal.operator, good, patterns, outside)
    _check_high_pass(traces, remarks)
    return Cleaning(
        operator=removal.operator,
        removed=np.reshape(removal.removed, (-1, n_sensors)),
        subspace=excerpt.subspace(removal.operator, quality.rank),
        bad=list(bad),
        seconds=seconds,
        quality=quality,
        traces=traces,
        edge_hz=_low_pass(traces, analysed, remarks),
        stored_rank=operators.measured_rank(
            excerpt.covariance[np.ix_(is_good, is_good)], int(is_good.sum())
        ),
    )


def _quality(
    loaded: FilteredRecording,
    bad: dict[str, str],
    rank: int,
    seconds: SecondsQuality,
    removal: _Removal,
    components: list[ComponentQuality],
    subtracted: list[SubtractedInterference],
) -> CleaningQuality:
    pulse = removal.separation.pulse
    return CleaningQuality(
        sensors=len(loaded.sensors.names),
        bad_channels=bad,
        rank=rank - len(removal.removed),
        clean_seconds=int(seconds.clean.sum()),
        bad_stretches=seconds.stretches,
        ecg_channels=len(loaded.ecg),
        eog_channels=len(loaded.eog),
        beats_per_minute=pulse.per_minute if pulse else None,
        beats_from=pulse.origin if pulse else None,
        components=components,
        interference=[one.facts for one in removal.patterns],
        subtracted=[one.cause for one in subtracted],
        thresholds=asdict(loaded.sensors.thresholds),
    )


def _remove_artefacts(
    excerpt: CleanExcerpt,
    operator: np.ndarray,
    rank: int,
    candidates: CandidateSources,
    analysed: AnalysedRange,
    chosen: PreprocessingOptions,
    remarks: Remarks,
    limits: Thresholds,
) -> _Removal:
    """Take out clear interference, then heart and eyes, and then what interference remains."""
    fine = FineSpectra.of(excerpt.sensors, excerpt.rate, excerpt.seconds)
    view = excerpt.subspace(operator, rank).T @ operator
    early = interference.find_interference(fine, view, candidates, analysed, limits)
    early = interference.as_chosen(early, chosen.interference)
    removed = [one.unmixing for one in early if one.facts.removed]
    operator = interference.without(operator, early)

    found = remove_heart_and_eyes(
        excerpt, operator, rank - len(removed), candidates, chosen.components, remarks, limits
    )
    removed += [one.unmixing for one in found.components if one.removed]

    view = excerpt.subspace(found.operator, rank - len(removed)).T @ found.operator
    decided = chosen.components is not None
    patterns = interference.find_remaining(
        fine, view, candidates, analysed, early, limits, spare_body=decided
    )
    patterns = interference.as_chosen(patterns, chosen.interference)
    interference.check_chosen(patterns, chosen.interference)
    late = patterns[len(early) :]
    removed += [one.unmixing for one in late if one.facts.removed]
    shown = [cleaning_traces.of_finding(one, fine) for one in patterns]
    return _Removal(interference.without(found.operator, late), removed, found, patterns, shown)


def check_mains(cleaned: Cleaning, analysed: AnalysedRange, origin: str, remarks: Remarks) -> None:
    """Catch a sidecar or header that names the wrong mains frequency, which would inflate gamma."""
    line_freq = analysed.mains_hz
    other = 110 - line_freq
    freqs = np.array(cleaned.traces.freqs)
    density = np.array(cleaned.traces.after)
    share = spectra.line_share(density, freqs, other) if freqs[-1] > other + 4 else 0
    share *= other < analysed.top_hz + 2
    fault = (
        f"{origin} gives mains at {line_freq} Hz, but a line at {other} Hz holds {share:.0%} of "
        "gamma power"
    )
    if share > MAX_LINE_SHARE and origin != "--line-freq":
        raise DataError(f"the {fault}", "Correct PowerLineFrequency, or pass --line-freq")
    if share > MAX_LINE_SHARE / 4:
        remarks.warn(f"The {fault}.", share)


def decimation(rate: int) -> int:
    """The largest step that leaves a whole rate of at least 200 Hz."""
    return max(step for step in range(1, max(rate // ICA_RATE, 1) + 1) if rate % step == 0)


def _excerpt(loaded: FilteredRecording, good: np.ndarray, least: int) -> CleanExcerpt:
    seconds = spread(good, ICA_SECONDS[1])
    if len(seconds) < least:
        raise DataError(
            f"only {len(seconds)} of its {len(good)} s are free of artefacts, gaps and marked "
            f"states, and cleaning needs {ICA_SECONDS[0]}",
            "Leave this recording out",
        )
    signal = loaded.signal
    step = decimation(signal.rate)
    data = signal.joined(seconds, step)
    sensors = data[: len(loaded.sensors.names)]
    rate = signal.rate // step
    return CleanExcerpt(
        sensors, _covariance(sensors), data[loaded.ecg], data[loaded.eog], rate, seconds
    )


def _covariance(data: np.ndarray) -> np.ndarray:
    """In double precision, in which a lost dimension stands out from a weak one."""
    pieces = np.array_split(data, 1 + data.shape[1] // 8000, axis=1)
    blocks = (piece.astype(np.float64) for piece in pieces)
    return np.sum([block @ block.T for block in blocks], axis=0) / data.shape[1]


def _low_pass(traces: CleaningTraces, analysed: AnalysedRange, remarks: Remarks) -> float | None:
    edge = hidden_edge(np.array(traces.after), np.array(traces.freqs), analysed.mains_hz)
    if edge and edge < analysed.top_hz:
        remarks.warn(
            f"The spectrum falls away at {edge:.0f} Hz, so a filter has cut into the "
            f"{analysed.top_hz} Hz that are analysed. Use --max-frequency {advised_top(edge)} for "
            "the whole cohort."
        )
    return edge


def _check_high_pass(traces: CleaningTraces, remarks: Remarks) -> None:
    """Catch a high-pass filter that no file states."""
    level = slow_level_db(np.array(traces.before), np.array(traces.freqs))
    slight, clear, grave = HIGH_PASS_DB
    fault = f"spectrum is {-level:.0f} dB lower at 1 to 1.5 Hz than anywhere from 4 to 8 Hz"
    if level < grave:
        raise DataError(
            f"its {fault}, so a high-pass filter has taken the delta that is to be measured",
            "Export it with a high-pass of 1 Hz or lower",
        )
    if level < clear:
        remarks.warn(f"The {fault}. A high-pass filter seems to have cut into delta.")
    elif level < slight:
        remarks.note(f"The {fault}, as after a high-pass filter near 1 Hz.")


def _check_novel(excerpt: CleanExcerpt, operator: np.ndarray, rank: int) -> None:
    """Refuse a signal that repeats, even with noise on it."""
    strongest = excerpt.subspace(operator, min(rank, 16)).T @ operator
    if (
        time_courses.repetition(excerpt.through(strongest)[:, : 60 * excerpt.rate], excerpt.rate)
        > 0.7
    ):
        raise DataError(
            "holds a signal that repeats, as from a stuck buffer or a test generator",
            "Export it again, or leave this recording out",
        )


def _check_left(rank: int, n_removed: int, least_rank: int) -> None:
    if rank - n_removed < least_rank // 2:
        raise DataError(
            f"only {rank - n_removed} of its {rank} dimensions are left once artefacts and "
            "repeating signals are removed",
            "Check that it is no test signal, or leave this recording out",
        )


def _true_rank(covariance: np.ndarray, stated: int, least: int, remarks: Remarks) -> int:
    """The data's rank, with a warning if it is far below what the header implies."""
    rank = operators.measured_rank(covariance, stated)
    fault = f"data have rank {rank}, where the header implies {stated}"
    if rank < least:
        raise DataError(
            f"its {fault}, and a map needs at least {least}",
            "Supply data from which fewer components were removed",
        )
    if rank < 0.75 * stated:
        remarks.warn(f"The {fault}. Dimensions were removed elsewhere; the measured rank is used.")
    return rank


def _warn_of_doubts(quality: CleaningQuality, remarks: Remarks) -> None:
    n_bad = len(quality.bad_channels)
    if n_bad > max(0.05 * quality.sensors, 2):
        remarks.warn(f"{n_bad} of {quality.sensors} sensors are bad.", n_bad / quality.sensors)
    for part in quality.components:
        if part.removed == CHOSEN and part.looks_like_brain:
            remarks.warn(
                f"Component {part.number} is removed by the config, but looks like brain activity: "
                f"one source in the brain explains {part.brain_fit:.0%} of its field. A focus may "
                "have gone with it.",
                weight=3,
            )
        if not part.removed and part.variance > 0.15 and part.brain_fit < 0.6:
            remarks.warn(
                f"Component {part.number} holds {part.variance:.0%} of the variance and fits no "
                "single source in the brain. It is kept; if it is an artefact, list it under "
                "components in the config.",
                part.variance,
            )


def _described(components: list[Component], total_variance: float) -> list[ComponentQuality]:
    return [
        ComponentQuality(
            number,
            one.removed,
            one.variance / total_variance,
            **asdict(one.evidence),
            independent=one.independent,
        )
        for number, one in enumerate(components, 1)
    ]
