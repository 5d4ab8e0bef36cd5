"""What an analysis gives for one recording. The participant level writes it to files."""

from dataclasses import dataclass, field

import mne
import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.findings.finding import Finding
from megabnapp.remarks import Remarks


@dataclass(frozen=True)
class CorticalMaps:
    """Named maps (20484,) on fsaverage5's vertices, left hemisphere first.

    The `description` is of their largest value at each place, which is also written on the T1,
    for the vertices that are `kept`.
    """

    layers: dict[str, np.ndarray]
    description: str
    kept: np.ndarray | bool = True


@dataclass(frozen=True)
class AveragedSpikes:
    """The mean of `count` spikes in all the `sensors` (n_sensors, n_times), in their units.

    The peak is in the middle. `dipoles` go by instant, and a `doubt` says why it is no finding.
    """

    label: str
    count: int
    sensors: np.ndarray
    rate: float
    band_hz: tuple[float, float]
    dipoles: dict[str, mne.Dipole]
    doubt: str | None


@dataclass
class Measurement:
    """Tables by the end of their file names, with records for their sidecars.

    `findings` are its rows for the table of findings, the main one first. `traces` are what the
    report's figures are drawn from, and `annotations` are written for MNE to read. The `averages`
    are for callers in Python.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    records: list[Struct] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)
    maps: CorticalMaps | None = None
    traces: Struct | None = None
    annotations: mne.Annotations | None = None
    averages: list[AveragedSpikes] = field(default_factory=list)
