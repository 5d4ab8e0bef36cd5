"""Remove cardiac and ocular components, and check the cleaned data for what remains of them."""

from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace
from scipy import ndimage

from megabnapp import threads
from megabnapp.errors import DataError, listing
from megabnapp.forward.candidates import CandidateSources
from megabnapp.preprocessing.cleaning import ica
from megabnapp.preprocessing.cleaning.components import (
    DOUBT,
    Component,
    ComponentFitter,
    brain_metric,
)
from megabnapp.preprocessing.cleaning.loading import CleanExcerpt
from megabnapp.preprocessing.cleaning.reviewed import BY_READER, Reviewed
from megabnapp.preprocessing.cleaning.thresholds import EEG, Thresholds
from megabnapp.preprocessing.cleaning.time_courses import (
    band,
    locked_share,
    most_regular,
    standard_slow,
)
from megabnapp.remarks import Remarks

LEFT_IN = 0.15  # a warning's weight: the largest change in a band's share seen from eyes or heart
CHOSEN = "chosen in the config"
REMEDY = "Review the cleaning under Quality, which gives a config."
VERTICAL = np.array([0, 0.35, 1])  # a blink's moment in the head frame, as fitted to real blinks
SIDEWAYS = np.array([1, 0, 0])


@dataclass(frozen=True)
class Pulse:
    """The samples of the heartbeats, and where they were found."""

    beats: np.ndarray
    origin: str
    per_minute: float


