"""Check the electrodes' names, positions and montage against the correlations of their signals."""

import numpy as np
from scipy import fft

from megabnapp.errors import DataError
from megabnapp.preprocessing.cleaning.thresholds import EEG
from megabnapp.recording import Cap
from megabnapp.remarks import Remarks
from megabnapp.signals.filtering import FilteredSignals
from megabnapp.signals.likeness import BAND_HZ, Likeness, even_covariance
from megabnapp.signals.operators import measured_rank
from megabnapp.signals.signal import spread

LEAST_ELECTRODES = 10
MOST_SWAPS = 2
LEAST_STRUCTURE = 4.0  # the correlations' SD over that of chance; below it they are only noise


def check_neighbours(
    filtered: FilteredSignals, cap: Cap, bad: list[int], remarks: Remarks
) -> dict[int, str]:
    """Find electrodes that are swapped, and refuse a recording that is misread throughout."""
    names = [one.name for one in cap.electrodes]
    rows = np.setdiff1d(np.arange(len(names)), bad)
    if len(rows) < LEAST_ELECTRODES:
        return {}
    signal = filtered.signals[0]
    taper = np.hanning(signal.rate).astype(np.float32)
    (spectra,) = signal.measured(
        spread(filtered.usable, 120),
        lambda data: [fft.rfft(data[:, rows] * taper)[:, :, : BAND_HZ[1]]],
    )
    covariance = even_covariance(spectra, np.arange(BAND_HZ[1]))
    places, pieces = cap.places.points_mm[rows], cap.pieces[rows]
    likeness = Likeness.of(covariance, places, pieces)
    if measured_rank(covariance, len(rows) - len(set(pieces))) < LEAST_ELECTRODES:
        return {}  # the check of the rank refuses this, with a better message
    chance = 0.5 / np.sqrt(spectra[:, 0].size)
    if likeness.seen[np.triu_indices(len(rows), 1)].std() < LEAST_STRUCTURE * chance:
        return {}
    as_named = likeness.agreement
    swapped = []
    for _ in range(MOST_SWAPS + 1):
        first, second, gain = likeness.best_swap()
        if gain < EEG.swap_gain:
            break
        swapped.append(rows[[first, second]].tolist())
        places[[first, second]] = places[[second, first]]
        likeness = Likeness.of(covariance, places, pieces)
    fault = "electrodes are not alike as their places would make them"
    fault += f" ({as_named:.2f}, where 0.8 is usual)"
    causes = "misnamed, in another order, or differences such as those of a bipolar montage"
    needed = EEG.mended_agreement if swapped else EEG.least_agreement
    if likeness.agreement < needed or len(swapped) > MOST_SWAPS:
        raise DataError(
            f"its {fault}, so the channels are {causes}",
            "Check the names and places; name a bipolar channel as Fp1-F7, or give its second "
            "electrode in the column reference of channels.tsv",
        )
    if likeness.agreement < EEG.doubted_agreement:
        remarks.warn(f"The {fault}. They may be noisy, {causes}.", 2)
    found: dict[int, str] = {}
    for first, second in swapped:
        one, other = names[first], names[second]
        remarks.warn(f"{one} and {other} each look like the other's neighbours, as if swapped.")
        found |= {first: f"swapped with {other}", second: f"swapped with {one}"}
    return found
