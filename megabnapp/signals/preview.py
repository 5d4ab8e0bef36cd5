"""A few unfiltered seconds from across a recording, for checks before it is read whole."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from megabnapp.signals.filtering import Reader

N_SAMPLES = 8
SAMPLE_SECONDS = 2


@dataclass(frozen=True)
class Preview:
    """Tapered stretches (n, n_channels, n_times) at `sfreq`, spread over the recording."""

    stretches: np.ndarray
    sfreq: float

    @classmethod
    def of(
        cls, read: Reader, sfreq: float, marked: np.ndarray, count: int = N_SAMPLES
    ) -> "Preview":
        """Read stretches clear of the `marked` seconds. Samples that are not finite become zero."""
        free = np.flatnonzero(~(marked[:-2] | marked[1:-1]))
        if not len(free):
            free = np.zeros(1, int)
        firsts = np.unique(free[np.linspace(0, len(free) - 1, count).astype(int)])
        length = round(SAMPLE_SECONDS * sfreq)
        starts = np.round(firsts * sfreq).astype(int)
        data = np.array([read(start, start + length) for start in starts])
        with np.errstate(invalid="ignore", over="ignore"):
            data -= data.mean(axis=2, keepdims=True)
        data[~np.isfinite(data).all(axis=2)] = 0
        return cls(data * np.hanning(length).astype(data.dtype), sfreq)

    @property
    def freqs(self) -> np.ndarray:
        """The frequencies of `spectra`, in hertz."""
        return fft.rfftfreq(self.stretches.shape[2], 1 / self.sfreq)

    def spectra(self) -> np.ndarray:
        """Fourier coefficients (n, n_channels, n_freqs), whose size is a sinusoid's amplitude."""
        return fft.rfft(self.stretches) * (4 / self.stretches.shape[2])


@dataclass(frozen=True)
class SubtractedInterference:
    """Interference that is subtracted while reading: cause, field (n_sensors,) and spectrum."""

    cause: str
    field: np.ndarray
    freqs: np.ndarray
    power: np.ndarray
