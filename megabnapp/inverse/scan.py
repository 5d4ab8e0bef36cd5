"""The focus scan: at each source, slow power against fast power, through adaptive filters.

A minimum-variance filter passes the power 1 / (l' inv(C) l) from a source with the field l. The
score is the logarithm of that power in a slow band over that in a reference of faster bands, for
the orientation where it is largest. So a person is compared with themselves.
"""

import numpy as np

from megabnapp.inverse.kernel import unit_fields

N_PATTERNS = 100
RIDGE = 0.005  # of the mean eigenvalue
SQUARINGS = 14  # which leave an error of at most 2e-5 in a log ratio


class ScanSpace:
    """The sensors reduced to `basis` (rank, k), and the sources' `fields` (n, k, n_directions).

    Of whitened lead fields (n, rank, 3), it keeps each source's strongest directions, and their
    principal components over the sensors. `whole` (n, rank, n_directions) are the same
    fields before the sensors are reduced, each of norm one.
    """

    def __init__(
        self,
        gain: np.ndarray,
        n_directions: int,
        n_patterns: int = N_PATTERNS,
        ridge: float = RIDGE,
    ) -> None:
        self.whole = unit_fields(gain, n_directions)
        columns = np.ascontiguousarray(self.whole.T)
        gram = np.sum([one @ one.T for one in columns], axis=0, dtype=float)
        self.basis = np.linalg.eigh(gram)[1][:, ::-1][:, :n_patterns]
        self.fields = (self.basis.T.astype(columns.dtype) @ columns).T
        self.ridge = ridge

    def reduced(self, covariance: np.ndarray) -> np.ndarray:
        """A covariance (rank, rank) in this space, scaled and `loaded`."""
        return loaded(self.basis.T @ covariance @ self.basis, self.ridge)


def loaded(covariance: np.ndarray, ridge: float = RIDGE) -> np.ndarray:
    """A covariance scaled to a mean variance of one, with the ridge on its diagonal."""
    return covariance * len(covariance) / np.trace(covariance) + ridge * np.eye(len(covariance))


def inverse_power(fields: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """l' inv(C) l for fields (n, k, d): the inverse of the filters' power, as (n, d, d)."""
    columns = fields.T  # which are contiguous in a `ScanSpace`
    white = np.linalg.inv(np.linalg.cholesky(covariance)).astype(fields.dtype) @ columns
    return np.einsum("ikn,jkn->ijn", white, white).T


def contrast(band: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest log ratio (n,) of power in a band to that in the reference, and its direction.

    Both are given as `inverse_power`, A for the band and B for the reference. The ratio in the
    direction u is (u' B u) / (u' A u), which is largest at the top generalised eigenvector of B and
    A (Sekihara et al. 2004). The directions (n, d) weigh the fields' columns.
    """
    # LAPACK takes the small matrices one by one. So invert by Gauss-Jordan, and square repeatedly.
    a, b = (np.ascontiguousarray(one.transpose(1, 2, 0), float) for one in (band, reference))
    both = np.hstack([a, b])
    for i in range(len(a)):
        row = both[i] / both[i, i]
        both -= both[:, i, None] * row
        both[i] = row
    power = both[:, len(a) :]
    for _ in range(SQUARINGS):
        power = np.einsum("ijn,jkn->ikn", power, power / np.trace(power) ** 2)
    top = power[:, np.abs(power).sum(axis=0).argmax(axis=0), np.arange(len(band))]
    under, over = (np.einsum("in,ijn,jn->n", top, one, top) for one in (a, b))
    return np.log(over / under), (top / np.sqrt(under)).T


def unit_gain_filter(field: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The weights (k,) of the minimum-variance beamformer with unit gain for this field.

    w = inv(C) l / (l' inv(C) l) (Van Veen et al. 1997).
    """
    weights = np.linalg.solve(covariance, field)
    return weights / (weights @ field)


def excess_part(fields: np.ndarray, covariance: np.ndarray, usual: float) -> np.ndarray:
    """The part of each of `fields` (k, m) that lies in patterns with more than `usual` variance.

    With the covariance's eigenvalues v and eigenvectors U, it is U max(1 - usual / v, 0) U' f,
    which is the Wiener estimate of what exceeds the usual.

    For a true source this is its own field, and for leakage it is the field of the leaking source.
    A field with no such part is returned as it is. All have a norm of one.
    """
    variances, axes = np.linalg.eigh(covariance)
    parts = (axes * np.maximum(1 - usual / variances, 0)) @ (axes.T @ fields)
    parts = np.where(parts.any(axis=0), parts, fields)
    return parts / np.linalg.norm(parts, axis=0)
