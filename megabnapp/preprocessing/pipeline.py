"""One recording, from its samples to clean sensors on a head. It reads like a methods section."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import mne

from megabnapp import threads
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.coregistration.placement import Placement
from megabnapp.errors import DataError, about
from megabnapp.forward.candidates import EYES_MNI_MM, CandidateSources
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning import empty_room
from megabnapp.preprocessing.cleaning.clean import ICA_SECONDS, check_mains, clean
from megabnapp.preprocessing.cleaning.head_movement import follow_head
from megabnapp.preprocessing.cleaning.interference import AnalysedRange
from megabnapp.preprocessing.cleaning.loading import FilteredRecording, load, too_little_left
from megabnapp.preprocessing.eeg import Eeg
from megabnapp.preprocessing.meg import Meg
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.epochs import too_short
from megabnapp.signals.filtering import PASS_BAND_HZ, check_bandwidth
from megabnapp.step_options import PreprocessingOptions, Requirement

log = logging.getLogger("megabnapp")


def preprocess(
    recording: Recording,
    anatomy: Anatomy,
    options: PreprocessingOptions,
    needs: list[Requirement],
    remarks: Remarks,
    meanwhile: Callable[[], None] = lambda: None,
) -> CleanedRecording:
    """Filter, coregister and clean a recording, so that it serves analyses with these `needs`.

    `meanwhile` is other work on the anatomy, which a spare thread does during coregistration.
    """
    check_length(recording.raw, needs)
    sensors: Sensors = (Eeg if recording.cap else Meg).of(recording, options, remarks)
    needs = _within_bandwidth(sensors.info, needs)

    recording, no_rest = _with_enough_seconds(recording, needs)

    log.info("Reading and filtering")
    bands = [PASS_BAND_HZ, *(need.filter_hz for need in needs if need.filter_hz)]
    with threads.beside(anatomy.prepare):
        loaded = load(recording, sensors, bands)
    misplaced = sensors.misplaced(loaded.filtered, list(loaded.bad), remarks)
    loaded = replace(loaded, bad=loaded.bad | ({} if recording.chosen_bad else misplaced))
    track = recording.track(list(loaded.tones), remarks) if recording.track else None
    usable = loaded.filtered.usable
    sensors, movement = follow_head(sensors, track, options.head_position, usable, remarks)

    log.info("Coregistering")
    sensors, placement, candidates = _coregister(sensors, anatomy, remarks, meanwhile)
    loaded = replace(loaded, sensors=sensors)
    room = _load_room(recording.room, sensors) if recording.room else None

    log.info("Cleaning")
    bad = empty_room.also_bad(room, loaded) | loaded.bad if room else loaded.bad
    if recording.cleaned and options.components is None:
        options = replace(options, components=())
    doubted = None if recording.line_freq_from == "--line-freq" else 110 - recording.line_freq
    analysed = AnalysedRange(options.top_hz, recording.line_freq, doubted)
    cleaning = clean(loaded, bad, candidates, analysed, options, remarks)
    check_mains(cleaning, analysed, recording.line_freq_from, remarks)
    noise = empty_room.noise_covariance(room, loaded, cleaning) if room else None
    remarks.include(anatomy.remarks)
    return CleanedRecording(
        recording,
        anatomy,
        options,
        loaded,
        placement,
        candidates,
        cleaning,
        movement,
        noise,
        no_rest,
    )


def _coregister(
    sensors: Sensors, anatomy: Anatomy, remarks: Remarks, meanwhile: Callable[[], None]
) -> tuple[Sensors, Placement, CandidateSources]:
    """Place the sensors on the head, and work out the fields that cleaning compares with."""
    eyes_mm = transform(anatomy.rough_mni305_to_surface, EYES_MNI_MM)
    with threads.beside(meanwhile):
        sensors, placement = sensors.placed(anatomy, remarks)
        skull = placement.surface(anatomy.inner_skull)
        return sensors, placement, sensors.candidates(skull, placement.to_head(eyes_mm))


def _with_enough_seconds(
    recording: Recording, needs: list[Requirement]
) -> tuple[Recording, DataError | None]:
    """Let sleep and other states in, where a recording has marked events and next to no rest.

    With it comes the refusal that the resting analyses then get.
    """
    has_marks = any(need.has_marks(recording) for need in needs if need.has_marks)
    if (~recording.marked).sum() >= 2 * ICA_SECONDS[0] or not has_marks:
        return recording, None
    gaps = {
        why: mask
        for why, mask in recording.gaps.items()
        if why in ("annotated", "clock", "seizure")
    }
    widened = replace(recording, gaps=gaps)
    if (widened.marked == recording.marked).all():
        return recording, None
    return widened, too_little_left(~recording.marked, recording.gaps)


def _load_room(room: Recording, sensors: Sensors) -> FilteredRecording:
    with about(room.path):
        check_bandwidth(room.raw.info, empty_room.MEASURED_HZ)
        return load(room, sensors.of_room(room), [PASS_BAND_HZ])


def _within_bandwidth(info: mne.Info, needs: list[Requirement]) -> list[Requirement]:
    """The needs that the recording can meet. If it meets none, the first one's refusal stands."""
    met = []
    for need in needs:
        with suppress(DataError):
            check_bandwidth(info, need.measured_hz)
            met.append(need)
    if not met:
        check_bandwidth(info, needs[0].measured_hz)
    return met


def check_length(raw: mne.io.BaseRaw, needs: list[Requirement]) -> None:
    """Refuse, before it is read, a recording that is too short for every analysis."""
    seconds = raw.n_times / raw.info["sfreq"]
    slack = 0.5 / raw.info["sfreq"]
    least = ICA_SECONDS[0]
    if seconds + slack < least:
        raise DataError(
            f"is {seconds:.1f} s long, but an epoch needs {max(one.seconds for one in needs):.3g} "
            f"s and cleaning {least} s",
            "Supply a longer recording",
        )
    if seconds + slack < (epoch := min(need.seconds for need in needs)):
        raise too_short(seconds, epoch)
