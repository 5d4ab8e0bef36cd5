"""Find what comes from outside the brain, by its field, and project it out of the sensors.

Narrow lines are sought first, and then each band. Each finding is one pattern over the sensors, so
a speck of metal gives several. The search goes on in what is left without it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from scipy.linalg import null_space

from megabnapp.errors import DataError
from megabnapp.forward.candidates import CandidateSources
from megabnapp.preprocessing.cleaning.interference_fits import FieldFit, InterferenceFitter
from megabnapp.preprocessing.cleaning.narrow_lines import FineSpectra, Line, narrow_lines
from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.records import Interference
from megabnapp.remarks import Remarks
from megabnapp.signals.bands import BANDS
from megabnapp.signals.spectra import MAINS_HALF_WIDTH_HZ

LOWEST_LINE_HZ = 2  # below it the high-pass filter makes a peak of any slow activity
MOST_FOUND = 20
LEAST_LEFT = 4  # dimensions, without which no field can be judged
MIDLINE_M = 0.015


@dataclass(frozen=True)
class AnalysedRange:
    """The frequencies that count: up to `top_hz`, and away from `mains_hz`.

    `doubted_hz` is the other mains frequency, unless the user has vouched for this one.
    """

    top_hz: int
    mains_hz: int
    doubted_hz: int | None


@dataclass(frozen=True)
class InterferencePattern:
    """`unmixing` (n_sensors,) gives the course of a pattern, and `field` is its reading.

    `place` is the index of its source among the candidates outside, if it has one.
    """

    facts: Interference
    unmixing: np.ndarray
    field: np.ndarray
    place: int | None


def find_interference(
    spectra: FineSpectra,
    view: np.ndarray,
    candidates: CandidateSources,
    analysed: AnalysedRange,
    limits: Thresholds,
) -> list[InterferencePattern]:
    """Find lines, and sources that are surely neither brain, eyes nor heart.

    They go before ICA, which they would mislead. The signals that are searched are those that
    `view` (rank, n_sensors) mixes from the sensors' `spectra`.
    """
    search = _Search(spectra, view, candidates, analysed, [], limits)
    while search.take(search.lines()):
        pass
    while not candidates.electrodes and search.take(search.outside_sources(only_sure=True)):
        search.take(search.remainders())
    return _with_harmonics(search.found, limits)


def find_remaining(
    spectra: FineSpectra,
    view: np.ndarray,
    candidates: CandidateSources,
    analysed: AnalysedRange,
    known: list[InterferencePattern],
    limits: Thresholds,
    *,
    spare_body: bool,
) -> list[InterferencePattern]:
    """Add to `known` what is left after ICA: sources near the eyes or heart, and close calls.

    With `spare_body` someone else has decided on the eyes and the heart, and what is like them
    stays.
    """
    search = _Search(spectra, view, candidates, analysed, known, limits)
    while search.take(search.outside_sources(only_sure=spare_body)):
        search.take(search.remainders())
    return search.found


def as_chosen(
    found: list[InterferencePattern], chosen: tuple[int, ...] | None
) -> list[InterferencePattern]:
    """The findings with the user's choice, counted from 1, in place of the automatic one."""
    if chosen is None:
        return found
    return [replace(one, facts=one.facts.decided(one.facts.number in chosen)) for one in found]


def check_chosen(found: list[InterferencePattern], chosen: tuple[int, ...] | None) -> None:
    """Refuse a choice of patterns that were not found."""
    if max(chosen or (), default=0) > len(found):
        raise DataError(
            f"has only {len(found)} patterns of interference", "Correct interference in the config"
        )


def without(operator: np.ndarray, found: list[InterferencePattern]) -> np.ndarray:
    """`operator` (k, n_sensors), followed by I - Q Q', where Q spans the fields to remove."""
    fields = [operator @ one.field for one in found if one.facts.removed]
    if not fields:
        return operator
    axes = np.linalg.qr(np.transpose(fields))[0]
    return operator - axes @ (axes.T @ operator)


