"""One person's EEG in a study, and what the app reads from it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from support import edit_json

from megabnapp.io.bids import layout
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.recordings import from_dataset
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.simulation.head import TEN_TWENTY
from megabnapp.step_options import ReadingOptions

NAMES = TEN_TWENTY.split()
STEM = "sub-01_task-rest"
BANANA = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F8 T8 P8 O2", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"]
CONNECTED = [*BANANA, "T7 C3 Cz C4 T8"]


def file_of(study, suffix="edf", **described):
    edit_json(study.bids / "task-rest_eeg.json", PowerLineFrequency=50, **described)
    path = study.bids / "sub-01" / "eeg" / f"{STEM}_eeg.{suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_table(study, ending, stem=STEM, **columns):
    path = file_of(study).with_name(f"{stem}_{ending}.tsv")
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a")


def write_places(study, points, names=NAMES, stem="sub-01_space-CapTrak", **frame):
    write_table(study, "electrodes", stem, name=names, **dict(zip("xyz", points.T, strict=True)))
    if frame:
        edit_json(file_of(study).with_name(f"{stem}_coordsystem.json"), **frame)


def bipolar(microvolts, chains):
    """The pairs of electrodes along these chains, and their differences."""
    pairs = [pair for chain in chains for pair in pairwise(chain.split())]
    rows = np.array([[NAMES.index(name) for name in pair] for pair in pairs])
    return pairs, microvolts[rows[:, 0]] - microvolts[rows[:, 1]]


@dataclass
class Read:
    """`microvolts` has a row for each electrode, by its standard name or else its site."""

    recording: Recording
    microvolts: pd.DataFrame
    remarks: Remarks

    @property
    def places(self):
        return self.recording.cap.places.points_mm

    @property
    def gaps(self):
        return np.flatnonzero(self.recording.broken).tolist()

    def error(self, truth, names=NAMES):
        """The largest, against the average of these electrodes."""
        difference = self.microvolts.loc[names].to_numpy() - truth
        return np.abs(difference - difference.mean(axis=0)).max()


def read_eeg(study, label="01", **options):
    remarks = Remarks()
    file = layout.index_person(study.bids, label, "eeg")[-1]
    reading = ReadingOptions("eeg", **{"top_hz": 30} | options)
    with from_dataset(RecordingInputs(file), reading, remarks) as recording:
        picks = np.arange(len(recording.channels))
        samples = recording.read(picks, 0, recording.raw.n_times)
    sites = [one.standard or one.site for one in recording.cap.electrodes]
    voltages = 1e6 * recording.cap.weights(len(picks)) @ samples
    return Read(recording, pd.DataFrame(voltages, sites), remarks)
