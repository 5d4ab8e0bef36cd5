"""What cleaning leaves of the eyes and heart, and of a focus, in simulated people.

Each person is analysed twice, with and without artefacts. Half have ECG and EOG
channels.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, count, publish, summary
from planting import measured, prepared_from, table_of

from megabnapp.analyses import abnormality
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.lobes import lobe_of
from megabnapp.remarks import Remarks
from megabnapp.signals.bands import BANDS
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.eyes import restless_eyes
from megabnapp.simulation.head import Head, make_head, sensor_array
from megabnapp.simulation.physiology import resting

SYSTEMS = ("ctf275", "neuromag")
SFREQ = 250
N_TIMES = 80 * SFREQ
FIRST_SEED = 1000
N_HEADS = 2
N_PEOPLE = 30  # per system, as are the foci
N_FOCI = 20
MOMENT_NAM = 60


@cache
def head_of(system: str, number: int) -> Head:
    return make_head(sensor_array(system, SFREQ), np.random.default_rng([3, number]))


def analyse(head: Head, readings: np.ndarray, **auxiliary: np.ndarray) -> tuple:
    """Band shares and band power by region, and the recording's warnings."""
    remarks = Remarks()
    raw = bids.make_raw(head, readings, np.random.default_rng(0), **auxiliary)
    tables = measured(abnormality.ANALYSIS, prepared_from(raw, remarks=remarks)).tables
    shares, density = (tables[name].set_index(["epoch", "region"]) for name in ("bandpower", "psd"))
    freqs = density.columns.astype(float)
    power = {
        band: density.loc[:, (freqs >= low) & (freqs < high)].sum(axis=1)
        for band, (low, high) in BANDS.items()
    }
    return shares, pd.DataFrame(power), remarks.warnings


def person(system: str, seed: int) -> tuple:
    """A head, its rest, its artefacts and its further channels."""
    rng = np.random.default_rng([4, SYSTEMS.index(system), seed])
    head = head_of(system, seed % N_HEADS)
    rest = resting(head, N_TIMES, rng)
    heart, ecg = artefacts.heartbeat(head.info, N_TIMES, rng)
    eyes, eog = restless_eyes(head.info, N_TIMES, rng)
    return head, rest, heart + eyes, {"ecg": ecg, "eog": eog} if seed % 4 < 2 else {}


def healthy(system: str, seed: int) -> dict:
    head, rest, dirt, auxiliary = person(system, seed)
    shares, _, warnings = analyse(head, rest + dirt, **auxiliary)
    error = shares - analyse(head, rest)[0]
    return {
        "system": system,
        "band mean": error.mean().abs().max(),
        "region": error.abs().max(axis=None),
        "warned": bool(warnings),
    }


def patient(system: str, seed: int) -> dict:
    """The share of a focus's excess power that is left, in the region and band with the most."""
    head, rest, dirt, auxiliary = person(system, seed)
    rng = np.random.default_rng([5, SYSTEMS.index(system), seed])
    atlas = bundled("Lausanne68")
    lobe = ("frontal", "temporal")[seed // 2 % 2]
    regions = [index for index, name in enumerate(atlas.regions) if lobe_of(name) == lobe]
    centre = rng.choice(np.flatnonzero(np.isin(atlas.template_labels(), regions)))
    band = rng.choice(["delta", "theta"])
    focus = Focus(head.patch(centre, 10), band, MOMENT_NAM, coherent=rng.random() < 0.5)
    planted = focus.readings(head, N_TIMES, rng)
    base = analyse(head, rest)[1][band]
    excess = analyse(head, rest + planted)[1][band] - base
    cleaned = analyse(head, rest + planted + dirt, **auxiliary)[1][band]
    cleaned -= analyse(head, rest + dirt, **auxiliary)[1][band]
    region = excess.idxmax()
    return {"kept": cleaned[region] / excess[region]}


def eyes_and_heart(data: Path) -> None:
    def trials(measure, n: int) -> pd.DataFrame:
        seeds = range(FIRST_SEED, FIRST_SEED + n)
        return table_of(delayed(measure)(system, seed) for system in SYSTEMS for seed in seeds)

    people, kept = trials(healthy, N_PEOPLE), trials(patient, N_FOCI)["kept"]
    columns = {
        "Mean, median person": ("band mean", "median"),
        "Mean, worst person": ("band mean", "max"),
        "Region, median person": ("region", "median"),
        "Region, worst person": ("region", "max"),
        "Warned": ("warned", count),
    }
    publish("cleaning", summary(people, {"system": "System"}, columns), 3)
    result = f"{count(kept >= 0.9)} keep 90% of their power, and the worst {kept.min():.0%}"
    claim("Removing eyes and heart spares a focus", result)


PARTS = (eyes_and_heart,)
