"""From the sensors' cross-spectra to a score at each source, for MEG and for EEG."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.analyses.focus.band_covariances import CrossSpectra
from megabnapp.channel_names import TEN_TWENTY, standard_places
from megabnapp.inverse import scalp_scan, scan
from megabnapp.inverse.scalp_scan import Montage
from megabnapp.inverse.search_grid import grid
from megabnapp.preprocessing.cleaned import CleanedRecording

SAMPLES = 7  # in a window, for the ridge. Then chance peaks are as high in 15 s as in 3 minutes.


@dataclass(frozen=True)
class Scores:
    """For each slow band and source: the score, and the direction of most slowing."""

    contrast: np.ndarray
    directions: np.ndarray


class Scorer:
    """The sources as a recording's sensors see them.

    EEG also has two montages: `every` good electrode, and those nearest to the `ten_twenty` places.
    """

    every: Montage | None = None
    ten_twenty: Montage | None = None

    def __init__(self, recording: CleanedRecording, n_windows: int) -> None:
        """Compute the fields of the search grid."""
        sensors = recording.sensors
        whitener = (recording.whitener / sensors.units).astype(np.float32)
        fields = np.tensordot(recording.grid_fields, whitener, (1, 1)).transpose(0, 2, 1)
        places = sensors.electrodes_mni_mm
        if places is None:  # a radial current makes no magnetic field outside a sphere
            self.space = scan.ScanSpace(fields, 2)
            return
        good = recording.good
        standard = [standard_places()[name] for name in TEN_TWENTY.split()]
        nearest = np.unique(good[cdist(standard, places[good]).argmin(axis=1)])
        n_samples = SAMPLES * n_windows
        self.space = scalp_scan.make_space(fields, n_samples)
        self.every = Montage(good, places, recording.whitener, fields, n_samples)
        self.ten_twenty = self.every
        if len(nearest) < len(good):
            self.ten_twenty = Montage(nearest, places, recording.whitener, fields, n_samples)

    def reference(self, spectra: CrossSpectra) -> np.ndarray:
        """The mean of the faster bands' covariances, in the reduced space."""
        return np.mean([self.space.reduced(one) for one in spectra.references()], axis=0)

    def score(self, spectra: CrossSpectra) -> Scores:
        """Score every source in each slow band."""
        if self.every is None:
            ratios, directions = self._ratios(spectra)
            return Scores(grid().against_surroundings(ratios), directions)
        return Scores(self.contrast(spectra), self._ratios(spectra)[1])

    def contrast(self, spectra: CrossSpectra) -> np.ndarray:
        """Those scores alone, without their directions."""
        if self.every is None:
            return self.score(spectra).contrast
        return np.array([_on_scalp(self.every, one, spectra) for one in spectra.slow()])

    def _ratios(self, spectra: CrossSpectra) -> list[np.ndarray]:
        fields = self.space.fields
        reference = scan.inverse_power(fields, self.reference(spectra))
        found = [
            scan.contrast(scan.inverse_power(fields, self.space.reduced(one)), reference)
            for one in spectra.slow()
        ]
        return list(map(np.array, zip(*found, strict=True)))

    def judged(self, spectra: CrossSpectra, scores: Scores) -> np.ndarray:
        """The scores that are held against the limit.

        Its false-alarm rate is known for the 10-20 electrodes. So with a denser cap, a score is
        lowered to what those electrodes alone show nearby.
        """
        if self.ten_twenty is None or self.ten_twenty is self.every:
            return scores.contrast
        sparse = (_on_scalp(self.ten_twenty, one, spectra) for one in spectra.slow())
        return np.minimum(scores.contrast, list(map(grid().highest_around, sparse)))


def _on_scalp(montage: Montage, slow: np.ndarray, spectra: CrossSpectra) -> np.ndarray:
    """The scores of all electrodes, scaled down to what remains if any one is left out.

    score = all * min(1, max(spared) / max(all)), with both maxima taken within 25 mm.
    """
    shape, spared = montage.score(slow, spectra.references())
    height = grid().highest_around(spared)
    return shape * np.clip(height / np.maximum(grid().highest_around(shape), 1e-6), 0, 1)
