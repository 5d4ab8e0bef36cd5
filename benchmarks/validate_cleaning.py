"""What cleaning leaves of the eyes and heart, and of a focus, in simulated people.

Each person is analysed twice, with and without artefacts. Half have ECG and EOG
channels. ``validate_cleaning.py [FIRST_SEED]`` prints the tables.
"""

import sys
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from planting import measured, prepared_from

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
N_HEADS = 2
N_PEOPLE = 50  # per system, as are the foci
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
    expected, _, false_warnings = analyse(head, rest)
    error = shares - expected
    return {
        "system": system,
        "seed": seed,
        "band mean": error.mean().abs().max(),
        "region": error.abs().max(axis=None),
        "warned": bool(warnings),
        "warned without artefacts": bool(false_warnings),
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
    return {
        "system": system,
        "seed": seed,
        "place": atlas.regions[atlas.template_labels()[centre]],
        "kept": cleaned[region] / excess[region],
    }


def main(first: int) -> None:
    def table(measure, count: int) -> pd.DataFrame:
        jobs = [(system, first + seed) for system in SYSTEMS for seed in range(count)]
        return pd.DataFrame(Parallel(-1)(delayed(measure)(*job) for job in jobs))

    people = table(healthy, N_PEOPLE)
    print(people.groupby("system")[["band mean", "region"]].agg(["median", "max"]).round(3))
    print(people.groupby("system")[["warned", "warned without artefacts"]].sum())
    print(people.nlargest(10, "region").round(3).to_string(), flush=True)
    foci = table(patient, N_FOCI)
    print(foci.groupby("system")["kept"].agg(["median", "min"]).round(3))
    print(foci.nsmallest(10, "kept").round(3).to_string())


if __name__ == "__main__":
    import validate_cleaning  # workers keep their caches only if these functions have a module

    validate_cleaning.main(int(sys.argv[1]) if sys.argv[1:] else 1000)
