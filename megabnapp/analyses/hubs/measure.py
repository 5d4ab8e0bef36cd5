"""The correlation between regions, and each region's strength."""

import numpy as np

from megabnapp.features import connectivity
from megabnapp.options import EpochRule
from megabnapp.preprocessing.cleaned import CleanedRecording, Measurement
from megabnapp.sensors.signal import join
from megabnapp.sources.cortical import by_epoch


def measure_strength(
    prepared: CleanedRecording, name: str, rule: EpochRule, top_hz: float
) -> Measurement:
    """Give the ``hubs`` and ``relmat`` tables of a recording in the atlas of this name."""
    measured = Measurement()
    measure = prepared.settings.connectivity
    if measure == "correlation" and not prepared.brain.anatomy.has_own_folds:
        measured.warnings.append(
            "The hubs are computed on the template's folds, and can be far from those that the "
            "person's own would give. FreeSurfer's anatomy is advised for them."
        )
    signal = prepared.loaded.signal
    whole = prepared.brain.atlas(name)
    atlas = prepared.cortical.measurable(whole, measured.warnings)
    kernel = signal.padded(prepared.cortical.region_kernel(atlas))
    matrices = []
    for epoch in prepared.epochs(rule, "hubs", measured):
        regional = join(kernel @ signal.read(epoch.seconds))
        kept = np.isin(epoch.seconds[:-1], epoch.clean)
        matrices.append(connectivity.hub_matrix(regional, signal.rate, kept, measure, top_hz))
    left = np.array([region.endswith("-lh") for region in atlas.regions])
    means = [
        np.column_stack([connectivity.mean_within(one, groups) for groups in (left, left | True)])
        for one in matrices
    ]
    relations = by_epoch(np.array(matrices), atlas, whole, list(atlas.regions))
    measured.tables = {
        "hubs": by_epoch(np.array(means), atlas, whole, ["strength", "mean_connectivity"]),
        f"stat-{measure}_relmat": relations.reindex(columns=["epoch", "region", *whole.regions]),
    }
    return measured
