"""Find sharp transients, and cluster them by field and shape.

The channels are filtered by a wavelet as wide as a spike, and turned into virtual channels by
beamformers, which take out what the background has in common, such as alpha. A transient is a peak
of any of them that stands above the background, and above the second on either side of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from megabnapp.anatomy.geometry import unit
from megabnapp.signals.robust import median

RATE = 100
N_PATTERNS, N_DIRECTIONS = 16, 96
QUIET = 0.6  # the share of the samples that count as background
RIDGE = 0.15  # of the mean variance, so that the whitener does not blow up single channels
LEAST_HEIGHT = 3.5  # standard deviations of the background, and of the second on either side
OWN, APART, SHAPE = 10, 15, 2  # samples on either side: its own, to the next one, and compared
ALIKE = 0.6  # the cosine from which two transients may be of one cluster
LEAST_SHARE = 0.5  # of the size of a cluster's largest members
LEAST_MATCH = 3.0  # standard deviations, where the field is known
LEAST_MEMBERS = 3
MOST_SEEDS, MOST_CLUSTERS = 1000, 30


@dataclass(frozen=True)
class Transients:
    """Their `samples`, their `heights`, and their filtered `shapes` (n, n_patterns, 5).

    Those that lie at a mark are `marked`.
    """

    samples: np.ndarray
    heights: np.ndarray
    shapes: np.ndarray
    marked: np.ndarray

    def joined(self, other: "Transients", most: int) -> "Transients":
        """Both sets; if they are more than `most`, the marked and the highest."""
        parts = [np.concatenate([own, vars(other)[name]]) for name, own in vars(self).items()]
        whole = Transients(*parts)
        kept = np.sort(np.argsort(-(whole.heights + 1e6 * whole.marked))[:most])
        return Transients(*(part[kept] for part in parts))


def sharpened(courses: np.ndarray, hz: float) -> np.ndarray:
    """Courses (..., n_times) at `RATE`, through the Mexican hat that passes most at `hz`."""
    relative = (fft.rfftfreq(courses.shape[-1], 1 / RATE) / hz) ** 2
    gain = (relative * np.exp(1 - relative)).astype(np.float32)
    return fft.irfft(fft.rfft(courses) * gain, courses.shape[-1])


@dataclass(frozen=True)
class Beamformers:
    """`rows` (n_patterns, n_channels) keep what the brain can make of the `whitener`'s output.

    Each of the unit `directions` (n, n_patterns) is then one source's virtual channel.
    """

    whitener: np.ndarray
    rows: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, background: np.ndarray, fields: np.ndarray) -> "Beamformers":
        """From samples (n_channels, n_times), and the fields (n_channels, m) of many dipoles."""
        # A beamformer cancels what its covariance holds, so the spikes must be kept out of it.
        sizes = np.abs(background)
        usual = _deviation(sizes[:, ::5])[:, None]
        largest = ndimage.maximum_filter1d((sizes / usual.clip(1e-20)).max(axis=0), OWN)
        quiet = background[:, largest <= np.quantile(largest, QUIET)]
        covariance = (quiet @ quiet.T).astype(float) / quiet.shape[1]
        ridge = RIDGE * np.trace(covariance) / len(covariance) + 1e-20
        whitener = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(len(covariance))))
        white = unit((whitener @ fields).T)
        patterns = np.linalg.eigh(white.T @ white)[1][:, -N_PATTERNS:]
        every = unit(white @ patterns).astype(np.float32)
        chosen: list[np.ndarray] = []
        nearest = np.zeros(len(every))
        while len(chosen) < N_DIRECTIONS:  # each as unlike the others as can be
            chosen.append(every[nearest.argmin()])
            nearest = np.maximum(nearest, np.abs(every @ chosen[-1]))
        whitener = whitener.astype(np.float32)
        return cls(whitener, patterns.T.astype(np.float32) @ whitener, np.array(chosen))

    def transients(self, white: np.ndarray, valid: np.ndarray, marks: np.ndarray) -> Transients:
        """The transients at the `valid` samples of sharpened patterns. Those at `marks` all count.

        Each virtual channel is scaled by its own median, which frequent spikes do not raise.
        """
        usual = _deviation(np.abs(self.directions @ white[:, valid][:, ::7]))
        virtual = np.abs((self.directions / usual.clip(1e-20)[:, None]) @ white)
        highest = virtual.max(axis=0)
        peaks = np.flatnonzero(
            valid & (highest == ndimage.maximum_filter1d(highest, 2 * APART + 1))
        )
        marked = np.isin(peaks, marks[:, None] + np.arange(-OWN, OWN + 1))
        peaks, marked = (one[marked | (highest[peaks] > LEAST_HEIGHT)] for one in (peaks, marked))
        around = peaks[:, None] + np.r_[-RATE:-OWN, 3 * OWN : RATE]
        nearby = _deviation(virtual[virtual[:, peaks].argmax(axis=0)[:, None], around])
        heights = highest[peaks] / np.maximum(nearby, 1)
        peaks, marked, heights = (
            one[marked | (heights > LEAST_HEIGHT)] for one in (peaks, marked, heights)
        )
        shapes = white[:, peaks[:, None] + np.arange(-SHAPE, SHAPE + 1)].transpose(1, 0, 2)
        return Transients(peaks, heights, shapes, marked)


@dataclass(frozen=True)
class Template:
    """A cluster's average `field` at its peak, after the wavelet of `hz`."""

    hz: float
    field: np.ndarray
    whitener: np.ndarray

    @property
    def beamformer(self) -> np.ndarray:
        """The weights that give 1 for this field, and as little as can be of the background."""
        white = self.whitener @ self.field
        return white @ self.whitener / (white @ white + 1e-20)

    def matches(self, sharp: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """The `valid` samples of sharpened channels that peak with about its field and size."""
        course = self.beamformer @ sharp
        is_peak = course == ndimage.maximum_filter1d(course, 2 * APART + 1)
        usual = _deviation(np.abs(course[valid][::3]))
        peaks = np.flatnonzero(valid & is_peak & (course > max(LEAST_SHARE, LEAST_MATCH * usual)))
        seen = unit((self.whitener @ sharp[:, peaks]).T)
        return peaks[seen @ unit(self.whitener @ self.field) > ALIKE]


def _deviation(sizes: np.ndarray) -> np.ndarray:
    """The standard deviation along the last axis, from the median of these absolute values."""
    return median(sizes) / 0.6745


def find_clusters(transients: Transients) -> list[np.ndarray]:
    """The members of each cluster. Those around marks come first, and then the tightest."""
    if not len(transients.shapes):
        return []
    vectors = transients.shapes.reshape(len(transients.shapes), -1)
    sizes = np.linalg.norm(vectors, axis=1)
    weights = np.log(transients.heights.clip(LEAST_HEIGHT)) + 10 * transients.marked
    seeds = np.argsort(-weights)[:MOST_SEEDS]
    directions = vectors[seeds] / sizes[seeds, None]
    support = (directions @ directions.T - ALIKE).clip(0) * weights[seeds]
    tightness = np.sort(support, axis=1)[:, -8:].sum(axis=1)
    is_free = np.ones(len(vectors), bool)
    clusters: list[np.ndarray] = []
    for seed in seeds[np.argsort(-tightness)][: MOST_SEEDS // 4]:
        if is_free[seed] and len(clusters) < MOST_CLUSTERS:
            members = _grown(vectors, sizes, seed, is_free)
            if len(members) >= (2 if transients.marked[members].any() else LEAST_MEMBERS):
                clusters.append(members)
                is_free[members] = False
    return clusters


def _grown(vectors: np.ndarray, sizes: np.ndarray, seed: int, is_free: np.ndarray) -> np.ndarray:
    """Match the others to the seed, and then a few times to the mean of those that match."""
    members = np.array([seed])
    for _ in range(4):
        template = vectors[members].sum(axis=0)
        matches = vectors @ (template / np.linalg.norm(template))
        members = np.flatnonzero(is_free & (matches > ALIKE * sizes))
        if len(members) < 2:
            break
        largest = np.median(np.sort(matches[members])[-7:])
        members = members[matches[members] > LEAST_SHARE * largest]
    return members