@dataclass
class HeartAndEyes:
    """Removes heart and eyes from an excerpt, and keeps its `components` and the `pulse`.

    `chosen` are the ICA components, counted from 1, that the user wants removed instead.
    """

    excerpt: CleanExcerpt
    candidates: CandidateSources
    chosen: tuple[int, ...] | None
    reviewed: Reviewed
    limits: Thresholds
    remarks: Remarks
    components: list[Component] = field(default_factory=list)
    pulse: Pulse | None = None

    def remove(self, operator: np.ndarray, rank: int) -> np.ndarray:
        """`operator` (k, n_sensors), whose output has this `rank`, followed by the removal.

        ICA removes the heart, and in MEG the blinks. Then MEG is searched for slow eye movements,
        and EEG loses the two fields of `eye_fields`.
        """
        excerpt = self.excerpt
        metric = brain_metric(self.candidates, operator, excerpt.subspace(operator, rank))
        fitter = ComponentFitter(excerpt, self.candidates, operator, metric)
        operator, spared = self._without_ica_artefacts(operator, rank, fitter)
        if not self.candidates.electrodes:  # or else the search would remove what a reader keeps
            operator = self._without_slow_eyes(operator - spared, rank) + spared
        elif self.chosen is None:
            operator = self._without_eye_fields(operator, fitter)
        self._warn_of_what_is_left(operator)
        n_eyes = sum(one.removed == "eye" for one in self.components)
        if n_eyes > self.limits.many_eyes:
            self.remarks.warn(
                f"The eyes took {n_eyes} components, and with them some of the signal of the "
                "cortex just above the orbits. Values there are less sure.",
                LEFT_IN,
            )
        return operator

    def _without_ica_artefacts(
        self, operator: np.ndarray, rank: int, fitter: ComponentFitter
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new operator, and the part of it that only a reader's choice has spared."""
        excerpt = self.excerpt
        parts = ica.decompose(excerpt.sensors, excerpt.covariance, operator, rank)
        if max(self.chosen or (), default=0) > (count := len(parts.unmixing)):
            raise DataError(f"has only {count} components", "Correct components in the config")
        brain, _, heart = fitter.fit(parts.mixing)
        self.pulse = _find_pulse(excerpt, excerpt.through(parts.unmixing @ operator), brain, heart)
        measured = fitter.measure(parts, operator, self.pulse.beats if self.pulse else None)
        automatic = [self._why_removed(number, one) for number, one in enumerate(measured, 1)]
        fields = [excerpt.covariance @ one.unmixing for one in measured]
        chosen = self.reviewed.removed("component", fields)
        reasons = [
            (why or BY_READER if chosen[index] else None) if index in chosen else why
            for index, why in enumerate(automatic)
        ]
        self.components = [
            replace(one, removed=why) for one, why in zip(measured, reasons, strict=True)
        ]
        is_removed = np.array(list(map(bool, reasons)))
        removed = parts.only(is_removed)
        spared = parts.only(np.array(list(map(bool, automatic))) & ~is_removed)
        rest = np.eye(len(operator)) - removed.mixing @ removed.unmixing
        return rest @ operator, spared.mixing @ (spared.unmixing @ operator)

    def _why_removed(self, number: int, component: Component) -> str | None:
        if self.chosen is not None:
            return CHOSEN if number in self.chosen else None
        if component.heart_odds > 0:
            return "heart"
        is_meg = not self.candidates.electrodes
        return "eye" if is_meg and component.eye_odds > 0 else None

    def _without_eye_fields(self, operator: np.ndarray, fitter: ComponentFitter) -> np.ndarray:
        excerpt, eyes = self.excerpt, self.candidates.eyes
        model = operator @ eyes[len(eyes) // 2]
        axes = np.linalg.qr(eye_fields(model, excerpt.through(operator), excerpt.rate))[0]
        sizes = excerpt.through(axes.T @ operator).std(axis=1)
        found = fitter.measure(ica.Decomposition(axes * sizes, axes.T / sizes[:, None]), operator)
        fields = [operator @ excerpt.covariance @ one.unmixing for one in self.components]
        self.components = [
            one if one.removed else replace(one, gone_with_eyes=_share_within(axes, own))
            for one, own in zip(self.components, fields, strict=True)
        ]
        self.components += [replace(one, removed="eye", independent=False) for one in found]
        return operator - axes @ (axes.T @ operator)

    def _without_slow_eyes(self, operator: np.ndarray, rank: int) -> np.ndarray:
        """Remove the most eye-like mixture of the slow components, for as long as it is ocular."""
        excerpt = self.excerpt
        parts, shares = ica.by_slowness(
            excerpt.sensors, excerpt.covariance, operator, rank, excerpt.rate
        )
        # Whitened by its faster activity, the error of a slow field is alike in all directions.
        metric = parts.unmixing / np.sqrt(np.maximum(1 - shares, 1e-3))[:, None]
        fitter = ComponentFitter(excerpt, self.candidates, operator, metric)
        is_slow = shares > ica.chance_share(shares, len(excerpt.seconds))
        _, eye_fit, _ = fitter.fit(parts.mixing)
        parts = parts.only(is_slow & (eye_fit > self.limits.near_eyes))
        eyes, is_close = [], False
        while len(parts.unmixing):
            # A focus as slow as the eyes is mixed with them, so it is rotated into the others.
            parts = parts.rotated(np.linalg.svd(fitter.most_like_eyes(parts.mixing)[None])[2])
            (first,) = fitter.measure(parts.only(slice(1)), operator)
            if first.slow_eye_odds <= 0 or self.chosen is not None:
                is_close = first.slow_eye_odds > DOUBT
                break
            eyes.append(replace(first, removed="eye", independent=False))
            parts = parts.only(slice(1, None))
        self._warn_of_close_calls(eyes, is_slow_close=is_close)
        self.components += eyes
        for one in eyes:
            pattern = operator @ excerpt.covariance @ one.unmixing
            operator = operator - np.outer(pattern, one.unmixing)
        return operator

    def _warn_of_close_calls(self, slow: list[Component], *, is_slow_close: bool) -> None:
        """Warn of components that were only just kept, unless the removed `slow` ones hold them."""
        covariance = self.excerpt.covariance
        kept = {
            f"component {number}": one
            for number, one in enumerate(self.components, 1)
            if not one.removed
            and sum((one.unmixing @ covariance @ eye.unmixing) ** 2 for eye in slow) < 0.25
        }
        eyes = [name for name, one in kept.items() if one.eye_odds > DOUBT]
        heart = [name for name, one in kept.items() if one.heart_odds > DOUBT]
        if is_slow_close and not eyes:
            eyes = ["slow waves that ICA did not isolate"]
        for source, where in (("eyes", eyes), ("heart", heart)):
            if where:
                text = f"Activity that may come from the {source} is left in ({listing(where)})."
                self.remarks.warn(f"{text} {REMEDY}", LEFT_IN)

    def _warn_of_what_is_left(self, operator: np.ndarray) -> None:
        """Warn of cleaned sensors that are still locked to the pulse or correlated with the EOG."""
        excerpt, rate = self.excerpt, self.excerpt.rate
        eog = standard_slow(excerpt.eog, rate)

        def measure(rows: np.ndarray) -> np.ndarray:
            cleaned = excerpt.through(rows)
            found = np.zeros((3, len(rows)))
            found[0] = np.einsum("st,st->s", cleaned, cleaned)
            if self.pulse:
                found[1] = locked_share(cleaned, self.pulse.beats, rate)
            if len(eog):
                found[2] = ((standard_slow(cleaned, rate) @ eog.T) ** 2).max(axis=1)
            return found

        blocks = np.array_split(operator, 1 + len(operator) // 48)  # to save memory
        power, locked, following = np.hstack(threads.each(measure, blocks))
        if (share := np.average(locked, weights=power)) > self.limits.pulse_left:
            text = f"After cleaning, {share:.0%} of the signal repeats with the heart."
            self.remarks.warn(text, LEFT_IN)
        if (share := following.max()) > self.limits.eog_left:
            self.remarks.warn(
                f"After cleaning, up to {share:.0%} of a sensor's slow activity follows the EOG. "
                "It comes from the eyes, or from a focus near them.",
                LEFT_IN,
            )


def _share_within(axes: np.ndarray, field: np.ndarray) -> float:
    return round(float(((field @ axes) ** 2).sum() / (field @ field)), 3)


def _find_pulse(
    excerpt: CleanExcerpt, signals: np.ndarray, brain_fit: np.ndarray, heart_fit: np.ndarray
) -> Pulse | None:
    """Find the beats in the ECG channel, or else in the components that are least like the brain.

    That order keeps regular spikes from being taken for the pulse.
    """
    for origin, courses in (
        ("ECG channel", excerpt.ecg),
        ("components", signals[heart_fit > brain_fit]),
        ("components", signals[(heart_fit <= brain_fit) & (brain_fit < 0.7)]),
    ):
        beats = most_regular(courses, excerpt.rate)
        if beats is not None:
            return Pulse(beats, origin, float(60 * excerpt.rate / np.median(np.diff(beats))))
    return None


def eye_fields(model: np.ndarray, data: np.ndarray, rate: int) -> np.ndarray:
    """The fields (k, 2) of vertical and of sideways eye movements in EEG, each of norm one.

    Twenty electrodes cannot reliably tell the eyes from frontal cortex, and a choice that differs
    between people would look like disease. So everyone loses these two.

    `model` (k, 3) is that of a dipole in both eyes. The vertical field is the median of the
    person's own blinks if `data` (k, n_samples), in µV, have some.
    """
    vertical, sideways = (
        model @ moment / np.linalg.norm(model @ moment) for moment in (VERTICAL, SIDEWAYS)
    )
    blinks = _blinks(vertical, band(data, rate, 0, 8), rate)
    if blinks.shape[1] >= EEG.least_blinks:
        vertical = np.median(blinks, axis=1)
    return np.column_stack([vertical / np.linalg.norm(vertical), sideways])


def _blinks(vertical: np.ndarray, slow: np.ndarray, rate: int) -> np.ndarray:
    """The field (k, n_blinks) at each blink's peak, scaled to a norm of one."""
    course = vertical @ slow * np.abs(vertical).max()
    skewness = (course**3).mean() / max(course.std() ** 3, 1e-30)
    if abs(skewness) < EEG.blink_skewness:
        return slow[:, :0]
    course *= np.sign(skewness)
    height = max(3 * 1.4826 * np.median(np.abs(course)), EEG.blink_uv)
    peaks = slow[:, (course == ndimage.maximum_filter1d(course, rate)) & (course > height)]
    peaks *= np.sign(skewness) / np.linalg.norm(peaks, axis=0)
    return peaks[:, (vertical @ peaks) ** 2 > EEG.blink_fit]
