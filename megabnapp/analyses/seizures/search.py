"""From a seizure's mark to its rhythm: the seconds to search, and the rest to hold them against."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from megabnapp.analyses.marked_events import EventSpace, not_of_the_brain
from megabnapp.analyses.seizures.rhythms import (
    FREQS,
    Rhythm,
    find_rhythms,
    first_windows,
    reaching,
    resting_power,
)
from megabnapp.analyses.seizures.sides import Sides
from megabnapp.inverse.search_grid import grid
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.clean import ICA_SECONDS
from megabnapp.records import POSSIBLE_SEIZURE
from megabnapp.signals import spectra
from megabnapp.signals.epochs import clean_windows
from megabnapp.signals.signal import spread

EARLY_S, EARLIEST_S = 10, 90  # before the mark: where the search starts, and how far it goes back
SEARCHED_S = (15, 40)  # after the mark, the least and the most
BASELINE_S = (10, 60)
ALPHA_HZ = (7.5, 13.0)
BACK_MNI_MM = -40.0  # behind this y lie the sources of alpha
ALPHA_ASYMMETRY = 0.8  # the most that it has: three times the amplitude on one side


class SeizureSpace(EventSpace):
    """The sensors that a recording's seizures are read on, with what they have at rest."""

    def power(self, windows: np.ndarray) -> np.ndarray:
        """The good sensors' power, from all sensors' coefficients (n, n_sensors, n_freqs)."""
        seen = self.view.suppressor.astype(np.float32) @ np.ascontiguousarray(windows).view("f4")
        return seen[..., ::2] ** 2 + seen[..., 1::2] ** 2

    @cached_property
    def sides(self) -> Sides:
        """How the good sensors count for the left and the right."""
        return Sides(self.view)

    @cached_property
    def rest(self) -> tuple[np.ndarray, np.ndarray]:
        """The first seconds and the `power` of clean windows, as many as cleaning samples.

        A candidate counts as rest here, as nobody has said that it is a seizure.
        """
        recording, n = self.view.recording, self.rows.shape[1]
        resting = recording.seconds.slow | recording.source.gaps.get(POSSIBLE_SEIZURE, False)
        seconds = spread(clean_windows(resting), ICA_SECONDS[1])
        pieces = (seconds[first : first + 40] for first in range(0, len(seconds), 40))
        found = [self.power(recording.spectra(own)[:, :n, : len(FREQS)]) for own in pieces]
        nothing = np.empty((0, len(self.view.suppressor), len(FREQS)), "f4")
        return seconds, np.concatenate([nothing, *found])