def remark_on(found: list[Interference], remarks: Remarks, limits: Thresholds) -> None:
    """Warn of what is kept and could mislead, and of reference sensors that want repair.

    The quality section lists every pattern, so the harmless ones need no note.
    """
    sources = [one for one in found if one.removed and not (one.hz or one.reference)]
    nearest = max(sources, key=lambda one: one.effect, default=None)
    for facts in found:
        where = {"middle": "near the midline"}.get(facts.side, f"on the {facts.side}")
        if facts.removed and facts.reference:
            remarks.warn(
                f"The reference sensor {facts.reference} is noisy. Its pattern is removed.",
                limits.interference_matters,
            )
        elif facts is nearest:
            remarks.warn(
                "A source outside the brain is removed, and with it some of the signal of the "
                f"cortex nearest to it, {where}. Values there are less sure.",
                limits.interference_misleads,
            )
        elif not facts.removed and _could_mislead(facts, limits):
            doubt = (
                ""
                if facts.advantage > limits.clear_advantage
                else ", as the brain could also make its field"
            )
            remarks.warn(
                f"Possible interference ({facts.cause}) is left in{doubt}. It raises {facts.band} "
                f"{where}, by up to {facts.effect:.0%} of the power. It is pattern {facts.number} "
                "in the quality section. To remove it, list it under interference in the config, "
                "together with the patterns that are already removed.",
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


class _Search:
    def __init__(
        self,
        spectra: FineSpectra,
        view: np.ndarray,
        candidates: CandidateSources,
        analysed: AnalysedRange,
        known: list[InterferencePattern],
        limits: Thresholds,
    ) -> None:
        self._limits = limits
        self.found = list(known)
        self._spectra = spectra
        self._candidates = candidates
        self._doubted_hz = analysed.doubted_hz or np.inf
        freqs = spectra.freqs
        self._analysed = (freqs >= 1) & (freqs < analysed.top_hz + 1)
        self._analysed &= np.abs(freqs - analysed.mains_hz) > MAINS_HALF_WIDTH_HZ
        # A line at the other mains frequency must stay for the check of the sidecar to see it.
        bins = self._analysed & ~self._is_doubted(freqs)
        self._covariances = {
            band: spectra.covariance(bins & (freqs >= low) & (freqs < high))
            for band, (low, high) in BANDS.items()
            if low < analysed.top_hz
        }
        self._whole = sum(self._covariances.values()) + spectra.covariance(self._analysed & ~bins)
        self._look_through(_blind_to(view, [one for one in known if not one.facts.removed]))

    def take(self, groups: Iterator[list[InterferencePattern]]) -> bool:
        """Note the first of `groups` that is not empty, if any, and go on without its patterns."""
        room = min(MOST_FOUND - len(self.found), len(self._view) - LEAST_LEFT)
        group = next(filter(None, groups), [])[: max(room, 0)]
        for one in group:
            numbered = structs.replace(one.facts, number=len(self.found) + 1)
            self.found.append(replace(one, facts=numbered))
        if group:
            self._look_through(_blind_to(self._view, group))
        return bool(group)

    def lines(self) -> Iterator[list[InterferencePattern]]:
        """The narrow lines that matter."""
        variances, axes = np.linalg.eigh(self._total)
        whitener = (axes / np.sqrt(variances + 1e-6 * variances.mean())).T @ self._view
        allowed = self._analysed & (self._spectra.freqs >= LOWEST_LINE_HZ)
        lines = list(narrow_lines(self._spectra.through(whitener), allowed))
        for line in lines:
            if self._is_doubted(np.array(line.hz)) and not self._is_harmonic(line, lines):
                continue
            covariance = self._spectra.covariance(line.bins)
            band = next((band for band, (_, high) in BANDS.items() if line.hz < high), "gamma")
            yield self._judged(
                line.weights[None] @ whitener, covariance, band, None, round(line.hz, 1)
            )

    def outside_sources(self, *, only_sure: bool) -> Iterator[list[InterferencePattern]]:
        """The patterns that matter of each source outside the brain, the largest source first."""
        groups = []
        for band, covariance in self._covariances.items():
            weights, fields = self._fitter.standing_out(self._view @ covariance @ self._view.T)
            while (place := self._fitter.best_place(fields, self._limits.outside_fit)) is not None:
                source = self._fitter.source_at(place, fields, self._limits.outside_fit)
                unmixing = source.own @ weights @ self._view
                if not only_sure or self._is_sure(unmixing, source.own @ fields.T, band):
                    groups.append(self._judged(unmixing, covariance, band, place))
                weights = source.others @ weights
                fields = fields @ source.others.T
        yield from sorted(filter(None, groups), key=lambda group: -group[0].facts.effect)

    def remainders(self) -> Iterator[list[InterferencePattern]]:
        """Further patterns at the places already found, which are too weak to be found alone."""
        for place, band in dict.fromkeys((one.place, one.facts.band) for one in self.found):
            if place is not None:
                covariance = self._covariances[band]
                weights, fields = self._fitter.standing_out(
                    self._view @ covariance @ self._view.T, 1
                )
                own = self._fitter.source_at(place, fields, self._limits.loose_fit).own
                yield self._judged(own @ weights @ self._view, covariance, band, place)

    def _judged(
        self,
        unmixing: np.ndarray,
        covariance: np.ndarray,
        band: str,
        place: int | None,
        hz: float | None = None,
    ) -> list[InterferencePattern]:
        """Those of one source's courses, which `unmixing` (m, n_sensors) gives, that matter."""
        fields = unmixing @ covariance
        fields /= np.sqrt((fields * unmixing).sum(axis=1, keepdims=True))
        if hz is None:
            mixtures = self._fitter.without_brain(self._view @ fields.T)
            unmixing = mixtures @ unmixing
            fields = mixtures @ fields
        seen = fields @ self._view.T
        rest = self._total - seen.T @ seen
        verdicts = list(map(self._fitter.judge, seen))
        is_known = any(_is_clear(one, self._limits, is_line=hz is not None) for one in verdicts)
        is_known |= any(
            one.facts.removed and one.place == place for one in self.found if hz is None
        )
        at_skin = hz is None and bool(self._candidates.electrodes)
        least = self._limits.skin_advantage if at_skin else self._limits.close_advantage
        found = []
        for weights, field, own, verdict in zip(unmixing, fields, seen, verdicts, strict=True):
            effect, where = self._fitter.effect(own, rest)
            if effect < self._limits.interference_matters or (
                hz is None and verdict.advantage < least
            ):
                continue
            reference, likeness = self._fitter.reference_like(own)
            facts = Interference(
                number=0,
                removed=is_known
                and verdict.brain_fit < self._limits.could_be_brain
                and not at_skin,
                electrode=self._candidates.electrodes[place]
                if at_skin and place is not None
                else None,
                band=band,
                hz=hz,
                reference=reference
                if likeness > self._limits.reference_fit and hz is None
                else None,
                side=_side(where),
                effect=effect,
                outside_fit=verdict.outside_fit,
                brain_fit=verdict.brain_fit,
                advantage=verdict.advantage,
            )
            found.append(InterferencePattern(facts, weights, field, place))
        return found

    def _is_sure(self, unmixing: np.ndarray, fields: np.ndarray, band: str) -> bool:
        """Whether a source's patterns are beyond doubt not the brain's, the eyes' or the heart's.

        A device in the chest has the heart's field, but a heartbeat is not all delta.
        """
        verdicts = map(self._fitter.judge, fields)
        sure = [
            one
            for one in verdicts
            if one.outside_fit > self._limits.sure_fit
            and one.advantage > self._limits.clear_advantage
        ]
        if not sure or np.mean([one.eye_fit for one in sure]) > self._limits.like_body:
            return False
        slow = (band == "delta") / (unmixing[0] @ self._whole @ unmixing[0])
        return bool(
            np.mean([one.heart_fit for one in sure]) < self._limits.like_body
            or slow > self._limits.all_delta
        )

    def _look_through(self, view: np.ndarray) -> None:
        self._view = view
        self._fitter = InterferenceFitter(self._candidates, view)
        self._total = view @ self._whole @ view.T

    def _is_doubted(self, freqs: np.ndarray) -> np.ndarray:
        return np.abs(freqs - self._doubted_hz) <= 1

    def _is_harmonic(self, line: Line, others: list[Line]) -> bool:
        lower = [one.hz for one in others] + [one.facts.hz for one in self.found if one.facts.hz]
        return any(abs(line.hz / n - hz) < 0.1 for hz in lower for n in range(2, 7))


def _with_harmonics(
    found: list[InterferencePattern], limits: Thresholds
) -> list[InterferencePattern]:
    """Also remove each doubtful line that is a harmonic or subharmonic of one that is removed."""
    known = [one.facts.hz for one in found if one.facts.removed and one.facts.hz]

    def is_kindred(facts: Interference) -> bool:
        ratios = [max(hz, facts.hz) / min(hz, facts.hz) for hz in known if facts.hz]
        in_tune = any(abs(ratio / round(ratio) - 1) < 0.015 for ratio in ratios)
        return in_tune and facts.brain_fit < limits.harmonic_fit

    return [
        replace(one, facts=one.facts.decided(True)) if is_kindred(one.facts) else one
        for one in found
    ]


def _blind_to(view: np.ndarray, found: list[InterferencePattern]) -> np.ndarray:
    """A view with fewer rows, in which these patterns do not show."""
    return null_space([view @ one.field for one in found]).T @ view if found else view


def _side(place_m: np.ndarray) -> str:
    if abs(place_m[0]) < MIDLINE_M:
        return "middle"
    return "left" if place_m[0] < 0 else "right"


def _is_clear(verdict: FieldFit, limits: Thresholds, *, is_line: bool) -> bool:
    from_outside = (
        verdict.outside_fit > limits.outside_fit and verdict.advantage > limits.clear_advantage
    )
    return from_outside or (is_line and verdict.brain_fit < limits.unlike_brain)
