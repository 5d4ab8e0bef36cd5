"""Find interference from outside the brain by its topography, and project it out as SSP does.

Narrow spectral lines are sought first, and then each band. A source may have several spatial
patterns, as a speck of metal does. After each find the search goes on in the remaining subspace.
"""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from scipy.linalg import null_space

from megabnapp.errors import DataError
from megabnapp.forward.candidates import CandidateSources
from megabnapp.inverse.search_grid import MIDLINE_MM
from megabnapp.preprocessing.cleaning.interference_fits import InterferenceFitter
from megabnapp.preprocessing.cleaning.loading import CleanExcerpt
from megabnapp.preprocessing.cleaning.narrow_lines import FineSpectra, Line, narrow_lines
from megabnapp.preprocessing.cleaning.reviewed import Reviewed
from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.recording import Recording
from megabnapp.records import Interference
from megabnapp.remarks import Remarks
from megabnapp.signals.bands import BANDS
from megabnapp.signals.spectra import MAINS_HALF_WIDTH_HZ
from megabnapp.step_options import PreprocessingOptions

LOWEST_LINE_HZ = 2  # below it the high-pass filter makes a peak of any slow activity
MOST_FOUND = 20
LEAST_LEFT = 4  # dimensions; in fewer, any source would fit any field


class InterferencePattern(Interference, frozen=True, kw_only=True):
    """A spatial pattern: `unmixing` (n_sensors,) gives its time course, `field` its topography.

    `place` is the index of its source among the candidates outside the brain, if it has one.
    """

    unmixing: np.ndarray
    field: np.ndarray
    place: int | None


Patterns = list[InterferencePattern]


