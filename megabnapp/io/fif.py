"""Read the samples of FIF files straight into their place, where MNE makes three copies."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp import mne_private

STORED_AS = {
    FIFF.FIFFT_SHORT: ">i2",
    FIFF.FIFFT_DAU_PACK16: ">i2",
    FIFF.FIFFT_INT: ">i4",
    FIFF.FIFFT_FLOAT: ">f4",
    FIFF.FIFFT_DOUBLE: ">f8",
}


@dataclass(frozen=True)
class Samples:
    """The `buffers` of a recording, each of which holds (n_samples, n_channels) in `steps`."""

    buffers: list[mne_private.FifBuffer]
    starts: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> "Samples | None":
        """None unless `raw` gives just what its plain, sound files hold."""
        buffers = mne_private.fif_buffers(raw)
        if not buffers or not all(_is_sound(one, raw.info["nchan"]) for one in buffers):
            return None
        return cls(buffers, np.array([one.start for one in buffers]), mne_private.steps(raw))

    def fill(self, picks: np.ndarray, start: int, out: np.ndarray) -> None:
        """Fill `out` (n_picks, n) with the samples from `start` on, in SI units."""
        stop = start + out.shape[1]
        if not 0 <= start <= stop <= self.buffers[-1].stop:
            raise ValueError("they lie beyond its ends")
        low, high = np.searchsorted(self.starts, [start + 1, stop])
        for buffer in self.buffers[low - 1 : high]:
            first, last = max(start, buffer.start), min(stop, buffer.stop)
            stored = np.empty((last - first, len(self.steps)), STORED_AS[buffer.kind])
            with buffer.path.open("rb") as file:
                file.seek(buffer.offset + (first - buffer.start) * stored.strides[0])
                if file.readinto(stored.view(np.uint8).data) < stored.nbytes:
                    raise OSError("the file ends too early")
            place = out[:, first - start : last - start]
            np.multiply(stored.T[picks], self.steps[picks, None], out=place)


def _is_sound(buffer: mne_private.FifBuffer, n_channels: int) -> bool:
    """Whether it holds real numbers, and as many for each channel."""
    count = (buffer.stop - buffer.start) * n_channels
    return (
        buffer.kind in STORED_AS
        and buffer.size == count * np.dtype(STORED_AS[buffer.kind]).itemsize
    )
