"""The scalp electrodes of a recording: what its files say, checked against its signal."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from megabnapp.channel_names import EARS, standard_names
from megabnapp.errors import DataError, listing
from megabnapp.io.eeg.electrode_places import (
    MIN_NAMED,
    StatedPlaces,
    given_places,
    place_electrodes,
)
from megabnapp.io.eeg.montage import MIN_ELECTRODES, NOT_SCALP, Montage, Scalp, read_montage
from megabnapp.io.eeg.nets import find_net, is_bundled
from megabnapp.io.side_files import SideFiles
from megabnapp.preprocessing.cleaning.thresholds import EEG
from megabnapp.recording import VOLTS, Cap, Channel, Electrode, Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.likeness import Likeness, even_covariance
from megabnapp.signals.preview import Preview

LEAST_VOLTS = 0.7e-6  # a healthy trace varies by this much, and by up to a thousand times more
N_STRETCHES = 24


@dataclass(frozen=True)
class Sample:
    """Stretches of every channel of a recording, before any unit is corrected."""

    recording: Recording

    @cached_property
    def preview(self) -> Preview:
        """Its rows are the channels, by index. Those that are no EEG hold zeros."""
        recording = self.recording
        picks = np.array([one.index for one in recording.channels if one.kind == "eeg"], int)

        def read(start: int, stop: int) -> np.ndarray:
            data = np.zeros((len(recording.channels), stop - start))
            data[picks] = recording.read(picks, start, stop)
            return data

        return Preview.of(read, recording.raw.info["sfreq"], recording.marked, N_STRETCHES)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Each channel's usual SD from 2 Hz up, which leaves out offsets and drift."""
        power = np.abs(self.preview.spectra()[:, :, self.preview.freqs >= 2]) ** 2
        return np.sqrt(np.median(power.sum(axis=2), axis=0) / 3)  # a Hann window's bins overlap

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """The covariance of the channels' linear combinations, one for each row of `weights`."""
        return even_covariance(weights @ self.preview.spectra(), self.preview.freqs)


def read_cap(recording: Recording, files: SideFiles, top_hz: int, remarks: Remarks) -> Cap:
    """Find the electrodes, their voltages and their places."""
    sample = Sample(recording)
    channels = [one for one in recording.channels if one.kind == "eeg"]
    given = given_places(files, recording.raw.info, remarks)
    is_numbered = is_bundled(channels)
    if net := find_net(channels, files.description):
        given = given.of_net(net, [one.label.site for one in channels], remarks)
        if given.net:
            channels = list(map(net.relabelled, channels))
            is_numbered &= not net.has_standard_names
    n_named = sum(bool(one.label.standard) for one in channels)
    is_numbered |= n_named < MIN_NAMED and len(given.places) >= MIN_ELECTRODES
    scalp = _scalp_sites(given, is_numbered)
    on_scalp = [one for one in channels if one.label.site in scalp]
    to_volts = {one.index: one.to_volts or 1.0 for one in channels}
    to_volts |= _to_volts(on_scalp, sample, remarks)
    unfit = _outside_range(on_scalp, top_hz, remarks)
    flat = _flat(on_scalp, to_volts, sample)
    channels = [
        replace(one, bad=one.bad or flat.get(one.index))
        for one in channels
        if one.index not in unfit
    ]
    montage = read_montage(channels, files.description, scalp, remarks)
    unused = unfit | montage.unused
    _check_count(montage.electrodes, unused, recording, given)
    places = place_electrodes(montage.electrodes, given, remarks)
    cap = Cap(montage.electrodes, places, to_volts, unused)
    if montage.is_bipolar:
        _check_chains(montage, cap, sample, remarks)
    else:
        cap = _with_true_reference(cap, flat, sample, remarks)
        _check_count(cap.electrodes, unused, recording, given)
    used = {index for one in cap.electrodes for index, _ in one.signs}
    others = [one.name for one in recording.channels if one.index not in used]
    if others and files.datatype == "eeg":
        remarks.note(f"Not used as electrodes, and kept out of the maps: {listing(others, 40)}.")
    return cap


def _scalp_sites(given: StatedPlaces, is_numbered: bool) -> Scalp:
    """In a numbered net, names such as A1 and C3 are not those of the 10-05 system."""
    if is_numbered:
        return {site: Electrode(site, site, None) for site in given.places}
    placed = {site: Electrode(site, site, None) for site in given.places if site not in EARS}
    return placed | {site: Electrode(name, site, name) for site, name in standard_names().items()}


def _to_volts(channels: list[Channel], sample: Sample, remarks: Remarks) -> dict[int, float]:
    """The factors that correct a missing or wrong unit in the header.

    Units are a thousand apart, so the amplitude leaves only one reading.
    """
    alike = defaultdict(list)
    for one in channels:
        alike[one.unit, one.listed_unit, one.to_volts].append(one.index)
    factors: dict[int, float] = {}
    for (header, listed, stated), indices in alike.items():
        size = np.median(sample.amplitudes[indices]) * (stated or 1)
        steps = np.floor(np.log10(size / LEAST_VOLTS) / 3) if size > 0 else 0
        if steps and (len(indices) > 2 or stated is None):
            factors |= dict.fromkeys(indices, (stated or 1) * 1000.0**-steps)
            header, listed = (one if one.lower() in VOLTS else "n/a" for one in (header, listed))
            remarks.warn(
                f"By the header's unit ({header}), {len(indices)} electrodes would vary by "
                f"{1e6 * size:.2g} µV, which no EEG does. They are read as "
                f"{1e6 * size * 1000.0**-steps:.2g} µV; channels.tsv gives the unit {listed}.",
                lasting=True,
            )
    return factors


