"""Simulated spikes and seizures to add to a recording, and a dataset's marks."""

import numpy as np
import pandas as pd
from support import SFREQ

from megabnapp.anatomy.geometry import transform

MNI = ["mni_x", "mni_y", "mni_z"]


def patch_at(head, mni_mm):
    """The field of the cortex nearest to a place, with 1 at its largest; and its true place."""
    places = transform(np.linalg.inv(head.mni305_to_surface), head.sources.positions_mm)
    centre = head.background[np.linalg.norm(places[head.background] - mni_mm, axis=1).argmin()]
    field = head.field(head.patch(centre, 8)).sum(axis=1)
    field = field - field.mean() * ("eeg" in head.info)
    return field / np.abs(field).max(), places[centre]


def spikes(field, times, n_times):
    lags = np.arange(n_times) / SFREQ - np.reshape(times, (-1, 1))
    waves = ((0, 0.012, 1), (0.04, 0.02, -0.45), (0.2, 0.07, 0.4))
    return np.outer(
        field, sum(a * np.exp(-0.5 * ((lags - at) / sd) ** 2) for at, sd, a in waves).sum(0)
    )


def rhythm(field, start, n_times, hz=6.5):
    """From `start` on, slowing a little."""
    since = np.arange(n_times) / SFREQ - start
    return np.outer(field, np.clip(since, 0, 1) * np.sin(2 * np.pi * (hz - 0.02 * since) * since))


def write_marks(recording, marks):
    """`marks` are onsets, durations and labels."""
    table = pd.DataFrame(marks, columns=["onset", "duration", "trial_type"]).sort_values("onset")
    path = recording.with_name(recording.name.rpartition("_")[0] + "_events.tsv")
    table.to_csv(path, sep="\t", index=False)
