"""The topographies, time courses and spectra that the report draws of the cleaning."""

import numpy as np
from msgspec import structs

from megabnapp.errors import DataError
from megabnapp.preprocessing.cleaning.components import Component
from megabnapp.preprocessing.cleaning.interference import InterferenceSearch
from megabnapp.preprocessing.cleaning.loading import CleanExcerpt, FilteredRecording
from megabnapp.preprocessing.cleaning.reviewed import Reviewed
from megabnapp.records import CleaningTraces, ComponentTraces, InterferenceTraces, Strip, rounded
from megabnapp.signals import spectra
from megabnapp.signals.epochs import clean_windows
from megabnapp.signals.strips import RATE, as_strip

SHOWN_S = 8


def cleaning_traces(
    loaded: FilteredRecording,
    is_good: np.ndarray,
    used: np.ndarray,
    operator: np.ndarray,
    excerpt: CleanExcerpt,
    components: list[Component],
    search: InterferenceSearch,
    reviewed: Reviewed,
) -> CleaningTraces:
    """The spectrum before cleaning is of all seconds, and that after it of the `used` ones."""
    stored = _window_spectra(loaded, loaded.filtered.usable)[:, np.flatnonzero(is_good)]
    cleaned = spectra.power_density(_window_spectra(loaded, used), loaded.signal.padded(operator))
    interference = [
        _drawn(f"removed, {one.cause}", True, one.field, one.freqs, one.power)
        for one in loaded.subtracted
    ]
    for one in search.found:
        fine = search.spectra.through(one.unmixing[None])
        title = f"{one.number}: {'removed' if one.removed else 'kept'}, {one.cause}"
        drawn = _drawn(title, one.removed, one.field, fine.freqs[4:], fine.power()[4:])
        interference.append(structs.replace(drawn, choice=reviewed.text("pattern", one.field)))
    return CleaningTraces(
        components=[_component(excerpt, one, reviewed) for one in components],
        freqs=spectra.frequencies(loaded.signal.rate).tolist(),
        before=rounded((np.abs(stored) ** 2).mean(axis=(0, 1), dtype=float)),
        after=rounded(cleaned.mean(axis=0)),
        bad=(~is_good).tolist(),
        interference=interference,
        planar=(loaded.sensors.types == "grad").tolist(),
        channels=_channels(excerpt, is_good),
        choices=reviewed.statuses,
    )


def _component(excerpt: CleanExcerpt, one: Component, reviewed: Reviewed) -> ComponentTraces:
    """Its field, and the seconds around its largest value."""
    field, (course,) = excerpt.covariance @ one.unmixing, excerpt.through(one.unmixing[None])
    length = SHOWN_S * excerpt.rate
    first = max(min(int(np.abs(course).argmax()) - length // 2, len(course) - length), 0)
    shape, shown = (
        (values / np.abs(values).max()).astype(float).round(3).tolist()
        for values in (field, course[first : first + length : 2])
    )
    choice = reviewed.text("component", field) if one.independent else None
    return ComponentTraces(one.number, shape, shown, choice)


def _channels(excerpt: CleanExcerpt, is_good: np.ndarray) -> Strip:
    """The first clean seconds of every sensor, in units of the good ones' usual amplitude."""
    seconds = SHOWN_S if len(is_good) <= 64 else 2
    data = excerpt.sensors[
        :, np.arange(min(seconds, len(excerpt.seconds)) * RATE) * excerpt.rate // RATE
    ]
    return as_strip(0, (data / np.median(data[is_good].std(axis=1))).clip(-12, 12))


def _drawn(
    title: str, removed: bool, field: np.ndarray, freqs: np.ndarray, power: np.ndarray
) -> InterferenceTraces:
    shape, spectrum = (rounded(values / np.abs(values).max()) for values in (field, power))
    return InterferenceTraces(title, removed, shape, float(freqs[0]), float(freqs[-1]), spectrum)


def _window_spectra(loaded: FilteredRecording, seconds: np.ndarray) -> np.ndarray:
    """The Fourier coefficients of up to 30 windows."""
    starts = np.flatnonzero(clean_windows(seconds))
    if not len(starts):
        raise DataError("has no two clean seconds in a row", "Leave this recording out")
    return loaded.signal.spectra(starts[:: 1 + len(starts) // 30])
