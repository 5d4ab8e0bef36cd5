"""The steps from a recording's samples to cleaned, coregistered sensors."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import mne
import numpy as np

from megabnapp import threads
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.errors import DataError, TooLittleRestError
from megabnapp.forward.candidates import EYES_MNI_MM
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning import empty_room
from megabnapp.preprocessing.cleaning.clean import ENOUGH_S, ICA_SECONDS, Cleaning, clean
from megabnapp.preprocessing.cleaning.head_movement import follow_head
from megabnapp.preprocessing.cleaning.loading import FilteredRecording, load, too_little_left
from megabnapp.preprocessing.eeg import Eeg
from megabnapp.preprocessing.meg import Meg
from megabnapp.preprocessing.possible_seizures import (
    search_for_seizures,
    unreviewed,
    without_seizures,
)
from megabnapp.preprocessing.searched import UNSEARCHED, searched_signal
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.epochs import too_short
from megabnapp.signals.filtering import PASS_BAND_HZ, check_bandwidth
from megabnapp.signals.ictal import PossibleSeizure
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
    sensors: Sensors = Eeg(recording, options) if recording.cap else Meg.of(recording, remarks)
    needs = _within_bandwidth(sensors.info, needs)
    recording, no_rest = _with_enough_seconds(recording, needs)
    if recording.cleaned and options.components is None:
        options = replace(options, components=())

    log.info("Reading and filtering")
    bands = [PASS_BAND_HZ, *(need.filter_hz for need in needs if need.filter_hz)]
    with threads.beside(anatomy.prepare):
        loaded = load(recording, sensors, bands, remarks, options.choices)
    track = recording.track(list(loaded.tones), remarks) if recording.track else None
    usable = loaded.filtered.usable
    movement = follow_head(sensors, track, options.head_position, usable, remarks)

    log.info("Coregistering")
    eyes_mm = transform(anatomy.rough_mni305_to_surface, EYES_MNI_MM)
    with threads.beside(meanwhile):
        placement = sensors.coregister(anatomy, remarks)
        skull = placement.surface(anatomy.inner_skull)
        candidates = sensors.candidates(skull, placement.to_head(eyes_mm))

    log.info("Searching for seizures")
    searched = searched_signal(loaded, np.array(placement.traces.sensors))
    seizures = search_for_seizures(searched)
    waiting = [] if no_rest else unreviewed(seizures, recording)

    log.info("Cleaning")
    room = empty_room.load_room(recording.room, sensors, remarks) if recording.room else None
    bad = empty_room.also_bad(room, loaded) | loaded.bad if room else loaded.bad
    loaded, cleaning, lacking = _clean_beside(
        waiting,
        loaded,
        lambda rest, own: clean(rest, bad, candidates, options, own),
        max(need.seconds for need in needs),
        remarks,
    )
    noise = empty_room.noise_covariance(room, loaded, cleaning) if room else None
    remarks.include(anatomy.remarks)
    return CleanedRecording(
        anatomy,
        options,
        loaded,
        placement,
        candidates,
        cleaning,
        movement,
        noise,
        searched,
        seizures,
        no_rest or lacking,
        bool(waiting) or _has_found_recovery(recording),
    )


def _clean_beside(
    waiting: list[PossibleSeizure],
    loaded: FilteredRecording,
    cleaner: Callable[[FilteredRecording, Remarks], Cleaning],
    epoch_s: float,
    remarks: Remarks,
) -> tuple[FilteredRecording, Cleaning, DataError | None]:
    """Clean the rest beside the unreviewed seizures.

    If too little is left, clean it all so that they can still be reviewed, and also return the
    error that the analyses of rest will raise.
    """
    of_rest = Remarks()
    try:
        rest = without_seizures(loaded, waiting, epoch_s, of_rest)
        cleaning = cleaner(rest, of_rest)
    except TooLittleRestError as error:
        if not waiting:
            raise
        return loaded, cleaner(loaded, remarks), error
    remarks.include(of_rest)
    return rest, cleaning, None


def _has_found_recovery(recording: Recording) -> bool:
    """Whether it has an accepted seizure, or is marked as following a seizure."""
    return any(
        one.meaning.name == "postictal" or (one.is_confirmed and one.label == "seizure")
        for one in recording.marks
    )


def _with_enough_seconds(
    recording: Recording, needs: list[Requirement]
) -> tuple[Recording, DataError | None]:
    """Keep sleep and other states if a recording has marked events and almost no waking rest.

    In that case, also return the error that the analyses of rest will raise.
    """
    has_marks = any(need.has_marks(recording) for need in needs if need.has_marks)
    if (~recording.marked).sum() >= ENOUGH_S or not has_marks:
        return recording, None
    always = ("annotated", "clock", "seizure", *UNSEARCHED)
    widened = replace(recording, gaps={k: v for k, v in recording.gaps.items() if k in always})
    if (widened.marked == recording.marked).all():
        return recording, None
    return widened, too_little_left(~recording.marked, recording.gaps)


def _within_bandwidth(info: mne.Info, needs: list[Requirement]) -> list[Requirement]:
    """The needs that the recording can meet. If it meets none, it is refused for the first."""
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
        epoch = max(need.seconds for need in needs)
        what = f"an epoch needs {epoch:.3g} s and cleaning" if epoch else "cleaning needs"
        raise DataError(
            f"is {seconds:.1f} s long, but {what} {least} s", "Supply a longer recording"
        )
    if seconds + slack < (epoch := min(need.seconds for need in needs)):
        raise too_short(seconds, epoch)
