"""Weigh all that is known of a component into odds that it comes from the eyes or the heart.

A train of spikes can be as regular as a heartbeat, frontal slow waves reach the EOG, and a dipole
just above the orbit makes much the field of a blink. So each figure adds a bounded, gradual weight,
and none decides alone. Above zero a component is an artefact. The weights were set on simulated
people and one real recording, and the sums are not probabilities.
"""

from dataclasses import dataclass

import numpy as np

DOUBT = -1.0  # odds from here to zero are a close call
MODEL_ERROR = 0.02  # the share of any field that no model is expected to explain


@dataclass(frozen=True)
class ComponentEvidence:
    """One component: the shares of its field that each source explains, and its time course."""

    brain_fit: float
    eye_fit: float
    heart_fit: float
    beat_share: float
    slow_share: float
    skewness: float
    kurtosis: float
    rhythmicity: float
    eog_correlation: float

    @property
    def eye_odds(self) -> float:
        """For an independent component."""
        return (
            _ramp(self.margin(self.eye_fit), (-3, 2), (-6, 4))
            + _ramp(self.eye_fit, (0.3, 0.7, 0.9), (-4, 0, 0.5))
            + _ramp(self.slow_share, (0.3, 0.6, 0.8), (-5, 0, 0.5))
            + self._course_weight
            - 2.25
        )

    @property
    def slow_eye_odds(self) -> float:
        """For a component chosen for its slowness, whose field is fitted in a sharper metric."""
        return (
            _ramp(self.margin(self.eye_fit), (-1, 1), (-5, 5))
            + _ramp(self.eye_fit, (0.4, 0.65, 0.9), (-3, 0, 0.5))
            + self._course_weight / 2
            - 1
        )

    @property
    def _course_weight(self) -> float:
        return (
            _ramp(self.skewness, (1, 3), (0, 2))  # blinks go one way, and slow waves both
            + _ramp(self.eog_correlation, (0.2, 1), (0, 1))
            + _ramp(self.rhythmicity, (0.45, 0.7), (0, -1.5))
        )

    @property
    def heart_odds(self) -> float:
        """For an independent component."""
        # What MaxFilter leaves of the heart fits no chest, but no single place in the brain either.
        field = self.margin(max(self.heart_fit, 0.7))
        return _ramp(self.beat_share, (0, 0.2, 0.5), (-6, 0, 1)) + _ramp(field, (-2, 1), (-5, 2.5))

    def margin(self, fit: float) -> float:
        """The logarithm of how much more the brain leaves unexplained than a rival of this fit."""
        return float(np.log((1 - self.brain_fit + MODEL_ERROR) / (1 - fit + MODEL_ERROR)))


def _ramp(value: float, values: tuple[float, ...], weights: tuple[float, ...]) -> float:
    return float(np.interp(value, values, weights))
