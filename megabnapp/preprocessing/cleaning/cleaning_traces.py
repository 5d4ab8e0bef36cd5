"""The topographies, time courses and spectra that the report draws of the cleaning."""

import numpy as np

from megabnapp.errors import DataError
from megabnapp.preprocessing.cleaning.components import Component
from megabnapp.preprocessing.cleaning.interference import InterferenceSearch
from megabnapp.preprocessing.cleaning.loading import CleanExcerpt, FilteredRecording
from megabnapp.records import CleaningTraces, ComponentTraces, InterferenceTraces, rounded
from megabnapp.signals import spectra
from megabnapp.signals.epochs import clean_windows


def cleaning_traces(
    loaded: FilteredRecording,
    is_good: np.ndarray,
    used: np.ndarray,
    operator: np.ndarray,
    excerpt: CleanExcerpt,
    components: list[Component],
    search: InterferenceSearch,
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
        interference += [_drawn(title, one.removed, one.field, fine.freqs[4:], fine.power()[4:])]
    return CleaningTraces(
        components=_components(excerpt, components),
        freqs=spectra.frequencies(loaded.signal.rate).tolist(),
        before=rounded((np.abs(stored) ** 2).mean(axis=(0, 1), dtype=float)),
        after=rounded(cleaned.mean(axis=0)),
        bad=(~is_good).tolist(),
        interference=interference,
        planar=(loaded.sensors.types == "grad").tolist(),
    )


def _components(excerpt: CleanExcerpt, components: list[Component]) -> list[ComponentTraces]:
    """The field and first seconds of each removed component, and of the four largest others."""
    removed = [one for one in components if one.removed]
    kept = [one for one in components if not one.removed]
    start = excerpt.sensors[:, : 8 * excerpt.rate : 2]
    return [
        ComponentTraces(
            one.number, rounded(excerpt.covariance @ one.unmixing), rounded(one.unmixing @ start)
        )
        for one in removed + kept[:4]
    ]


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