def _outside_range(channels: list[Channel], top_hz: int, remarks: Remarks) -> dict[int, str]:
    """The few electrodes that were sampled or filtered so as to lack part of the analysed range."""
    slow = [one for one in channels if one.rate <= 2 * top_hz]
    if len(slow) > len(channels) / 8:
        rate = min(one.rate for one in slow)
        raise DataError(
            f"{len(slow)} electrodes are sampled at {rate:g} Hz, and not above {2 * top_hz} Hz",
            f"Lower --max-frequency to {int(0.4 * rate)} or less for the whole cohort",
        )
    cut = [one for one in channels if one.highpass > 1.001]
    if len(cut) > len(channels) / 8:
        cut = []  # which is then the recording's filter
    unfit: dict[int, str] = {}
    for found, reason in ((slow, "sampled too slowly"), (cut, "high-pass filtered above 1 Hz")):
        if found:
            remarks.warn(f"Left out as {reason}: {listing(one.name for one in found)}.")
            unfit |= {one.index: reason for one in found}
    return unfit


def _flat(channels: list[Channel], to_volts: dict[int, float], sample: Sample) -> dict[int, str]:
    sizes = {one.index: sample.amplitudes[one.index] * to_volts[one.index] for one in channels}
    limit = EEG.flat_below * np.median(list(sizes.values()) or 0)
    return {index: "flat" for index, size in sizes.items() if size < limit}


def _check_count(
    electrodes: list[Electrode], unused: dict[int, str], recording: Recording, given: StatedPlaces
) -> None:
    if len(electrodes) >= MIN_ELECTRODES:
        return
    others = [recording.channels[index].name for index, why in unused.items() if why == NOT_SCALP]
    count = len(electrodes)
    fault = f"has {count} scalp electrodes with a known place, and a map needs {MIN_ELECTRODES}"
    remedy = "Name the channels by the 10-05 system, or give their places in electrodes.tsv"
    if others:
        fault += f" (no place is known for {listing(others, 4)})"
    if others and given.path and len(given.places) >= MIN_ELECTRODES:
        fault += f": {given.path.name} has other names, such as {listing(given.places, 3)}"
        remedy = "Name the electrodes there as the recording does"
    raise DataError(fault, remedy)


def _with_true_reference(cap: Cap, flat: dict[int, str], sample: Sample, remarks: Remarks) -> Cap:
    """Keep the stated reference as an electrode of zeros only if the signal agrees.

    Its voltage must be in all channels, which then do not sum to zero; and zeros must be most like
    the electrodes that are its neighbours.
    """
    rows = [row for row, one in enumerate(cap.electrodes) if one.is_reference]
    if not rows:
        return cap
    stated = cap.electrodes[rows[0]]
    if all(index in flat for index, _ in stated.signs):
        if _is_the_reference(cap, rows[0], flat, sample):
            if not stated.signs:
                remarks.note(f"The reference {stated.name} was not stored, and is added as zeros.")
            return cap
        remarks.note(
            f"{stated.name} is given as the reference, but the signal is not against it. No "
            "electrode of zeros is put there."
        )
    kept = [row for row, one in enumerate(cap.electrodes) if one.signs]
    places = replace(cap.places, points_mm=cap.places.points_mm[kept])
    electrodes = [replace(cap.electrodes[row], is_reference=False) for row in kept]
    return replace(cap, electrodes=electrodes, places=places)


def _is_the_reference(cap: Cap, reference: int, flat: dict[int, str], sample: Sample) -> bool:
    bad = flat.keys() | {one.index for one in sample.recording.channels if one.bad}
    others = (row for row in range(len(cap.electrodes)) if row != reference)
    rows = [reference] + [row for row in others if cap.electrodes[row].signs[0][0] not in bad]
    if len(rows) < MIN_ELECTRODES / 2:
        return False
    covariance = sample.covariance(cap.weights(len(sample.amplitudes))[rows])
    sizes = np.sqrt(np.diag(covariance)[1:])
    is_shared = covariance[1:, 1:].mean() > EEG.reference_share * np.median(sizes) ** 2
    likeness = Likeness.of(covariance, cap.places.points_mm[rows], np.zeros(len(rows), int))
    return bool(is_shared and likeness.agreement_of(0) > EEG.reference_agreement)


def _check_chains(montage: Montage, cap: Cap, sample: Sample, remarks: Remarks) -> None:
    """Refuse channels that do not add up around a loop, and say what a montage in pieces lacks."""
    channels = sample.recording.channels
    for loop in montage.loops:
        weights = np.zeros((len(loop) + 1, len(channels)))
        weights[np.arange(len(loop)), list(loop)] = [cap.to_volts[n] * loop[n] for n in loop]
        weights[-1] = weights.sum(axis=0)
        variances = np.diag(sample.covariance(weights))
        if variances[-1] > EEG.open_loop * np.median(variances[:-1]):
            raise DataError(
                f"the channels {listing(channels[n].name for n in sorted(loop))} lead around a "
                "loop, but do not add up to zero, so one is misnamed, inverted or of another gain",
                "Mark that channel as bad, or export the recording against one reference",
            )
    n_pieces = cap.pieces.max() + 1
    remarks.note(f"The bipolar montage is added up to {len(cap.electrodes)} electrodes.")
    if n_pieces > 1:
        remarks.warn(
            f"The bipolar montage falls into {n_pieces} pieces with no channel between them, so "
            "the voltage between the pieces is unknown. The maps do without it: they are coarser, "
            "and are never compared with those of a referential recording.",
            0.3,
        )