@dataclass(frozen=True)
class Search:
    """The `spectra` (n, n_sensors, n_freqs) of windows of 2 s, from the second `first` on.

    All other times count from there. A window is `usable` for the baseline if it holds data and no
    marked seizure. From `unbroken` on, the recording runs up to the `mark` without a break.
    """

    space: SeizureSpace
    first: int
    mark: int
    unbroken: int
    spectra: np.ndarray
    usable: np.ndarray

    @classmethod
    def around(
        cls, space: SeizureSpace, start: float, stop: float, ictal: np.ndarray
    ) -> "Search | str":
        """The search for the seizure that is marked so, or why there can be none."""
        recording, mark = space.view.recording, int(start)
        if not 0 <= mark < len(ictal) - 7:
            return "Its mark lies outside the recording, or within 8 s of its end."
        after_last = np.flatnonzero(np.r_[True, ictal[:mark]])[-1]
        first = int(max(max(mark - EARLIEST_S, after_last) - BASELINE_S[1], 0))
        last = min(mark + int(np.clip(stop - start + 2, *SEARCHED_S)), len(ictal))
        windows, holds = _window_spectra(recording, first, mark, last)
        whole = holds[:-1] & holds[1:]
        if whole[mark - first :].sum() < 6:
            return "Its start lies in a gap or a bad stretch."
        breaks = np.flatnonzero(np.r_[True, ~holds[: mark - first] | ictal[first:mark]])
        unbroken = breaks[-1] if holds[mark - first] else mark - first + 1
        usable = whole & ~ictal[first + 1 : last] & ~ictal[first : last - 1]
        search = cls(space, first, mark - first, int(unbroken), windows, usable)
        if len(search.baseline(search.start(EARLY_S))) < BASELINE_S[0] - 1:
            return f"Fewer than {BASELINE_S[0]} s before it are there to compare it with."
        return search

    def start(self, early_s: int) -> int:
        """The window that lies so long before the mark, as far as that leaves a baseline."""
        return max(self.mark - early_s, min(2 * BASELINE_S[0], self.mark), self.unbroken)

    def baseline(self, start: int) -> np.ndarray:
        """The windows of up to a minute before this one."""
        return np.flatnonzero(self.usable[: max(start - 1, 0)])[-BASELINE_S[1] :]

    def rhythm(self) -> Rhythm | None:
        """The seizure's own. One that is under way when the search starts is traced back first."""
        start, earliest = self.start(EARLY_S), self.start(EARLIEST_S)
        if earliest < start and len(self.baseline(earliest)) >= BASELINE_S[0] - 1:
            start = min([start, *(int(one.windows[0]) for one in self._rhythms(earliest))])
        found = self._rhythms(start)
        return first_windows(found) if found else None

    def fields(self, rhythm: Rhythm) -> np.ndarray:
        """The fields (n_sensors, 2 n_windows) that it makes, at two phases of each window."""
        own = rhythm.coefficients(self.spectra)
        own = own / np.linalg.norm(self.space.view.suppressor @ own, axis=0)
        return np.hstack([own.real, own.imag])

    def main_field(self, rhythm: Rhythm) -> np.ndarray:
        """The one field (k,) that has most of its power, in the `space`'s rows."""
        return np.linalg.svd(self.space.rows @ self.fields(rhythm), full_matrices=False)[0][:, 0]

    def asymmetry(self, rhythm: Rhythm) -> float:
        """From -1 if all its power is on the left, to 1."""
        coefficients = self.space.on_sensors(rhythm.coefficients(self.spectra))
        return self.space.sides.asymmetry(coefficients[self.space.view.good])

    def _rhythms(self, start: int) -> list[Rhythm]:
        power = self.space.power(self.spectra)
        seconds, rest = self.space.rest
        is_apart = (seconds < self.first + start - 1) | (seconds > self.first + len(power))
        resting = resting_power(power[self.baseline(start)], rest[is_apart])
        found = filter(self._could_be_ictal, find_rhythms(power, resting, start))
        return reaching(list(found), self.mark)

    def _could_be_ictal(self, rhythm: Rhythm) -> bool:
        """Not if it is posterior alpha, which a baseline with open eyes lacks; nor an artefact."""
        view = self.space.view
        fits = view.fits(self.fields(rhythm))
        is_at_back = grid().mni_mm[fits.argmax(), 1] < BACK_MNI_MM
        is_alpha = is_at_back and ALPHA_HZ[0] <= rhythm.hz <= ALPHA_HZ[1]
        if is_alpha and abs(self.asymmetry(rhythm)) < ALPHA_ASYMMETRY:
            return False
        field = self.main_field(rhythm)
        fit = view.fits(self.space.rows.T @ field[:, None]).max()
        # The heart is no rival: it beats at rest too, and its field is like the temporal base's.
        rivals = {"the eyes": view.recording.candidates.eyes}
        return not not_of_the_brain(self.space.rows, field, fit, rivals)


def _window_spectra(
    recording: CleanedRecording, first: int, mark: int, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fourier coefficients at `FREQS`, which are zero in a gap; and the seconds that hold data."""
    seconds = sorted({first, *range(mark, first, -BASELINE_S[1]), last})  # pieces spare memory
    windows, holds = [], []
    data = np.empty((0, len(recording.sensors.names), recording.signal.rate), np.float32)
    for start, stop in pairwise(seconds):
        piece, own = recording.stretch(start, stop)
        data = np.concatenate([data[-1:], piece])
        holds.append(own)
        if len(data) > 1:
            every = spectra.window_spectra(data, np.ones(len(data) - 1, bool))
            windows.append(every[:, :, : len(FREQS)].copy())
    held = np.concatenate(holds)
    return np.concatenate(windows) * (held[:-1] & held[1:])[:, None, None], held
