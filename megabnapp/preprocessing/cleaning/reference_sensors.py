"""Noisy reference sensors, whose noise compensation would spread over every sensor.

References measure distant sources, so each can be predicted from the others. One is noisy if the
sensors get clearly quieter when that prediction stands in for it.
"""

from dataclasses import dataclass

import numpy as np

from megabnapp.preprocessing.cleaning.thresholds import MEG
from megabnapp.signals.bands import BANDS
from megabnapp.signals.preview import Preview, SubtractedInterference
from megabnapp.signals.spectra import band_bins

MOST_NOISY = 4
BEYOND_CHANCE = 6.0  # standard errors, which the taper makes seem smaller than they are


@dataclass(frozen=True)
class ReferenceCorrection:
    """Adding ``correction @ references`` to the sensors cancels one reference's noise."""

    name: str
    correction: np.ndarray
    shown: SubtractedInterference


def find_noisy_references(
    preview: Preview, weights: np.ndarray, names: list[str]
) -> list[ReferenceCorrection]:
    """The noisy references, the worst first.

    The preview has the compensated sensors and then the references, of which `weights`
    (n_sensors, n_references) have gone into each sensor.
    """
    freqs = preview.freqs
    used = (freqs >= 1) & (freqs < BANDS["gamma"][1])
    spectra = preview.spectra()[:, :, used].transpose(1, 2, 0).astype(complex)
    sensors, references = np.split(spectra, [len(weights)])
    bands = band_bins(freqs[used], mains=())
    good: list[int] = np.flatnonzero(references.any(axis=(1, 2))).tolist()
    found: list[ReferenceCorrection] = []
    while good and len(found) < MOST_NOISY:
        unique = _unpredicted(references, good)
        noises = np.tensordot(unique, references, 1)
        gains = _gains(sensors, noises, weights[:, good], bands)
        best = int(gains.argmax())
        if gains[best] < MEG.noisy_reference:
            break
        index = good.pop(best)
        own = _noise_of(references, index, good)
        noise = np.tensordot(own, references, 1)
        power = (np.abs(noise) ** 2).mean(axis=1)
        shown = SubtractedInterference(
            f"noise of the reference {names[index]}", weights[:, index], freqs[used], power
        )
        found.append(ReferenceCorrection(names[index], -np.outer(weights[:, index], own), shown))
        sensors = sensors - weights[:, index, None, None] * noise
    return found


def _unpredicted(references: np.ndarray, good: list[int]) -> np.ndarray:
    """Weights that give each good reference's residual after regression on all the others.

    They are the rows of the inverse covariance, each divided by its diagonal entry.
    """
    rows = references[good].reshape(len(good), -1)
    covariance = (rows @ rows.conj().T).real
    scale = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(scale, scale) + 1e-10 * np.eye(len(good))
    precision = np.linalg.inv(correlation) / np.outer(scale, scale)
    mixtures = np.zeros((len(good), len(references)))
    mixtures[:, good] = precision / np.diag(precision)[:, None]
    return mixtures


def _noise_of(references: np.ndarray, index: int, others: list[int]) -> np.ndarray:
    """Weights that give one reference's noise: its residual on the others' significant patterns."""
    level = np.sqrt((np.abs(references[index]) ** 2).mean(axis=1, keepdims=True))
    rows = np.ascontiguousarray(references / level).reshape(len(references), -1).view(float)
    scale = np.linalg.norm(rows[others], axis=1)
    mixing, strengths, courses = np.linalg.svd(rows[others] / scale[:, None], full_matrices=False)
    shared = courses @ rows[index]
    real = np.abs(shared) > BEYOND_CHANCE * (rows[index] - shared @ courses).std()
    mixture = np.eye(len(references))[index]
    mixture[others] = -mixing[:, real] @ (shared[real] / strengths[real]) / scale
    return mixture


def _gains(
    sensors: np.ndarray, noises: np.ndarray, weights: np.ndarray, bands: np.ndarray
) -> np.ndarray:
    """For each reference, how much quieter the sensors get without its noise, in the best band."""
    gains = []
    for band in bands:
        own, noise = (part[:, band].reshape(len(part), -1) for part in (sensors, noises))
        taken = 2 * weights * (own @ noise.conj().T).real
        taken -= weights**2 * (np.abs(noise) ** 2).sum(axis=1)
        power = np.maximum((np.abs(own) ** 2).sum(axis=1, keepdims=True), 1e-30)
        # By chance some sensors gain and others lose, the more so the fewer samples a band has.
        gains.append(np.quantile(taken / power, 0.9, axis=0) - 4 / own.shape[1])
    return np.max(gains, axis=0)
