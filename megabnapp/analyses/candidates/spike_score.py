"""How much a cluster of transients looks like epileptiform discharges from one source.

The score is how far its members stand above the signal around them. What a reader looks for raises
it: a slow wave after the peak, and size. Whatever else could have made it lowers it.
"""

from functools import cached_property

import numpy as np

from megabnapp.forward.outside import advantage, best_fit, orthonormal
from megabnapp.inverse.search_grid import MIDLINE_MM
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.time_courses import band
from megabnapp.signals.transients import RATE, Template, sharpened

PEAK = RATE // 2  # an example has so many samples on either side of it
BAND_HZ = (3.0, 40.0)
USUAL_UV = 80  # from peak to trough
BEAT_S = (0.4, 1.5)
TOP_MM, FRONT_MM = 50, 65  # on the template: the z of the vertex's electrodes, and the y of Fp
ROUGH = 0.33  # from which roughness lowers the score, which is 0 at twice this
EYES, ALONE = "Its field is like that of the eyes.", "It may be of one sensor alone."
DOUBTFUL = 0.75  # a factor below which its reason is told


class Examples:
    """Some of a cluster's members (n, n_channels, n_times): `plain`, `broad` band and `sharp`."""

    def __init__(
        self, around: np.ndarray, reference: np.ndarray, hz: float, whitener: np.ndarray
    ) -> None:
        """`around` has the searched rows, with margins for the filters."""
        k, middle = len(reference), around.shape[2] // 2
        kept = slice(middle - PEAK, middle + PEAK + 1)
        broad = band(around.reshape(-1, around.shape[2]), RATE, *BAND_HZ).reshape(around.shape)
        sharp = sharpened(around, hz)
        self.plain, self.broad, self.sharp = (
            reference @ one[:, :k, kept] for one in (around, broad, sharp)
        )
        self.ecg = sharp[:, k:, kept]
        self.field = self.broad[..., PEAK].mean(axis=0)
        self.template = Template(hz, self.sharp[..., PEAK].mean(axis=0), whitener)

    @property
    def standing(self) -> float:
        """Both as a reader sees it, and through its own beamformer, which alpha does not pass."""
        seen, formed = self.field @ self.broad, self.template.beamformer @ self.sharp
        return float(np.sqrt(_standing(seen) * _standing(formed)))

    @property
    def slow_wave(self) -> float:
        """How many times as large the typical course is after the peak as before it, up to 3."""
        course = np.median(self.field @ self.plain, axis=0)
        before, after = (np.linalg.norm(one) for one in (course[10:42], course[58:90]))
        return float(np.clip(after / (before + 1e-20), 1, 3))

    @property
    def main_field(self) -> np.ndarray:
        """Of its largest wave, which need not be the sharp one: a blink's start is sharp too."""
        typical = np.median(self.plain, axis=0)[:, PEAK - 10 : PEAK + 30]
        return np.linalg.svd(typical, full_matrices=False)[0][:, 0]

    @property
    def roughness(self) -> float:
        """The fast activity just beside the peak, over the peak's height. Muscle has much."""
        courses = self.field @ self.plain
        fast = np.diff(courses, 2)[:, np.r_[PEAK - 20 : PEAK - 5, PEAK + 7 : PEAK + 20]]
        return float(np.median(fast.std(axis=1)) / (self.field @ self.field + 1e-20))

    @property
    def size(self) -> float:
        """From the average's peak to its trough, at the largest channel against the median."""
        average = self.plain.mean(axis=0)[:, PEAK - 5 : PEAK + 30]
        return float(np.ptp(average - np.median(average, axis=0), axis=1).max())


