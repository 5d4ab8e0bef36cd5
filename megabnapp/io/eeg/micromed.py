"""Micromed's ``.TRC`` files, which Neo reads, as an mne Raw."""

from datetime import UTC, timedelta
from pathlib import Path

import mne
import numpy as np
from neo.rawio import MicromedRawIO

from megabnapp.io.eeg.makers import advising_edf
from megabnapp.io.eeg.pauses import pause_marks
from megabnapp.io.text import decode
from megabnapp.mne_private import LazyRaw
from megabnapp.recording import VOLTS


def open_micromed(path: Path) -> mne.io.BaseRaw:
    """Concatenate the segments, with the notes and triggers as annotations."""
    with advising_edf("Micromed's TRC"):
        neo = MicromedRawIO(str(path))
        neo.parse_header()
    channels, sfreq = neo.header["signal_channels"], neo.get_signal_sampling_rate(0)
    segments = range(neo.segment_count(0))
    edges = np.cumsum([0, *(neo.get_signal_size(0, one, 0) for one in segments)])
    volts = np.array([VOLTS.get(unit.lower(), 1) for unit in channels["units"]])

    def read(start: int, stop: int) -> np.ndarray:
        spans = np.clip([start, stop], edges[:-1, None], edges[1:, None]) - edges[:-1, None]
        counts = [
            neo.get_analogsignal_chunk(0, one, *span)
            for one, span in enumerate(spans)
            if span[1] > span[0]
        ]
        return (volts * neo.rescale_signal_raw_to_float(np.vstack(counts), "float64")).T

    described = neo.raw_annotations["blocks"][0]
    grounds = described["segments"][0]["signals"][0]["__array_annotations__"]["ground"]
    names = [
        name.strip() + ("" if ground.strip() in ("G2", "") else f"-{ground.strip()}")
        for name, ground in zip(channels["name"], grounds, strict=True)
    ]
    kinds = ["eeg" if unit.lower() in VOLTS else "misc" for unit in channels["units"]]
    raw = LazyRaw(mne.create_info(names, sfreq, kinds), int(edges[-1]), read)
    starts_s = np.array([neo.segment_t_start(0, one) for one in segments])
    began = described["rec_datetime"].replace(tzinfo=UTC)
    raw.set_meas_date(began + timedelta(seconds=starts_s[0]))
    first, last = (
        decode(described[key].strip(b"\0")).strip(" \0") for key in ("firstname", "surname")
    )
    raw.info["subject_info"] = {"first_name": first, "last_name": last}

    lost_s = np.diff(starts_s - edges[:-1] / sfreq)
    marks = pause_marks(edges[1:-1] / sfreq, lost_s)
    for segment in segments:
        for track in range(neo.event_channels_count()):
            samples, lengths, labels = neo.get_event_timestamps(0, segment, track)
            durations = np.zeros(len(samples)) if lengths is None else lengths / sfreq
            texts = [label.partition("\0")[0].strip() for label in labels]
            marks.append(samples / sfreq - starts_s[0], durations, texts)
    return raw.set_annotations(marks)
