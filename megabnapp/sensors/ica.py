"""Independent components, and which of them come from the heart or the eyes.

A train of spikes can be as regular as a heartbeat, and frontal slow waves reach the EOG channel.
So the time course only nominates a component. It is removed only if its field also fits a
source outside the brain about as well as any source inside, or better.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

N_COMPONENTS = 40
ITERATIONS, DAMPING = 25, 0.1
MAX_HEART, MAX_EYE = 3, 3
BEATS_PER_MINUTE = (35, 150)
MIN_REGULARITY = 0.6  # share of the time covered by intervals within a fifth of the median interval
MIN_BEAT_SHARE = 0.15
MIN_EOG_CORRELATION = 0.4
MIN_SLOW_SHARE = 0.5
MIN_EYE_FIT, MIN_BLINK_FIT, EYE_MARGIN = 0.6, 0.4, 0.06
BLINK_SKEWNESS, SPARSE_KURTOSIS = 1.2, 5.0
RHYTHMIC = 0.6  # depth of the autocorrelation's trough
BRAIN_LIKE = 0.85


@dataclass(frozen=True)
class Decomposition:
    """Mixing (n_channels, k) and unmixing of unit-variance components, largest first."""

    mixing: np.ndarray
    unmixing: np.ndarray

    def without(self, components: list[int]) -> np.ndarray:
        """The matrix that subtracts these components and keeps everything else."""
        return np.eye(len(self.mixing)) - self.mixing[:, components] @ self.unmixing[components]


@dataclass(frozen=True)
class FieldModels:
    """Candidate sources, each (n_candidates, n_channels, n_patterns)."""

    brain: np.ndarray
    eyes: np.ndarray
    heart: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """What is known of each component; every array has one entry per component."""

    brain_fit: np.ndarray
    eye_fit: np.ndarray
    heart_fit: np.ndarray
    beat_share: np.ndarray
    slow_share: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray
    rhythmicity: np.ndarray
    eog_correlation: np.ndarray
    beats_per_minute: float | None
    beats_from: str | None

    def of(self, index: int) -> dict[str, float]:
        return {
            name: round(float(value[index]), 3)
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }


def decompose(
    data: np.ndarray, covariance: np.ndarray, operator: np.ndarray, rank: int
) -> Decomposition:
    """FastICA on the principal components of ``operator @ data``, given `data`'s covariance."""
    variances, axes = np.linalg.eigh(operator @ covariance @ operator.T)
    count = min(N_COMPONENTS, rank, int((variances > 1e-7 * variances[-1]).sum()))
    spread, axes = np.sqrt(variances[::-1][:count]), axes[:, ::-1][:, :count]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])
    white = ((axes / spread).T @ operator).astype(np.float32) @ data
    rotation = fast_ica(white)
    mixing = (axes * spread) @ rotation.T
    order = np.argsort(-np.linalg.norm(mixing, axis=0))
    return Decomposition(mixing[:, order], (rotation @ (axes / spread).T)[order])


def fast_ica(white: np.ndarray) -> np.ndarray:
    """The rotation (k, k) of white signals found by symmetric FastICA with the log cosh contrast.

    Most components of MEG are nearly Gaussian. In scikit-learn's FastICA they wander for ever, so
    that rounding decides their order and numbers. Here the start is not random but separates by
    fourth moments, and a damping holds still whatever has no contrast to follow.
    """
    fourth = (white * np.einsum("kt,kt->t", white, white)) @ white.T
    rotation = np.linalg.eigh(fourth.astype(np.float64))[1].T
    for _ in range(ITERATIONS):
        squashed = np.tanh(rotation.astype(np.float32) @ white)
        slope = 1 - np.einsum("kt,kt->k", squashed, squashed) / white.shape[1]
        step = squashed @ white.T / white.shape[1] - slope[:, None] * rotation
        step *= np.sign((step * rotation).sum(axis=1, keepdims=True))
        rotation = _nearest_rotation(step + DAMPING * rotation)
    return rotation


def _nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    u, _, vt = np.linalg.svd(matrix)
    return u @ vt


def gather_evidence(
    mixing: np.ndarray,
    courses: np.ndarray,
    rate: float,
    models: FieldModels,
    ecg: np.ndarray,
    eog: np.ndarray,
) -> Evidence:
    """Measure components (k, n_samples); `ecg` and `eog` hold zero or more channels likewise."""
    brain, eyes, heart = (
        best_fit(model, mixing) for model in (models.brain, models.eyes, models.heart)
    )
    outside = np.flatnonzero((brain < BRAIN_LIKE) | (heart > brain))
    beats, origin = _most_regular(_band(ecg, rate, 5, 35), rate), "ECG channel"
    if beats is None:
        beats, origin = _most_regular(_band(courses[outside], rate, 5, 35), rate), "components"
    slow, slow_eog = (_standard(_band(signals, rate, 1, 10)) for signals in (courses, eog))
    squares, correlation = slow * slow, np.abs(slow @ slow_eog.T).max(axis=1, initial=0)
    return Evidence(
        brain_fit=brain,
        eye_fit=eyes,
        heart_fit=heart,
        beat_share=np.zeros(len(courses)) if beats is None else _locked_share(courses, beats, rate),
        slow_share=_band(courses, rate, 0, 6).var(axis=1) / courses.var(axis=1),
        skewness=np.abs((squares * slow).sum(axis=1)) * np.sqrt(slow.shape[1]),
        kurtosis=(squares * squares).sum(axis=1) * slow.shape[1],
        rhythmicity=-fft.irfft(np.abs(fft.rfft(slow)) ** 2)[:, : round(rate)].min(axis=1),
        eog_correlation=correlation,
        beats_per_minute=None if beats is None else float(60 * rate / np.median(np.diff(beats))),
        beats_from=None if beats is None else origin,
    )


