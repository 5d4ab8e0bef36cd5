"""The focus scan on scalp electrodes, where eyes, skin and drowsiness can mimic a focus.

A source is scored twice by `scan.contrast`: slow against faster activity, and slow activity against
its own mirror image. What is the same on both sides gains nothing from the second. The score is the
mean of the two, each less its median over the cortex.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from megabnapp.errors import DataError
from megabnapp.inverse import scan

LEAST_RIDGE = 0.05  # of the mean eigenvalue, for the errors of the head model
N_PATTERNS = 32  # of a dense cap; a minute's covariance supports no more
PAIRED_MM = 35.0  # the most that an electrode lies from its partner's mirror image
SAME_FIELD = 0.03  # fields that differ by less than this part count as one
LEAST_DIMENSIONS = 5


class ElectrodeSubset:
    """Some `electrodes`, without the fields (n_electrodes, m) that cleaning has `removed`.

    They are the orthonormal `rows` (k, n_electrodes). `from_white` (k, rank) gives the same signals
    from the whitened ones. `space` has their lead fields.
    """

    def __init__(
        self,
        electrodes: np.ndarray,
        removed: np.ndarray,
        whitener: np.ndarray,
        fields: np.ndarray,
        n_samples: int,
    ) -> None:
        rows = null_space(removed[electrodes].T, SAME_FIELD).T @ np.eye(len(removed))[electrodes]
        if len(rows) < LEAST_DIMENSIONS:
            raise DataError(
                "has too few good electrodes with a partner on the other side for the scan, once "
                "eyes and interference are removed",
                "Use a recording with more electrodes, placed alike on both sides",
            )
        self.rows = rows
        self.from_white = rows @ np.linalg.pinv(whitener)
        self.space = make_space(self.from_white.astype(fields.dtype) @ fields, n_samples)

    def seen(self, covariance: np.ndarray) -> np.ndarray:
        """A whitened covariance (rank, rank) in the space of these rows."""
        return self.from_white @ covariance @ self.from_white.T

    def ratios(self, band: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The log ratios (2, n_sources) of two `reduced` covariances, less their median.

        The second row has the least that remains when any one electrode is left out.
        """
        fields = self.space.fields
        own = self.space.basis.T @ self.rows[:, self.rows.any(axis=0)]
        reference = reference + _own_noise(band, reference, own)
        ratios, directions = scan.contrast(
            scan.inverse_power(fields, band), scan.inverse_power(fields, reference)
        )
        oriented = np.einsum("dks,ds->ks", fields.T, directions.T.astype(fields.dtype))
        slow, other = (_without_each(oriented, one, own) for one in (band, reference))
        both = np.array([ratios, np.minimum(ratios, np.log((other / slow).min(axis=0)))])
        return both - np.median(both, axis=1, keepdims=True)


class Montage:
    """A set of electrodes, `whole` and as those that are `paired`, which `mirror` (k, k) swaps."""

    def __init__(
        self,
        electrodes: np.ndarray,
        places_mm: np.ndarray,
        whitener: np.ndarray,
        fields: np.ndarray,
        n_samples: int,
    ) -> None:
        """The `electrodes` index `places_mm` (n, 3) in a frame whose midline is x = 0.

        `whitener` (rank, n) cleans them, and `fields` (n_sources, rank, 3) are whitened. The
        covariances to be scored rest on `n_samples` independent samples.
        """
        removed = null_space(whitener, 1e-6)
        partners = np.arange(len(places_mm))
        is_paired = np.zeros(len(places_mm), bool)
        opposite, is_paired[electrodes] = mirror_partners(places_mm[electrodes])
        partners[electrodes] = electrodes[opposite]
        # What was removed from one side only is removed from both, or it would be an asymmetry.
        both = np.hstack([removed, removed[partners]])
        paired = electrodes[is_paired[electrodes]]
        self.paired = ElectrodeSubset(paired, both, whitener, fields, n_samples)
        self.whole = ElectrodeSubset(electrodes, removed, whitener, fields, n_samples)
        self.mirror = self.paired.rows @ (self.paired.rows[:, partners] * is_paired).T

    def score(self, slow: np.ndarray, faster: list[np.ndarray]) -> np.ndarray:
        """Scores (2, n_sources), from whitened covariances of a slow band and faster ones."""
        whole, paired = self.whole, self.paired
        reference = np.mean([whole.space.reduced(whole.seen(one)) for one in faster], axis=0)
        slowing = whole.ratios(whole.space.reduced(whole.seen(slow)), reference)
        own = paired.seen(slow)
        sides = map(paired.space.reduced, (own, self.mirror @ own @ self.mirror.T))
        return (slowing + paired.ratios(*sides)) / 2


def make_space(fields: np.ndarray, n_samples: int) -> scan.ScanSpace:
    """The space for EEG. Its ridge is dimensions over samples, which short recordings need."""
    ridge = max(min(fields.shape[1], N_PATTERNS) / n_samples, LEAST_RIDGE)
    return scan.ScanSpace(fields, 3, N_PATTERNS, ridge)


def mirror_partners(places_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The electrode nearest to each one's mirror image, and whether the two make a pair."""
    apart = cdist(places_mm * [-1, 1, 1], places_mm)
    partners = apart.argmin(axis=1)
    is_mutual = partners[partners] == np.arange(len(partners))
    return partners, is_mutual & (apart.min(axis=1) < PAIRED_MM)


def _own_noise(band: np.ndarray, reference: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The covariance (k, k) of what single electrodes have in `band`, beyond that in `reference`.

    The skull spreads the brain's fields, so what no other electrode predicts is the skin's. For an
    electrode whose `own` (k, n_electrodes) pattern is u, its variance is 1 / (u' inv(C) u). Where
    there are more electrodes than dimensions, they share that between them.
    """
    slow, other = (
        1 / np.maximum((own * np.linalg.solve(one, own)).sum(axis=0), 1e-12)
        for one in (band, reference)
    )
    return (own * np.maximum(slow - other, 0)) @ own.T * len(own) / own.shape[1]


def _without_each(fields: np.ndarray, covariance: np.ndarray, own: np.ndarray) -> np.ndarray:
    """l' P l (n_electrodes, n) for `fields` (k, n), with each electrode left out in turn.

    P is the inverse covariance. Leaving out an electrode whose `own` (k, n_electrodes) pattern is
    u lessens it by (l' P u)^2 / (u' P u).
    """
    precision = np.linalg.inv(covariance)
    seen = precision @ own / np.sqrt(np.maximum((own * (precision @ own)).sum(axis=0), 1e-12))
    whole = np.einsum("ks,ks->s", precision.astype(fields.dtype) @ fields, fields)
    lost = (seen.T.astype(fields.dtype) @ fields) ** 2
    return np.maximum(whole - lost, 1e-6 * whole)
