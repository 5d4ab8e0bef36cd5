"""What the report of seizures is drawn from."""

from msgspec import Struct

from megabnapp.records import SignalPage


class SeizureStart(Struct, frozen=True):
    """One row of the table: its spectrogram in dB (n_seconds, n_freqs), its field and its start.

    The spectrogram begins `first` seconds into the recording, and at 1 Hz in steps of a half. It is
    of the rhythm's pattern, or without a rhythm of all sensors.
    """

    row: int
    first: int
    spectrogram: list[list[int]]
    field: list[float] | None
    page: SignalPage


class SeizureTraces(Struct, frozen=True):
    seizures: list[SeizureStart]
