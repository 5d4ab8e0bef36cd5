"""What the report of spikes is drawn from."""

from msgspec import Struct

from megabnapp.records import SignalPage


class AverageSpike(Struct, frozen=True):
    """The strongest sensors' `courses` around the peak, the `field` there, and a typical spike."""

    rate: float
    rise_s: float
    courses: list[list[float]]
    field: list[float]
    page: SignalPage


class SpikeTraces(Struct, frozen=True):
    """The commonest kinds, in the table's order."""

    kinds: list[AverageSpike]
