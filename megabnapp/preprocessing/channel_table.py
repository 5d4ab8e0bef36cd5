"""The report's table of how each channel was read and used."""

from collections import defaultdict

from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.recording import Channel, Recording
from megabnapp.records import ChannelRow

SENSORS = {"mag": "magnetometer", "grad": "gradiometer"}
HELPERS = {"ecg": "ECG, for cleaning", "eog": "EOG, for cleaning", "ref_meg": "reference sensor"}


def channel_table(recording: CleanedRecording) -> list[ChannelRow]:
    """A row for each set of channels that were read alike."""
    source, bad = recording.source, recording.cleaning.quality.bad_channels
    alike = defaultdict(list)
    for channel in source.channels:
        status = bad.get(channel.name) or channel.bad
        alike[*_facts(channel, source), f"bad: {status}" if status else "good"].append(channel.name)
    return [ChannelRow(names, *facts) for facts, names in alike.items()]


def _facts(channel: Channel, recording: Recording) -> tuple[str, str, str, str, str]:
    """Its use, unit, reference, filters and the origin of its place."""
    filters = f"{channel.highpass:.3g} to {channel.lowpass:.4g} Hz, at {channel.rate:.5g} Hz"
    cap = recording.cap
    if cap is None and channel.kind in SENSORS:
        return SENSORS[channel.kind], channel.unit, "", filters, "the header"
    if cap is None or channel.kind != "eeg":
        return HELPERS.get(channel.kind, f"not used: {channel.kind}"), channel.unit, "", filters, ""
    reference = channel.label.reference or next(
        (one.name for one in cap.electrodes if one.is_reference), "common"
    )
    if channel.index in cap.unused:
        return f"not used: {cap.unused[channel.index]}", channel.unit, reference, filters, ""
    factor = cap.to_volts[channel.index] / (channel.to_volts or 1)
    unit = channel.unit if factor == 1 else f"{channel.unit}, taken × {factor:g}"
    return "scalp EEG", unit, reference, filters, cap.places.origin
