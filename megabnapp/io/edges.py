"""The filters and the rate that header and sidecars state. The spectrum decides any doubt."""

from functools import partial

import numpy as np

from megabnapp import mne_private
from megabnapp.errors import DataError
from megabnapp.io.side_files import SideFiles
from megabnapp.recording import Channel, Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.bandwidth import line_height_db, slow_level_db
from megabnapp.signals.operators import sensor_picks
from megabnapp.signals.preview import Preview

HIGHEST_SET_HZ = 6.0  # amplifiers offer up to 5.3 Hz, a time constant of 0.03 s
LINE_DB = 6.0


def settle_edges(recording: Recording, files: SideFiles, top_hz: int, remarks: Remarks) -> None:
    """Check the stated rate and filters, and put the sensors' high-pass in ``info['highpass']``."""
    raw = recording.raw
    sensors = sensor_channels(recording)
    _check_rate(recording, files, remarks)
    highpass = float(np.quantile([one.highpass for one in sensors], 7 / 8, method="higher"))
    if highpass > 1.001 and _is_refuted(highpass, recording, files):
        remarks.warn(
            f"The files give a high-pass at {highpass:g} Hz, but the signal has its delta. The "
            "signal is believed.",
            lasting=True,
        )
        highpass = 0.0
    mne_private.set_locked(raw.info, highpass=highpass)
    lowpass = float(np.median([one.lowpass for one in sensors]))
    if recording.cap and max(highpass, 1) < lowpass < min(top_hz, raw.info["sfreq"] / 2):
        remarks.warn(
            f"The files say that the recording was low-pass filtered at {lowpass:g} Hz. If so, "
            "lower --max-frequency for the whole cohort."
        )


def median_spectrum(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """The median power over stretches and sensors, and its frequencies."""
    picks = np.array([one.index for one in sensor_channels(recording)])
    read = partial(recording.read, picks[:: 1 + len(picks) // 40])
    preview = Preview.of(read, recording.raw.info["sfreq"], recording.marked, 24)
    return np.median(np.median(np.abs(preview.spectra()) ** 2, axis=0), axis=0), preview.freqs


def sensor_channels(recording: Recording) -> list[Channel]:
    """The channels that the maps are made from."""
    picks = list(sensor_picks(recording.raw.info))
    if recording.cap:
        picks = sorted({index for one in recording.cap.electrodes for index, _ in one.signs})
    return [recording.channels[pick] for pick in picks]


def _is_refuted(highpass: float, recording: Recording, files: SideFiles) -> bool:
    """Whether the stated high-pass is in doubt, and the signal has delta that it would remove.

    A gentle filter cannot be told from a brain with little delta. So it is doubted only if no
    amplifier has it, or if ``channels.tsv`` denies what a header of free text says.
    """
    listed = [one.listed_highpass for one in sensor_channels(recording)]
    is_text = files.path is not None and files.path.suffix.lower() in (".edf", ".bdf", ".vhdr")
    is_denied = is_text and all(edge is not None and edge <= 1 for edge in listed)
    is_of_header = recording.raw.info["highpass"] >= highpass - 1e-3
    if highpass <= HIGHEST_SET_HZ and not (is_denied and is_of_header):
        return False
    return slow_level_db(*median_spectrum(recording)) > 0


def _check_rate(recording: Recording, files: SideFiles, remarks: Remarks) -> None:
    """Where the sidecar gives another rate than the header, the mains line decides."""
    header, stated = recording.raw.info["sfreq"], files.description.get("SamplingFrequency")
    if not isinstance(stated, int | float) or stated <= 0 or abs(stated / header - 1) < 0.01:
        return
    density, freqs = median_spectrum(recording)
    by_header, by_sidecar = (
        line_height_db(density, freqs, recording.line_freq * header / rate)
        for rate in (header, stated)
    )
    fault = f"header gives a rate of {header:g} Hz, and the sidecar {stated:g} Hz"
    if by_sidecar > max(by_header, 0) + LINE_DB:
        raise DataError(
            f"its {fault}; the line of the mains shows that the header is wrong",
            "Export it again at its true rate",
        )
    tell = remarks.note if abs(by_header) > LINE_DB else remarks.warn
    tell(f"The {fault}. The header's is used.")
