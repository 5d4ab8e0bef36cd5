"""The false alarms of the scan's verdict in MEG, where only simulated people can be had.

``validate_meg_limit.py DATA_FOLDER`` prints the first peak's score in healthy simulated people, and
in the one real recording. The limit was set on the first half of the seeds.
"""

import sys
import tempfile
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from planting import SolvedHead, prepared_from, real_recording, solved

from megabnapp.analyses.focus.measure import scan_cortex
from megabnapp.simulation import bids
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.people import SFREQ, simulate_person

SECONDS = (12, 24, 80, 180)
N_PEOPLE = 40  # of each length


@cache
def head_of(system: str) -> SolvedHead:
    return solved(make_head(sensor_array(system, SFREQ), np.random.default_rng(8)))


def verdict(root: Path, *flags: str) -> dict:
    prepared = prepared_from(root, *flags)
    found = scan_cortex(prepared)
    return {
        "score": found.peaks[0].score,
        "limit": found.limit,
        "stands out": any(peak.stands_out(found.limit) for peak in found.peaks),
        "warned": bool(prepared.remarks.warnings),
    }


def simulated(seconds: int, seed: int) -> dict:
    head = head_of(("ctf275", "neuromag")[seed % 2])
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "bids"
        bids.describe(root)
        rng = np.random.default_rng([9, seconds, seed])
        simulate_person(root, "sub-01", head, None, seconds, rng)
        people = "set on" if seed < N_PEOPLE / 2 else "held out"
        return {"people": people, "seconds": seconds} | verdict(root)


def real(data: Path, start: int, seconds: int) -> dict:
    raw = real_recording(data)[0].crop(start).crop(0, seconds - 0.03)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "bids"
        bids.describe(root)
        piece = mne.io.RawArray(raw.get_data(), raw.info, verbose="error")
        bids.write_recording(root, "sub-01_task-rest", piece, 60)
        return {"people": "real", "seconds": seconds} | verdict(root, "--template-anatomy")


def main(data: Path) -> None:
    jobs = [delayed(real)(data, *piece) for piece in ((0, 24), (0, 12), (11, 12))]
    jobs += [delayed(simulated)(seconds, seed) for seconds in SECONDS for seed in range(N_PEOPLE)]
    table = pd.DataFrame(Parallel(-1)(jobs))
    figures = {"stands out": ["size", "sum"], "score": ["median", "max"], "limit": "median"}
    print(table.groupby(["people", "seconds"]).agg(figures | {"warned": "sum"}).round(2))


if __name__ == "__main__":
    import validate_meg_limit  # workers keep their caches only if these functions have a module

    if len(sys.argv) < 2:
        sys.exit(__doc__)
    validate_meg_limit.main(Path(sys.argv[1]).resolve())
