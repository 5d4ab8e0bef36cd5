"""``fit_dipole`` on `to_evoked`, with MNE's covariance of `cleaned`, against `to_dipole`."""

from pathlib import Path

import mne
import numpy as np
from joblib import delayed
from pages import claim, count, publish, summary
from planting import simulated_raw, table_of
from validate_eeg import head_of as scalp_of
from validate_eeg import healthy_people
from validate_events import EEG, planted, resting_minute
from validate_meg_limit import head_of

import megabnapp
from megabnapp.signals.operators import sensor_picks
from megabnapp.simulation import bids
from megabnapp.simulation.physiology import Traits, resting

N_TRIALS = 10
KINDS = ("simulated MEG", "simulated EEG", "real EEG")


def trial(data: Path, kind: str, number: int) -> dict:
    mne.set_log_level("error")
    rng = np.random.default_rng([71, KINDS.index(kind), number])
    head = head_of("neuromag") if "MEG" in kind else scalp_of(0)
    if kind == "real EEG":
        raw = resting_minute(healthy_people(data)[6 * number])
    elif kind == "simulated EEG":
        raw = bids.make_raw(head, resting(head, 60 * 256, rng), rng)
    else:
        raw = simulated_raw(head, None, 60, rng, Traits.draw(rng))
    added, marks, truth = planted(head, raw, 1, rng)
    raw.apply_function(lambda own: own + added, sensor_picks(raw.info), channel_wise=False)
    options = {"analyses": "spikes", "line_freq": 50} | (EEG if "EEG" in kind else {})
    result = megabnapp.analyse_raw(raw.set_annotations(marks), **options)
    noise = mne.compute_raw_covariance(result.cleaned)
    theirs = mne.fit_dipole(result.to_evoked().crop(0, 0), noise, result.bem, result.trans)[0]
    apart = 1000 * np.linalg.norm(theirs.pos - result.to_dipole().pos)
    return {"kind": kind, "mm": apart, "near": apart <= 10, "truth": truth[0]}


def dipoles(data: Path) -> None:
    table = table_of(delayed(trial)(data, kind, n) for kind in KINDS for n in range(N_TRIALS))
    print(table[~table["near"]])
    columns = {
        "Within 10 mm": ("near", count),
        "Median (mm)": ("mm", "median"),
        "Largest (mm)": ("mm", "max"),
    }
    publish("dipoles", summary(table, {"kind": "Planted in"}, columns), 0)
    claim("MNE fits the same dipole", f"{count(table['near'])} within 10 mm")


PARTS = (dipoles,)