class InterferenceSearch:
    """Searches an excerpt once before ICA and once after it, and keeps what it has `found`.

    A line at the other mains frequency is left in unless the user has stated the frequency, so that
    a wrong sidecar is noticed.
    """

    def __init__(
        self,
        excerpt: CleanExcerpt,
        candidates: CandidateSources,
        source: Recording,
        options: PreprocessingOptions,
        limits: Thresholds,
        reviewed: Reviewed,
    ) -> None:
        self._reviewed = reviewed
        self.found: Patterns = []
        self.spectra = spectra = FineSpectra.of(excerpt.sensors, excerpt.rate, excerpt.seconds)
        self._candidates = candidates
        self._options = options
        self._limits = limits
        is_stated = source.line_freq_from == "--line-freq"
        self._doubted_hz = np.inf if is_stated else 110 - source.line_freq
        freqs = spectra.freqs
        self._analysed = (freqs >= 1) & (freqs < options.top_hz + 1)
        self._analysed &= np.abs(freqs - source.line_freq) > MAINS_HALF_WIDTH_HZ
        bins = self._analysed & (np.abs(freqs - self._doubted_hz) > 1)
        self._covariances = {
            band: spectra.covariance(bins & (freqs >= low) & (freqs < high))
            for band, (low, high) in BANDS.items()
            if low < options.top_hz
        }
        self._whole = sum(self._covariances.values()) + spectra.covariance(self._analysed & ~bins)

    def before_ica(self, view: np.ndarray) -> Patterns:
        """The lines, and the sources that are surely neither brain, eyes nor heart, to remove.

        `view` (rank, n_sensors) maps the sensors to the subspace that is searched.
        """
        self._restrict_to(view)
        while self._accept(self._lines()):
            pass
        while not self._candidates.electrodes and self._accept(self._sources(only_sure=True)):
            self._accept(self._weaker_patterns())
        self._remove_harmonics()
        return self._to_remove(0)

    def after_ica(self, view: np.ndarray) -> Patterns:
        """The further patterns to remove: sources near the eyes or the heart, and less clear ones.

        If the user has chosen the ICA components, what resembles eyes or heart is left alone.
        """
        n_before = len(self.found)
        self._restrict_to(_without(view, [one for one in self.found if not one.removed]))
        while self._accept(self._sources(only_sure=self._options.components is not None)):
            self._accept(self._weaker_patterns())
        if max(self._options.interference or (), default=0) > len(self.found):
            raise DataError(
                f"has only {len(self.found)} patterns of interference",
                "Correct interference in the config",
            )
        return self._to_remove(n_before)

    def _to_remove(self, first: int) -> Patterns:
        """The patterns to remove, from index `first` on. A user's list or choice decides."""
        if (chosen := self._options.interference) is not None:
            self.found[first:] = [
                replace(one, removed=one.number in chosen) for one in self.found[first:]
            ]
        fields = [one.field for one in self.found[first:]]
        for index, removed in self._reviewed.removed("pattern", fields).items():
            self.found[first + index] = replace(self.found[first + index], removed=removed)
        return [one for one in self.found[first:] if one.removed]

    def _accept(self, groups: Iterator[Patterns]) -> bool:
        """Record the first of `groups` that is not empty, if any, and search on without it."""
        room = min(MOST_FOUND - len(self.found), len(self._view) - LEAST_LEFT)
        group = next(filter(None, groups), [])[: max(room, 0)]
        for one in group:
            self.found.append(replace(one, number=len(self.found) + 1))
        if group:
            self._restrict_to(_without(self._view, group))
        return bool(group)

    def _restrict_to(self, view: np.ndarray) -> None:
        self._view = view
        self._fitter = InterferenceFitter(self._candidates, view)
        self._total = view @ self._whole @ view.T

    def _lines(self) -> Iterator[Patterns]:
        """The pattern of each narrow line that is strong enough to change a map."""
        limits = self._limits
        variances, axes = np.linalg.eigh(self._total)
        whitener = (axes / np.sqrt(variances + 1e-6 * variances.mean())).T @ self._view
        allowed = self._analysed & (self.spectra.freqs >= LOWEST_LINE_HZ)
        lines = list(narrow_lines(self.spectra.through(whitener), allowed))
        for line in lines:
            if abs(line.hz - self._doubted_hz) <= 1 and not self._is_harmonic(line, lines):
                continue
            band = next((band for band, (_, high) in BANDS.items() if line.hz < high), "gamma")
            unmixing = line.weights[None] @ whitener
            fields = _fields(unmixing, self.spectra.covariance(line.bins))
            (one,) = self._fitted(unmixing, fields, band, None)
            is_clear = self._is_from_outside(one) or one.brain_fit < limits.unlike_brain
            removed = is_clear and one.brain_fit < limits.could_be_brain
            if one.effect >= limits.interference_matters:
                yield [replace(one, hz=round(line.hz, 1), removed=removed)]

    def _sources(self, *, only_sure: bool) -> Iterator[Patterns]:
        """The patterns of each source outside the brain, the largest source first."""
        least_fit = self._limits.outside_fit
        groups = []
        for band, covariance in self._covariances.items():
            weights, fields = self._fitter.standing_out(self._view @ covariance @ self._view.T)
            while (place := self._fitter.best_place(fields, least_fit)) is not None:
                own, others = self._fitter.split_by_source(place, fields, least_fit)
                unmixing = own @ weights @ self._view
                if not only_sure or self._is_sure(unmixing, own @ fields.T, band):
                    groups.append(self._source_patterns(unmixing, band, place))
                weights = others @ weights
                fields = fields @ others.T
        yield from sorted(filter(None, groups), key=lambda group: -group[0].effect)

    def _weaker_patterns(self) -> Iterator[Patterns]:
        """Further patterns of the sources already found, which are too weak to be found alone."""
        for place, band in dict.fromkeys((one.place, one.band) for one in self.found):
            if place is not None:
                covariance = self._view @ self._covariances[band] @ self._view.T
                weights, fields = self._fitter.standing_out(covariance, 1)
                own, _ = self._fitter.split_by_source(place, fields, self._limits.loose_fit)
                yield self._source_patterns(own @ weights @ self._view, band, place)

    def _source_patterns(self, unmixing: np.ndarray, band: str, place: int) -> Patterns:
        """The patterns of one source, given by `unmixing` (m, n_sensors), that could change a map.

        They are removed once any of them is clearly from outside. In EEG the source is the skin
        under one electrode, whose activity is only listed.
        """
        limits, electrodes = self._limits, self._candidates.electrodes
        fields = _fields(unmixing, self._covariances[band])
        mixtures = self._fitter.without_brain(self._view @ fields.T)
        patterns = self._fitted(mixtures @ unmixing, mixtures @ fields, band, place)
        is_clear = any(self._is_from_outside(one) for one in patterns)
        is_clear |= any(one.removed and one.place == place for one in self.found)
        least = limits.skin_advantage if electrodes else limits.close_advantage
        return [
            replace(
                one,
                removed=is_clear and one.brain_fit < limits.could_be_brain and not electrodes,
                electrode=electrodes[place] if electrodes else None,
                reference=self._fitter.reference_like(self._view @ one.field, limits.reference_fit),
            )
            for one in patterns
            if one.effect >= limits.interference_matters and one.advantage >= least
        ]

    def _fitted(
        self, unmixing: np.ndarray, fields: np.ndarray, band: str, place: int | None
    ) -> Patterns:
        """A pattern for each row, with its goodness of fit and its effect on a source map."""
        seen = fields @ self._view.T
        rest = self._total - seen.T @ seen
        patterns = []
        for weights, field, own in zip(unmixing, fields, seen, strict=True):
            effect, where = self._fitter.effect(own, rest)
            fit = self._fitter.fit(own)
            fits = (fit.outside, fit.brain, fit.advantage)
            facts = (0, False, band, None, None, _side(where), effect, *fits)
            patterns.append(InterferencePattern(*facts, unmixing=weights, field=field, place=place))
        return patterns

    def _is_from_outside(self, facts: Interference) -> bool:
        limits = self._limits
        return facts.outside_fit > limits.outside_fit and facts.advantage > limits.clear_advantage

    def _is_sure(self, unmixing: np.ndarray, fields: np.ndarray, band: str) -> bool:
        """Whether a source's patterns are beyond doubt not the brain's, the eyes' or the heart's.

        A device in the chest has the heart's field, but a heartbeat is not all delta.
        """
        limits = self._limits
        sure = [
            fit
            for fit in map(self._fitter.fit, fields)
            if fit.outside > limits.sure_fit and fit.advantage > limits.clear_advantage
        ]
        if not sure or np.mean([fit.eyes for fit in sure]) > limits.like_body:
            return False
        if np.mean([fit.heart for fit in sure]) < limits.like_body:
            return True
        return band == "delta" and 1 / (unmixing[0] @ self._whole @ unmixing[0]) > limits.all_delta

    def _is_harmonic(self, line: Line, others: list[Line]) -> bool:
        lower = [one.hz for one in others] + [one.hz for one in self.found if one.hz]
        return any(abs(line.hz / n - hz) < 0.1 for hz in lower for n in range(2, 7))

    def _remove_harmonics(self) -> None:
        """Also remove each doubtful line that is a harmonic or subharmonic of a removed one."""
        removed = [one.hz for one in self.found if one.removed and one.hz]
        for index, one in enumerate(self.found):
            if (own := one.hz) and one.brain_fit < self._limits.harmonic_fit:
                ratios = [max(hz, own) / min(hz, own) for hz in removed]
                if any(abs(ratio / round(ratio) - 1) < 0.015 for ratio in ratios):
                    self.found[index] = replace(one, removed=True)


