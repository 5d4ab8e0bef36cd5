"""Estimate the cleaning of the sensors as one matrix, and check the data along the way."""

from dataclasses import asdict, dataclass

import numpy as np
from msgspec import convert, structs

from megabnapp.errors import DataError, TooLittleRestError
from megabnapp.forward.candidates import CandidateSources
from megabnapp.preprocessing.cleaning import interference
from megabnapp.preprocessing.cleaning.bad_seconds import SecondsQuality, find_bad_seconds
from megabnapp.preprocessing.cleaning.bad_sensors import check_enough_channels
from megabnapp.preprocessing.cleaning.cleaning_traces import cleaning_traces
from megabnapp.preprocessing.cleaning.heart_and_eyes import CHOSEN, REMEDY, HeartAndEyes
from megabnapp.preprocessing.cleaning.interference import InterferenceSearch, project_out
from megabnapp.preprocessing.cleaning.loading import CleanExcerpt, FilteredRecording
from megabnapp.preprocessing.cleaning.reviewed import BY_READER, Reviewed
from megabnapp.preprocessing.cleaning.time_courses import repetition
from megabnapp.recording import Recording
from megabnapp.records import CleaningQuality, CleaningTraces, ComponentQuality, Interference
from megabnapp.remarks import Remarks
from megabnapp.signals import operators, spectra
from megabnapp.signals.bands import advised_top
from megabnapp.signals.bandwidth import hidden_edge, slow_level_db
from megabnapp.signals.signal import spread
from megabnapp.step_options import PreprocessingOptions

ICA_SECONDS = (10, 240)  # the least that is needed, and the most that is used
ENOUGH_S = 2 * ICA_SECONDS[0]  # that cleaning should have to choose from
ICA_RATE = 200
MAX_LINE_SHARE = 0.2
HIGH_PASS_DB = (
    -1.0,
    -6.0,
    -12.0,
)  # limits of `slow_level_db` for a note, a warning and a refusal


@dataclass(frozen=True)
class Cleaning:
    """The linear cleaning of a filtered recording, and what was found while estimating it.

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


def clean(
    loaded: FilteredRecording,
    bad: dict[str, str],
    candidates: CandidateSources,
    options: PreprocessingOptions,
    remarks: Remarks,
) -> Cleaning:
    """Leave out bad sensors and seconds, and remove heart, eyes and interference.

    Components or patterns that the `options` list replace the automatic choice, and a reader's
    choices overrule either.
    """
    source, sensors, limits = loaded.source, loaded.sensors, loaded.sensors.thresholds
    room = check_enough_channels(bad, len(sensors.names), limits)
    is_good = ~np.isin(sensors.names, list(bad))
    operator, stated_rank = sensors.suppressor(list(bad))

    # EEG is screened against the median, as the average would spread one electrode's muscle.
    screened = np.eye(len(is_good))[is_good] if sensors.are_electrodes else operator
    seconds = find_bad_seconds(loaded, screened, options, remarks)
    # If few seconds are free of all muscle, those with a little local muscle are used too.
    used = seconds.clean if seconds.clean.sum() >= ENOUGH_S else seconds.slow
    excerpt = _excerpt(loaded, used, 4 if options.components == () else ICA_SECONDS[0])
    covariance = operator @ excerpt.covariance @ operator.T
    rank = _checked_rank(covariance, stated_rank, sensors.least_rank, remarks)
    principal = excerpt.view(operator, rank)
    _check_not_repeating(excerpt, principal)

    reviewed = Reviewed(options.choices, sensors, is_good)
    search = InterferenceSearch(excerpt, candidates, source, options, limits, reviewed)
    body = HeartAndEyes(excerpt, candidates, options.components, reviewed, limits, remarks)
    operator, removed = _remove_artefacts(excerpt, operator, principal, search, body)
    _check_rank_left(rank, len(removed), sensors.least_rank)
    room = min(room, rank - sensors.least_rank) if sensors.suppression == "none" else room
    rank -= len(removed)
    reviewed.warn_of_unmet(remarks)

    total = float(np.trace(covariance))
    components = [
        structs.replace(one, number=number, variance=one.variance / total)
        for number, one in enumerate([] if options.components == () else body.components, 1)
    ]
    quality = CleaningQuality(
        sensors=len(sensors.names),
        bad_channels=bad,
        rank=rank,
        clean_seconds=int(seconds.clean.sum()),
        bad_stretches=seconds.stretches,
        ecg_channels=len(source.ecg),
        eog_channels=len(source.eog),
        beats_per_minute=body.pulse.per_minute if body.pulse else None,
        beats_from=body.pulse.origin if body.pulse else None,
        components=convert(components, list[ComponentQuality], from_attributes=True),
        interference=convert(search.found, list[Interference], from_attributes=True),
        subtracted=[one.cause for one in loaded.subtracted],
        thresholds=asdict(limits),
    )
    interference.remark_on(quality.interference, remarks, limits)
    _warn_of_doubts(quality, remarks)

    traces = cleaning_traces(loaded, is_good, used, operator, excerpt, components, search, reviewed)
    traces = structs.replace(traces, room=(room, rank - sensors.least_rank // 2))
    _check_high_pass(traces, remarks)
    edge_hz = _low_pass_edge(traces, source.line_freq, options.top_hz, remarks)
    _check_mains(traces, source, options.top_hz, remarks)
    stored = excerpt.covariance[np.ix_(is_good, is_good)]
    return Cleaning(
        operator=operator,
        removed=np.reshape(removed, (-1, len(is_good))),
        subspace=excerpt.subspace(operator, rank),
        bad=list(bad),
        seconds=seconds,
        quality=quality,
        traces=traces,
        stored_rank=operators.measured_rank(stored, len(stored)),
        edge_hz=edge_hz,
    )


def _remove_artefacts(
    excerpt: CleanExcerpt,
    operator: np.ndarray,
    principal: np.ndarray,
    search: InterferenceSearch,
    body: HeartAndEyes,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Remove clear interference, which would mislead ICA; then heart and eyes; then the rest of it.

    `principal` is the excerpt's `view` through `operator`. Returns the new operator, and the
    unmixing vector of each dimension that it removes.
    """
    rank = len(principal)
    early = search.before_ica(principal)
    operator = body.remove(project_out(operator, early), rank - len(early))
    removed = [one.unmixing for one in early]
    removed += [one.unmixing for one in body.components if one.removed]
    late = search.after_ica(excerpt.view(operator, rank - len(removed)))
    return project_out(operator, late), removed + [one.unmixing for one in late]


