"""The correlation between regions, and each region's strength."""

import numpy as np

from megabnapp.analyses.hubs import BAND_HZ
from megabnapp.analyses.measurement import Measurement
from megabnapp.anatomy.atlas import Atlas
from megabnapp.inverse.cortical import by_epoch
from megabnapp.preprocessing.cleaned import CleanedRecording, epochs_record
from megabnapp.signals import connectivity
from megabnapp.signals.signal import join
from megabnapp.step_options import EpochRule


def measure(recording: CleanedRecording, whole: Atlas, rule: EpochRule, kind: str) -> Measurement:
    """Give the ``hubs`` and ``relmat`` tables of a recording, by a `kind` of connectivity."""
    measured = Measurement()
    top_hz = min(BAND_HZ[1], recording.top_hz)
    if kind == "correlation" and not recording.anatomy.has_own_folds:
        measured.remarks.warn(
            "The hubs are computed on the template's folds, and can be far from those that the "
            "person's own would give. FreeSurfer's anatomy is advised for them."
        )
    signal = recording.signal
    atlas = recording.cortical.measurable(whole, measured.remarks)
    kernel = signal.padded(recording.cortical.region_kernel(atlas))
    matrices = []
    epochs = recording.epochs(rule, "hubs", measured.remarks)
    measured.records.append(epochs_record(epochs))
    for epoch in epochs:
        regional = join(kernel @ signal.read(epoch.seconds))
        kept = np.isin(epoch.seconds[:-1], epoch.clean)
        matrices.append(connectivity.hub_matrix(regional, signal.rate, kept, kind, top_hz))
    left = np.array([region.endswith("-lh") for region in atlas.regions])
    groupings = (left, np.ones_like(left))  # by hemisphere, and all regions together
    means = [[connectivity.mean_within(one, groups) for groups in groupings] for one in matrices]
    relations = by_epoch(np.array(matrices), atlas, whole, list(atlas.regions))
    measured.tables = {
        "hubs": by_epoch(np.swapaxes(means, 1, 2), atlas, whole, ["strength", "mean_connectivity"]),
        f"stat-{kind}_relmat": relations.reindex(columns=["epoch", "region", *whole.regions]),
    }
    return measured
