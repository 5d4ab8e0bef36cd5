"""One recording, from its files to clean sensors on a head. It reads like a methods section."""

import logging
from contextlib import suppress
from dataclasses import replace

import mne

from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.cleaning import clean, empty_room
from megabnapp.cleaning.head_movement import follow_head
from megabnapp.cleaning.interference import AnalysedRange
from megabnapp.cleaning.loading import FilteredRecording, load
from megabnapp.errors import DataError, about
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.readers import open_raw
from megabnapp.io.recordings import resolve
from megabnapp.options import Requirement
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.eeg import Eeg
from megabnapp.preprocessing.meg import Meg
from megabnapp.recording import Recording
from megabnapp.remarks import NOTE, Remarks
from megabnapp.sensors.base import Sensors
from megabnapp.sensors.epochs import too_short
from megabnapp.sensors.events import EventChoice
from megabnapp.sensors.filtering import PASS_BAND_HZ, check_bandwidth
from megabnapp.sources.candidates import EYES_MNI_MM

KINDS: dict[str, type[Sensors]] = {"meg": Meg, "eeg": Eeg}

log = logging.getLogger("megabnapp")


def prepare(
    inputs: RecordingInputs, brain: ParcellatedAnatomy, needs: list[Requirement]
) -> CleanedRecording:
    """Read, coregister and clean a recording, so that it serves analyses with these `needs`."""
    settings = brain.person.settings
    override = brain.person.override
    anatomy = brain.anatomy
    stem = inputs.original.stem
    remarks = Remarks()
    if settings.meg_derivatives and not inputs.supplied.inputs():
        remarks.warn("--meg-derivatives holds nothing for this recording.")

    with open_raw(inputs.recording, remarks) as raw:
        _check_length(raw, needs)
        events = EventChoice(settings.exclude_events, settings.only_events)
        resolved = resolve(inputs, raw, settings.line_freq, override.bad_channels, remarks, events)
        for text in remarks.spoken:
            log.log(NOTE, f"{stem}: {text}")
        sensors = KINDS[settings.datatype].of(inputs, resolved, settings, remarks)
        needs = _within_bandwidth(sensors.info, needs)

        log.info(f"{stem}: reading and filtering")
        bands = [PASS_BAND_HZ, *(need.filter_hz for need in needs if need.filter_hz)]
        loaded = load(resolved, sensors, bands)
        track = sensors.track(inputs, resolved, list(loaded.tones), remarks)
    usable = loaded.filtered.usable
    sensors, movement = follow_head(sensors, track, settings.head_position, usable, remarks)

    log.info(f"{stem}: coregistering")
    sensors, placement = sensors.placed(anatomy, remarks)
    loaded = replace(loaded, sensors=sensors)
    eyes = placement.to_head(transform(anatomy.rough_mni305_to_surface, EYES_MNI_MM))
    candidates = sensors.candidates(placement.surface(anatomy.inner_skull), eyes)
    room = _load_room(inputs, resolved, sensors, override.bad_channels is not None, remarks)

    log.info(f"{stem}: cleaning")
    bad = empty_room.also_bad(room, loaded) | loaded.bad if room else loaded.bad
    if resolved.cleaned and override.components is None:
        override = replace(override, components=())
    doubted = None if settings.line_freq else 110 - resolved.line_freq
    counted = AnalysedRange(settings.top_hz, resolved.line_freq, doubted)
    cleaned = clean.clean(
        loaded, bad, candidates, counted, override, remarks, any_state=not settings.only_events
    )
    clean.check_mains(cleaned, counted, resolved.line_freq_from, remarks)
    noise = empty_room.noise_covariance(room, loaded, cleaned) if room else None
    remarks.include(anatomy.remarks)
    return CleanedRecording(
        inputs, brain, resolved, loaded, placement, candidates, cleaned, movement, noise, remarks
    )


def _load_room(
    inputs: RecordingInputs, resolved: Recording, sensors: Sensors, reviewed: bool, remarks: Remarks
) -> FilteredRecording | None:
    if inputs.room is None:
        return None
    with about(inputs.room.path), open_raw(inputs.room) as raw:
        check_bandwidth(raw.info, empty_room.MEASURED_HZ)
        room = resolve(RecordingInputs(inputs.room), raw, resolved.line_freq, None, remarks)
        return load(replace(room, reviewed=reviewed), sensors.of_room(room), [PASS_BAND_HZ])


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


def _check_length(raw: mne.io.BaseRaw, needs: list[Requirement]) -> None:
    """Refuse, before it is read, a recording that is too short for every analysis."""
    seconds = raw.n_times / raw.info["sfreq"]
    slack = 0.5 / raw.info["sfreq"]
    least = clean.ICA_SECONDS[0]
    if seconds + slack < least:
        raise DataError(
            f"is {seconds:.1f} s long, but an epoch needs {max(one.seconds for one in needs):.3g} "
            f"s and cleaning {least} s",
            "Supply a longer recording",
        )
    if seconds + slack < (epoch := min(need.seconds for need in needs)):
        raise too_short(seconds, epoch)