def decimation(rate: int) -> int:
    """The largest step that leaves a whole rate of at least 200 Hz."""
    return max(step for step in range(1, max(rate // ICA_RATE, 1) + 1) if rate % step == 0)


def _excerpt(loaded: FilteredRecording, good: np.ndarray, least: int) -> CleanExcerpt:
    seconds = spread(good, ICA_SECONDS[1])
    if len(seconds) < least:
        raise TooLittleRestError(
            f"only {len(seconds)} of its {len(good)} s are free of artefacts, gaps and marked "
            f"states, and cleaning needs {ICA_SECONDS[0]}",
            "Leave this recording out",
        )
    signal = loaded.signal
    step = decimation(signal.rate)
    data = signal.joined(seconds, step)
    n_sensors = len(loaded.sensors.names)
    sensors, ecg, eog = np.split(data, [n_sensors, n_sensors + len(loaded.source.ecg)])
    return CleanExcerpt(sensors, _covariance(sensors), ecg, eog, signal.rate // step, seconds)


def _covariance(data: np.ndarray) -> np.ndarray:
    """In double precision, in which a lost dimension stands out from a weak one."""
    pieces = np.array_split(data, 1 + data.shape[1] // 8000, axis=1)
    blocks = (piece.astype(np.float64) for piece in pieces)
    return np.sum([block @ block.T for block in blocks], axis=0) / data.shape[1]


def _low_pass_edge(
    traces: CleaningTraces, line_freq: int, top_hz: int, remarks: Remarks
) -> float | None:
    """The edge of any low-pass filter in the spectrum, with a warning if it is below `top_hz`."""
    edge = hidden_edge(np.array(traces.after), np.array(traces.freqs), line_freq)
    if edge and edge < top_hz:
        remarks.warn(
            f"The spectrum falls away at {edge:.0f} Hz, so a filter has cut into the "
            f"{top_hz} Hz that are analysed. Use --max-frequency {advised_top(edge)} for "
            "the whole cohort."
        )
    return edge


def _check_high_pass(traces: CleaningTraces, remarks: Remarks) -> None:
    """Detect a high-pass filter that the header and the sidecars do not state."""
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


def _check_mains(traces: CleaningTraces, source: Recording, top_hz: int, remarks: Remarks) -> None:
    """Catch a sidecar or header that names the wrong mains frequency, which would inflate gamma."""
    other, origin = 110 - source.line_freq, source.line_freq_from
    if other >= min(top_hz + 2, traces.freqs[-1] - 4):
        return
    share = spectra.line_share(np.array(traces.after), np.array(traces.freqs), other)
    fault = (
        f"{origin} gives mains at {source.line_freq} Hz, but a line at {other} Hz holds "
        f"{share:.0%} of gamma power"
    )
    if share > MAX_LINE_SHARE and origin != "--line-freq":
        raise DataError(f"the {fault}", "Correct PowerLineFrequency, or pass --line-freq")
    if share > MAX_LINE_SHARE / 4:
        remarks.warn(f"The {fault}.", share)


def _check_not_repeating(excerpt: CleanExcerpt, principal: np.ndarray) -> None:
    """Refuse data whose strongest principal components repeat, even with noise on them."""
    strongest = excerpt.through(principal[-16:])
    if repetition(strongest[:, : 60 * excerpt.rate], excerpt.rate) > 0.7:
        raise DataError(
            "holds a signal that repeats, as from a stuck buffer or a test generator",
            "Export it again, or leave this recording out",
        )


def _check_rank_left(rank: int, n_removed: int, least_rank: int) -> None:
    if rank - n_removed < least_rank // 2:
        raise DataError(
            f"only {rank - n_removed} of its {rank} dimensions are left once artefacts and "
            "repeating signals are removed",
            "Check that it is no test signal, or leave this recording out",
        )


def _checked_rank(covariance: np.ndarray, stated: int, least: int, remarks: Remarks) -> int:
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
        if part.removed in (CHOSEN, BY_READER) and part.looks_like_brain:
            remarks.warn(
                f"Component {part.number} is removed by the user, but looks like brain activity: "
                f"one source in the brain explains {part.brain_fit:.0%} of its field. A focus may "
                "have gone with it.",
                weight=3,
            )
        if (
            not (part.removed or part.is_of_the_eyes)
            and part.variance > 0.15
            and part.brain_fit < 0.6
        ):
            remarks.warn(
                f"Component {part.number} holds {part.variance:.0%} of the variance and fits no "
                f"single source in the brain. It is kept, and may be an artefact. {REMEDY}",
                part.variance,
            )
