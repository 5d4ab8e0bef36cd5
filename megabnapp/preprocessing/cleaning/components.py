"""Measure a component's topography and time course, and weigh whether it is ocular or cardiac.

A train of spikes can be as regular as a heartbeat, frontal slow waves reach the EOG, and a dipole
just above the orbit makes much the field of a blink. So each figure adds a bounded, gradual weight,
and none decides alone. Above zero a component is an artefact. The weights were set on simulated
people and one real recording, and the sums are not probabilities.
"""

import numpy as np
from scipy import fft

from megabnapp.forward.candidates import CandidateSources
from megabnapp.forward.outside import advantage, best_fit, orthonormal
from megabnapp.preprocessing.cleaning.ica import Decomposition
from megabnapp.preprocessing.cleaning.loading import CleanExcerpt
from megabnapp.preprocessing.cleaning.time_courses import band, locked_share, standard_slow
from megabnapp.records import ComponentQuality

DOUBT = -1.0  # odds from here to zero are a close call
RIDGE = 3.0  # in mean eigenvalues of the brain's fields; less would magnify the models' errors


class Component(ComponentQuality, frozen=True, kw_only=True):
    """A component's evidence, and the weights `unmixing` (n_sensors,) that give its time course.

    `rhythmicity` is the depth of the autocorrelation's trough.
    """

    unmixing: np.ndarray

    @property
    def eye_odds(self) -> float:
        """For an independent component."""
        return (
            _ramp(self._margin(self.eye_fit), (-3, 2), (-6, 4))
            + _ramp(self.eye_fit, (0.3, 0.7, 0.9), (-4, 0, 0.5))
            + _ramp(self.slow_share, (0.3, 0.6, 0.8), (-5, 0, 0.5))
            + self._course_weight
            - 2.25
        )

    @property
    def slow_eye_odds(self) -> float:
        """For a component chosen for its slowness, whose field is fitted in a sharper metric."""
        return (
            _ramp(self._margin(self.eye_fit), (-1, 1), (-5, 5))
            + _ramp(self.eye_fit, (0.4, 0.65, 0.9), (-3, 0, 0.5))
            + self._course_weight / 2
            - 1
        )

    @property
    def _course_weight(self) -> float:
        return (
            _ramp(self.skewness, (1, 3), (0, 2))  # blinks are monophasic, unlike slow waves
            + _ramp(self.eog_correlation, (0.2, 1), (0, 1))
            + _ramp(self.rhythmicity, (0.45, 0.7), (0, -1.5))
        )

    @property
    def heart_odds(self) -> float:
        """For an independent component."""
        # After MaxFilter the heart's field fits neither the chest nor one dipole in the brain.
        field = self._margin(max(self.heart_fit, 0.7))
        return _ramp(self.beat_share, (0, 0.2, 0.5), (-6, 0, 1)) + _ramp(field, (-2, 1), (-5, 2.5))

    def _margin(self, fit: float) -> float:
        return float(np.log(advantage(fit, self.brain_fit)))


def brain_metric(
    candidates: CandidateSources, operator: np.ndarray, subspace: np.ndarray
) -> np.ndarray:
    """A metric (rank, k) that plays down the broad patterns which any brain makes.

    With G the brain's fields, it is (G G' / mean eigenvalue + RIDGE I)^(-1/2) within the subspace.
    The broad patterns carry most of the error of an estimated field, and say little of its place.
    `operator` (k, n_sensors) leads to the data, which span `subspace` (k, rank).
    """
    seen = (subspace.T @ operator).astype(np.float32)
    brain = np.tensordot(seen, candidates.brain, (1, 1)).reshape(len(seen), -1).astype(float)
    strengths, axes = np.linalg.eigh(brain @ brain.T)
    return (subspace @ axes / np.sqrt(strengths / strengths.mean() + RIDGE)).T


class ComponentFitter:
    """Measures components of ``operator @ excerpt``, comparing their fields in `metric`."""

    def __init__(
        self,
        excerpt: CleanExcerpt,
        candidates: CandidateSources,
        operator: np.ndarray,
        metric: np.ndarray,
    ) -> None:
        self._excerpt = excerpt
        self._metric = metric
        view = (metric @ operator).astype(np.float32)
        self._brain = [orthonormal(view, one) for one in (candidates.brain, candidates.frontal)]
        self._eyes = orthonormal(view, candidates.eyes)
        self._heart = orthonormal(view, candidates.heart)

    def fit(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The goodness of fit (n,) of brain, eyes and heart to each column of `fields` (k, n)."""
        seen = self._metric @ fields
        seen = (seen / np.linalg.norm(seen, axis=0)).astype(np.float32)
        brain = np.maximum(*(best_fit(bases, seen) for bases in self._brain))
        return brain, best_fit(self._eyes, seen), best_fit(self._heart, seen)

    def measure(
        self, parts: Decomposition, operator: np.ndarray, beats: np.ndarray | None = None
    ) -> list[Component]:
        """Measure the `parts` of ``operator @ excerpt``. `beats` are the heartbeats' samples.

        They are not numbered yet, and their variance is not yet a share of the total.
        """
        excerpt, rate = self._excerpt, self._excerpt.rate
        unmixing = parts.unmixing @ operator
        courses = excerpt.through(unmixing)
        slow = standard_slow(courses, rate)
        squares = slow * slow
        columns = [
            (parts.mixing**2).sum(axis=0),  # variance
            *self.fit(parts.mixing),
            np.zeros(len(courses)) if beats is None else locked_share(courses, beats, rate),
            band(courses, rate, 0, 6).var(axis=1) / courses.var(axis=1),
            np.abs((squares * slow).sum(axis=1)) * np.sqrt(slow.shape[1]),  # skewness
            (squares * squares).sum(axis=1) * slow.shape[1],  # kurtosis
            -fft.irfft(np.abs(fft.rfft(slow)) ** 2)[:, :rate].min(axis=1),  # rhythmicity
            np.abs(slow @ standard_slow(excerpt.eog, rate).T).max(axis=1, initial=0),
        ]
        rows = zip(np.transpose(columns).tolist(), unmixing, strict=True)
        return [Component(0, None, *row, unmixing=weights) for row, weights in rows]

    def most_like_eyes(self, fields: np.ndarray) -> np.ndarray:
        """The weights (n,), of norm one, that mix `fields` (k, n) into the most eye-like field.

        That is the direction of the smallest principal angle between their span and that of any
        one candidate for the eyes (Björck and Golub 1973).
        """
        axes, triangle = np.linalg.qr(self._metric @ fields)
        _, cosines, mixtures = np.linalg.svd(self._eyes @ axes, full_matrices=False)
        weights = np.linalg.solve(triangle, mixtures[cosines[:, 0].argmax(), 0])
        return weights / np.linalg.norm(weights)


def _ramp(value: float, values: tuple[float, ...], weights: tuple[float, ...]) -> float:
    return float(np.interp(value, values, weights))