def project_out(operator: np.ndarray, patterns: Patterns) -> np.ndarray:
    """`operator` (k, n_sensors), followed by I - Q Q', where Q spans the patterns' fields."""
    if not patterns:
        return operator
    axes = np.linalg.qr(np.transpose([operator @ one.field for one in patterns]))[0]
    return operator - axes @ (axes.T @ operator)


def remark_on(found: list[Interference], remarks: Remarks, limits: Thresholds) -> None:
    """Warn of noisy references, of cortex that lost signal, and of what is kept and could mislead.

    The quality section lists every pattern, so the harmless ones need no note.
    """
    sources = [one for one in found if one.removed and not (one.hz or one.reference)]
    nearest = max(sources, key=lambda one: one.effect, default=None)
    for facts in found:
        if facts.removed and facts.reference:
            remarks.warn(
                f"The reference sensor {facts.reference} is noisy. Its pattern is removed.",
                limits.interference_matters,
            )
        elif facts is nearest:
            remarks.warn(
                "A source outside the brain is removed, and with it some of the signal of the "
                f"cortex nearest to it, {facts.where}. Values there are less sure.",
                limits.interference_misleads,
            )
        elif not facts.removed and _could_mislead(facts, limits):
            is_close = facts.advantage <= limits.clear_advantage
            doubt = ", as the brain could also make its field" if is_close else ""
            remarks.warn(
                f"Possible interference ({facts.cause}) is left in{doubt}. It raises {facts.band} "
                f"{facts.where}, by up to {facts.effect:.0%} of the power. To remove it, choose "
                f"pattern {facts.number} in the review under Quality, which gives a config.",
                facts.effect,
            )


def _could_mislead(facts: Interference, limits: Thresholds) -> bool:
    """Whether a pattern that is kept is strong enough to warn of.

    Healthy controls too have some muscle, and alpha that fits no one patch, so those need more.
    """
    if facts.electrode:
        return facts.effect > limits.skin_misleads
    return facts.effect > limits.interference_misleads and (
        facts.band != "alpha" or facts.advantage > limits.clear_advantage
    )


def _fields(unmixing: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The topography (m, n_sensors) of each unmixed signal, at one standard deviation."""
    fields = unmixing @ covariance
    return fields / np.sqrt((fields * unmixing).sum(axis=1, keepdims=True))


def _without(view: np.ndarray, patterns: Patterns) -> np.ndarray:
    """The view, restricted to the subspace that is orthogonal to these patterns."""
    return null_space([view @ one.field for one in patterns]).T @ view if patterns else view


def _side(place_m: np.ndarray) -> str:
    if 1000 * abs(place_m[0]) < MIDLINE_MM:
        return "middle"
    return "left" if place_m[0] < 0 else "right"