class Judge:
    """Scores the clusters of one recording."""

    def __init__(self, recording: CleanedRecording) -> None:
        self._recording, self._searched = recording, recording.searched

    def __call__(self, examples: Examples, times: np.ndarray) -> tuple[float, str | None]:
        """The score, and what lowers it most if that matters. A few members count for less."""
        factors = self._of_field(examples.template.field, times)
        of_main = self._of_field(examples.main_field, times)
        factors |= {why: min(factors[why], of_main[why]) for why in (EYES, ALONE)}
        factors["It lies in bursts of muscle."] = float(
            np.clip(2 - examples.roughness / ROUGH, 0, 1)
        )
        score = examples.standing * np.sqrt(examples.slow_wave * len(times) / (len(times) + 3))
        if (places_mm := self._recording.sensors.electrodes_mni_mm) is not None:
            factors |= _of_scalp(examples.field, places_mm[self._searched.rows])
            score *= np.clip(np.cbrt(examples.size / USUAL_UV), 0.7, 1.3)
        if examples.ecg.size and _standing(np.abs(examples.ecg[:, 0]), near=5) > 4:
            factors["It beats with the ECG."] = 0
        doubt = min(factors, key=factors.__getitem__)
        score *= np.prod(list(factors.values()))
        return float(score), doubt if factors[doubt] < DOUBTFUL else None

    def _of_field(self, field: np.ndarray, times: np.ndarray) -> dict[str, float]:
        """For each way in which it may be no spike, a factor: 0 if it surely is so, and up to 1."""
        unit = (field / (np.linalg.norm(field) + 1e-20))[:, None]
        brain, eyes, heart, alone = (best_fit(one, unit)[0] for one in self._bases)

        def against(rival: float, needed: float = 1.6) -> float:
            """1 from the `needed` advantage of the brain on, and 0 at half of that."""
            return float(np.clip(2 * advantage(brain, rival) / needed - 1, 0, 1))

        return {
            "No single source explains its field.": float(np.clip((brain - 0.6) / 0.3, 0, 1)),
            EYES: against(eyes),
            "It is like the heartbeat.": against(heart, 4.5 if _is_regular(times) else 1.2),
            ALONE: against(alone),
        }

    @cached_property
    def _bases(self) -> list[np.ndarray]:
        """The fields that a source in the brain, the eyes, the heart or one sensor can make."""
        sources, searched = self._recording.candidates, self._searched
        alone = np.eye(searched.view.shape[1], dtype=np.float32)[searched.rows, :, None]
        every = (sources.brain, sources.eyes, sources.heart, alone)
        return [orthonormal(searched.view, fields) for fields in every]


def _of_scalp(field: np.ndarray, places_mm: np.ndarray) -> dict[str, float]:
    """Further factors, by where it is largest. Most discharges are negative there."""
    field = field - np.median(field)
    largest = np.abs(field).argmax()
    x, y, z = places_mm[largest]
    if abs(x) < 2 * MIDLINE_MM and z > TOP_MM:
        return {"It may be a vertex wave.": 0.5}
    if field[largest] < 0:
        return {}
    return {"It may be a blink.": 0.4} if y > FRONT_MM else {"It is positive.": 0.8}


def _standing(courses: np.ndarray, near: int = 0) -> float:
    """The median of how many times the peaks of courses (n, n_times) exceed what is around them.

    The 0.1 s before a peak, and the slow wave's 0.3 s after it, do not count as around it.
    """
    around = np.c_[courses[:, : PEAK - 10], courses[:, PEAK + 30 :]]
    peaks = courses[:, PEAK - near : PEAK + near + 1].max(axis=1)
    return max(float(np.median(peaks / (np.sqrt((around**2).mean(axis=1)) + 1e-20))), 0)


def _is_regular(times: np.ndarray) -> bool:
    """Whether most of them follow each other as heartbeats do."""
    steps = np.diff(times)
    is_beat = (steps[1:] > BEAT_S[0]) & (steps[1:] < BEAT_S[1])
    is_beat &= abs(np.diff(steps)) < 0.1 * steps[1:]
    return len(times) >= 10 and bool(is_beat.mean() > 0.5)
