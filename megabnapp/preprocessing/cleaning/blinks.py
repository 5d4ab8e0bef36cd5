"""The two ocular topographies that are projected out of everyone's EEG.

Twenty electrodes cannot reliably tell the eyes from frontal cortex, and a choice that differs
between people would look like disease. So there is no choice: everyone loses the same two.
"""

import numpy as np
from scipy import ndimage

from megabnapp.preprocessing.cleaning import time_courses
from megabnapp.preprocessing.cleaning.thresholds import EegThresholds

VERTICAL = np.array([0, 0.35, 1])  # a blink's moment in the head frame, as fitted to real blinks
SIDEWAYS = np.array([1, 0, 0])


def eye_fields(model: np.ndarray, data: np.ndarray, rate: int, limits: EegThresholds) -> np.ndarray:
    """The fields (k, 2) of vertical and of sideways movements, each of norm one.

    `model` (k, 3) is that of a dipole in both eyes. The vertical field is the median of the
    person's own blinks if `data` (k, n_samples), in µV, have some.
    """
    vertical, sideways = (
        model @ moment / np.linalg.norm(model @ moment) for moment in (VERTICAL, SIDEWAYS)
    )
    blinks = _blinks(vertical, time_courses.band(data, rate, 0, 8), rate, limits)
    if blinks.shape[1] >= limits.least_blinks:
        vertical = np.median(blinks, axis=1)
    return np.column_stack([vertical / np.linalg.norm(vertical), sideways])


def _blinks(vertical: np.ndarray, slow: np.ndarray, rate: int, limits: EegThresholds) -> np.ndarray:
    """The field (k, n_blinks) at each blink's peak, scaled to a norm of one."""
    course = vertical @ slow * np.abs(vertical).max()
    skewness = (course**3).mean() / max(course.std() ** 3, 1e-30)
    if abs(skewness) < limits.blink_skewness:
        return slow[:, :0]
    course *= np.sign(skewness)
    height = max(3 * 1.4826 * np.median(np.abs(course)), limits.blink_uv)
    peaks = slow[:, (course == ndimage.maximum_filter1d(course, rate)) & (course > height)]
    peaks *= np.sign(skewness) / np.linalg.norm(peaks, axis=0)
    return peaks[:, (vertical @ peaks) ** 2 > limits.blink_fit]