def classify(evidence: Evidence) -> dict[int, str]:
    """The components to remove, each with ``heart`` or ``eye``."""
    e = evidence
    unlike_brain = e.brain_fit < BRAIN_LIKE
    heart = (e.beat_share > MIN_BEAT_SHARE) & (unlike_brain | (e.heart_fit > e.brain_fit))

    slow, with_eog = e.slow_share > MIN_SLOW_SHARE, e.eog_correlation > MIN_EOG_CORRELATION
    # A helmet sees little of the eyes, so a dipole just behind them can fit a blink as well.
    # Then the time course decides: blinks go one way, and slow waves go both.
    near_eyes = e.eye_fit > np.maximum(e.brain_fit - EYE_MARGIN, MIN_EYE_FIT)
    blinks = (
        slow
        & (e.skewness > BLINK_SKEWNESS)
        & (near_eyes | (unlike_brain & (e.eye_fit > MIN_BLINK_FIT)))
    )
    in_eyes = e.eye_fit > np.maximum(e.brain_fit + EYE_MARGIN, MIN_EYE_FIT)
    glances = (
        (slow | with_eog) & in_eyes & unlike_brain & (with_eog | (e.kurtosis > SPARSE_KURTOSIS))
    )
    # ICA can break a weak focus into pieces that fit no dipole, but those are not sparse and slow.
    glances |= with_eog & slow & (e.kurtosis > SPARSE_KURTOSIS) & (e.brain_fit < MIN_EYE_FIT)
    eye = (blinks | (glances & (e.rhythmicity < RHYTHMIC))) & ~heart

    removed = dict.fromkeys(np.flatnonzero(heart)[:MAX_HEART].tolist(), "heart")
    return removed | dict.fromkeys(np.flatnonzero(eye)[:MAX_EYE].tolist(), "eye")


def best_fit(candidates: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """For each column of `patterns`, the largest share of it that one candidate explains."""
    candidates = candidates.astype(np.float64)
    candidates /= np.linalg.norm(candidates, axis=(1, 2), keepdims=True)
    across = candidates.transpose(0, 2, 1)
    # The ridge drops directions that make almost no field, such as a radial dipole's.
    gram = across @ candidates + 1e-4 * np.eye(candidates.shape[2])
    overlap = across @ (patterns / np.linalg.norm(patterns, axis=0))
    return (overlap * np.linalg.solve(gram, overlap)).sum(axis=1).max(axis=0)


def _band(courses: np.ndarray, rate: float, low: float, high: float) -> np.ndarray:
    """Zero-phase, with the gain of a second-order Butterworth filter run both ways."""
    n = fft.next_fast_len(courses.shape[1], real=True)
    freqs = np.maximum(fft.rfftfreq(n, 1 / rate), 1e-6)
    gain = 1 / (1 + (low / freqs) ** 4) / (1 + (freqs / high) ** 4)
    return fft.irfft(fft.rfft(courses, n) * gain.astype(np.float32), n)[:, : courses.shape[1]]


def _standard(courses: np.ndarray) -> np.ndarray:
    return courses / np.maximum(np.linalg.norm(courses, axis=1, keepdims=True), 1e-30)


def _most_regular(courses: np.ndarray, rate: float) -> np.ndarray | None:
    """Sample indices of the beats in the course that is most like a pulse, if any is."""
    best, best_score = None, MIN_REGULARITY
    shortest = 60 * rate / BEATS_PER_MINUTE[1]
    for course in courses:
        course = course * (np.sign((course**2) @ course) or 1)
        two_seconds = course[: len(course) // round(2 * rate) * round(2 * rate)]
        height = np.median(two_seconds.reshape(-1, round(2 * rate)).max(axis=1))
        if height <= 3.2 * 1.4826 * np.median(np.abs(course)):  # no sharper than noise or a rhythm
            continue
        tallest = ndimage.maximum_filter1d(course, 2 * round(0.8 * shortest) + 1)
        beats = np.flatnonzero((course == tallest) & (course > 0.55 * height))
        if len(beats) < 6:
            continue
        intervals = np.diff(beats)
        usual = np.median(intervals)
        score = intervals[np.abs(intervals - usual) < 0.2 * usual].sum() / len(course)
        if shortest <= usual <= 60 * rate / BEATS_PER_MINUTE[0] and score > best_score:
            best, best_score = beats, score
    return best


def _locked_share(courses: np.ndarray, beats: np.ndarray, rate: float) -> np.ndarray:
    """The share of each course's variance around the beats that repeats with them, less chance."""
    lags = np.arange(-round(0.15 * rate), round(0.4 * rate))
    beats = beats[(beats + lags[0] >= 0) & (beats + lags[-1] < courses.shape[1])]
    cuts = courses[:, beats[:, None] + lags]
    share = (cuts.mean(axis=1) ** 2).mean(axis=1) / (cuts**2).mean(axis=(1, 2))
    return np.maximum(share - 1 / len(beats), 0)
