"""Fit topographies with sources inside and outside the brain, and find their effect on a map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from megabnapp.forward import outside
from megabnapp.forward.candidates import CandidateSources
from megabnapp.inverse.kernel import SNR

# Ridges on the brain's patterns, in their mean eigenvalue
SEARCH_RIDGE = 0.03  # low, so that what no brain makes stands out
JUDGING_RIDGE = 0.5  # higher, or the head model's errors would decide
STANDS_OUT = 2.0  # times the median variance of the `USUAL_OF` strongest patterns
USUAL_OF = 50
MOST_PATTERNS = 25
LIKE_BRAIN = 0.8  # the least fit of one dipole
BRAIN_WINS = 1.3  # a pattern counts as brain up to this advantage of a source outside
PATCH_PLACES = 7
DIMENSIONS_A_PLACE = 10  # with few sensors a whole patch would fit any field
N_PATCHES = 60


@dataclass(frozen=True)
class FieldFit:
    """The goodness of fit of the best source of each kind, and `outside.advantage` of the first."""

    outside: float
    brain: float
    eyes: float
    heart: float
    advantage: float


class InterferenceFitter:
    """Sources in the brain and outside it, as seen through `view` (k, n_sensors)."""

    def __init__(self, candidates: CandidateSources, view: np.ndarray) -> None:
        self._candidates = candidates
        self._view = view
        self._brain = np.tensordot(candidates.brain, view.T.astype(np.float32), (1, 0))
        self._brain /= np.abs(self._brain).max()
        rows = self._brain.reshape(-1, len(view))
        strengths, self._axes = np.linalg.eigh((rows.T @ rows).astype(float))
        self._strengths = strengths / strengths.mean()
        self._metric = self._whitener(JUDGING_RIDGE)
        self._to_metric = (self._metric @ view).astype(np.float32)  # from the sensors

    def standing_out(
        self, covariance: np.ndarray, by: float = STANDS_OUT
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weights (m, k) and fields (k, m) of activity that exceeds the brain's usual.

        They are the eigenvectors of W C W' whose eigenvalues exceed `by` times the median, where
        W = (G G' + ridge I)^(-1/2) whitens by the fields G of a brain that is active all over.
        """
        whitener = self._whitener(SEARCH_RIDGE)
        variances, axes = np.linalg.eigh(whitener @ covariance @ whitener.T)
        high = variances > by * np.median(variances[-USUAL_OF:])
        high[:-MOST_PATTERNS] = False
        weights = (axes[:, high] / np.sqrt(variances[high])).T @ whitener
        return weights, covariance @ weights.T

    def best_place(self, fields: np.ndarray, least_fit: float) -> int | None:
        """The place outside whose source explains most of `fields` (k, m) beyond `least_fit`.

        With F the fields and P the projector onto a candidate's patterns, the place with the
        largest sum of positive eigenvalues of F' (P - least_fit I) F wins.
        Strength counts as well as fit, since what a slightly wrong pattern leaves of a strong
        source is large.
        """
        surplus = self._surplus(fields, self._outside, least_fit)
        gains = np.maximum(np.linalg.eigvalsh(surplus), 0).sum(axis=1)
        return int(gains.argmax()) if gains.any() else None

    def split_by_source(
        self, place: int, fields: np.ndarray, least_fit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal mixtures of `fields` (k, m): those that a source here explains, and the rest.

        The first are the eigenvectors of F' (P - least_fit I) F with positive eigenvalues.
        """
        (surplus,) = self._surplus(fields, self._outside[[place]], least_fit)
        gains, mixtures = np.linalg.eigh(surplus)
        return mixtures.T[gains > 0][::-1], mixtures.T[gains <= 0]

    def without_brain(self, fields: np.ndarray) -> np.ndarray:
        """Orthonormal rows that mix `fields` (k, m) into all but what the brain explains best.

        A source just below the skull can fit a focus above it, and would take it along.
        """
        rest = np.eye(fields.shape[1])
        while len(rest):
            mixed = fields @ rest.T
            gains, mixtures = np.linalg.eigh(self._surplus(mixed, self._points, LIKE_BRAIN))
            turn = mixtures[gains[:, -1].argmax()].T
            if gains.max() <= 0 or self.fit(mixed @ turn[-1]).advantage > BRAIN_WINS:
                break
            rest = turn[:-1] @ rest
        return rest

    def fit(self, field: np.ndarray) -> FieldFit:
        """Fit a field (k,). A patch of brain gets as many free parameters as a source outside."""
        seen = self._seen(field)
        points = (np.tensordot(self._points, seen, 1) ** 2).sum(axis=(1, 2))
        places = self._candidates.brain_places
        size = int(np.clip(len(field) // DIMENSIONS_A_PLACE, 1, PATCH_PLACES))
        near = KDTree(places).query(places[np.argsort(-points)[:N_PATCHES]], size)[1]
        patches = self._brain[near].reshape(len(near), -1, len(field)).transpose(0, 2, 1)
        bases = outside.orthonormal(self._metric, patches, 1e-3)
        brain = float(max(outside.best_fit(bases, seen)[0], points.max()))
        rival, eyes, heart = (
            float(outside.best_fit(one, seen)[0]) for one in (self._outside, *self._body)
        )
        return FieldFit(rival, brain, eyes, heart, outside.advantage(rival, brain))

    def reference_like(self, field: np.ndarray, least_fit: float) -> str | None:
        """The reference sensor whose noise explains a field best, if by more than `least_fit`."""
        seen = self._seen(field)[:, 0]
        fits = {
            name: float(self._seen(self._view @ pattern)[:, 0] @ seen) ** 2
            for name, pattern in self._candidates.references.items()
        }
        best = max(fits, key=fits.__getitem__, default=None)
        return best if best and fits[best] > least_fit else None

    def effect(self, field: np.ndarray, rest: np.ndarray) -> tuple[float, np.ndarray]:
        """The largest share of a place's power that a field makes, and where that is, in metres.

        With K the minimum-norm inverse at a place, and `rest` (k, k) the covariance R of all else,
        the share is |K f|^2 / (|K f|^2 + trace(K R K')).
        """
        inverse = self._inverse
        own = ((inverse @ field.astype(np.float32)) ** 2).sum(axis=1)
        rows = inverse.reshape(-1, len(field))
        other = ((rows @ rest.astype(np.float32)) * rows).reshape(len(own), -1).sum(axis=1)
        shares = own / (own + other)
        return float(shares.max()), self._candidates.brain_places[shares.argmax()]

    def _surplus(self, fields: np.ndarray, bases: np.ndarray, least_fit: float) -> np.ndarray:
        seen = self._metric @ fields
        parts = (bases @ seen.astype(np.float32)).astype(float)
        return parts.transpose(0, 2, 1) @ parts - least_fit * seen.T @ seen

    def _whitener(self, ridge: float) -> np.ndarray:
        return (self._axes / np.sqrt(self._strengths + ridge)).T

    def _seen(self, field: np.ndarray) -> np.ndarray:
        seen = self._metric @ field
        return (seen / np.linalg.norm(seen)).astype(np.float32)[:, None]

    @cached_property
    def _inverse(self) -> np.ndarray:
        whitener = self._whitener(1 / SNR**2)
        return np.tensordot(self._brain, (whitener.T @ whitener).astype(np.float32), 1)

    @cached_property
    def _points(self) -> np.ndarray:
        return outside.orthonormal(self._metric.astype(np.float32), self._brain.transpose(0, 2, 1))

    @cached_property
    def _body(self) -> list[np.ndarray]:
        organs = (self._candidates.eyes, self._candidates.heart)
        return [outside.orthonormal(self._to_metric, fields) for fields in organs]

    @cached_property
    def _outside(self) -> np.ndarray:
        fields = self._candidates.outside
        references = np.zeros((len(self._candidates.references), *fields.shape[1:]), np.float32)
        for pattern, padded in zip(self._candidates.references.values(), references, strict=True):
            padded[:, 0] = pattern
        return outside.orthonormal(self._to_metric, np.vstack([fields, references]), 1e-6)
