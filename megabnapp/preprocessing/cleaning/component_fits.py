"""How well the brain, the eyes and the heart each explain a field."""

from dataclasses import dataclass

import numpy as np

from megabnapp.forward.candidates import CandidateSources
from megabnapp.forward.outside import best_fit, orthonormal

RIDGE = 3.0  # in mean eigenvalues of the brain's fields; less would magnify the models' errors


@dataclass(frozen=True)
class ComponentFits:
    """For each field, the largest share of it that one candidate of each kind explains."""

    brain: np.ndarray
    eyes: np.ndarray
    heart: np.ndarray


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
    """Candidate sources as seen through `operator` (k, n_sensors), and compared in `metric`."""

    def __init__(
        self, candidates: CandidateSources, operator: np.ndarray, metric: np.ndarray
    ) -> None:
        view = (metric @ operator).astype(np.float32)
        self._metric = metric
        self._brain = [
            orthonormal(view, fields) for fields in (candidates.brain, candidates.frontal)
        ]
        self._eyes = orthonormal(view, candidates.eyes)
        self._heart = orthonormal(view, candidates.heart)

    def fit(self, fields: np.ndarray) -> ComponentFits:
        """Fit each column of `fields` (k, n)."""
        seen = self._metric @ fields
        seen = (seen / np.linalg.norm(seen, axis=0)).astype(np.float32)
        return ComponentFits(
            brain=np.maximum(*(best_fit(bases, seen) for bases in self._brain)),
            eyes=best_fit(self._eyes, seen),
            heart=best_fit(self._heart, seen),
        )

    def most_like_eyes(self, fields: np.ndarray) -> np.ndarray:
        """The weights (n,), of norm one, that mix `fields` (k, n) into the most eye-like field.

        That is the direction of the smallest principal angle between their span and that of any
        one candidate for the eyes (Björck and Golub 1973).
        """
        axes, triangle = np.linalg.qr(self._metric @ fields)
        _, cosines, mixtures = np.linalg.svd(self._eyes @ axes, full_matrices=False)
        weights = np.linalg.solve(triangle, mixtures[cosines[:, 0].argmax(), 0])
        return weights / np.linalg.norm(weights)
