"""What the figures of a recording's cleaning are drawn from."""

import numpy as np
from msgspec import structs

from megabnapp.errors import DataError
from megabnapp.preprocessing.cleaning.heart_and_eyes import CleanExcerpt, Component
from megabnapp.preprocessing.cleaning.interference import InterferencePattern
from megabnapp.preprocessing.cleaning.loading import FilteredRecording
from megabnapp.preprocessing.cleaning.narrow_lines import FineSpectra
from megabnapp.records import CleaningTraces, ComponentTraces, InterferenceTraces, rounded
from megabnapp.signals import spectra
from megabnapp.signals.epochs import clean_windows
from megabnapp.signals.preview import SubtractedInterference


def patterns(excerpt: CleanExcerpt, components: list[Component]) -> list[ComponentTraces]:
    """The field and first seconds of each removed component, and of the four largest others."""
    numbered = sorted(enumerate(components, 1), key=lambda pair: not pair[1].removed)
    count = 4 + sum(bool(one.removed) for one in components)
    start = excerpt.sensors[:, : 8 * excerpt.rate : 2]
    return [
        ComponentTraces(
            number, rounded(excerpt.covariance @ one.unmixing), rounded(one.unmixing @ start)
        )
        for number, one in numbered[:count]
    ]


def of_finding(finding: InterferencePattern, fine: FineSpectra) -> InterferenceTraces:
    """The field and spectrum of a pattern of interference."""
    facts = finding.facts
    power = fine.through(finding.unmixing[None]).power()
    drawn = SubtractedInterference(facts.cause, finding.field, fine.freqs[4:], power[4:])
    title = f"{facts.number}: {'removed' if facts.removed else 'kept'}, {facts.cause}"
    return structs.replace(of_subtracted(drawn), title=title, removed=facts.removed)


def of_subtracted(one: SubtractedInterference) -> InterferenceTraces:
    """The field and spectrum of what was taken out while reading."""
    field, power = (rounded(values / np.abs(values).max()) for values in (one.field, one.power))
    first, last = map(float, one.freqs[[0, -1]])
    return InterferenceTraces(f"removed, {one.cause}", True, field, first, last, power)


def traces(
    loaded: FilteredRecording,
    is_good: np.ndarray,
    operator: np.ndarray,
    good: np.ndarray,
    shown: list[ComponentTraces],
    foreign: list[InterferenceTraces],
) -> CleaningTraces:
    """Gather it all, with the spectrum of the `good` seconds before and after `operator`."""
    stored = _window_spectra(loaded, loaded.filtered.usable)[:, np.flatnonzero(is_good)]
    cleaned = spectra.power_density(_window_spectra(loaded, good), loaded.signal.padded(operator))
    return CleaningTraces(
        components=shown,
        freqs=spectra.frequencies(loaded.signal.rate).tolist(),
        before=rounded((np.abs(stored) ** 2).mean(axis=(0, 1), dtype=float)),
        after=rounded(cleaned.mean(axis=0)),
        bad=(~is_good).tolist(),
        interference=foreign,
        planar=(loaded.sensors.types == "grad").tolist(),
    )


def _window_spectra(loaded: FilteredRecording, seconds: np.ndarray) -> np.ndarray:
    """The Fourier coefficients of up to 30 windows."""
    starts = np.flatnonzero(clean_windows(seconds))
    if not len(starts):
        raise DataError("has no two clean seconds in a row", "Leave this recording out")
    starts = starts[:: 1 + len(starts) // 30]
    pairs = loaded.signal.read(np.column_stack([starts, starts + 1]).ravel())
    return spectra.window_spectra(pairs, np.arange(len(pairs) - 1) % 2 == 0)
