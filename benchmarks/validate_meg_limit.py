"""The false alarms of the scan's verdict in MEG, where only simulated people can be had.

The limit was set on the first half of the seeds.
"""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from joblib import delayed
from pages import claim, count, publish
from planting import (
    TEMPLATE,
    SolvedHead,
    prepared_from,
    real_recording,
    simulated_raw,
    solved,
    table_of,
    with_added,
)

from megabnapp.analyses.focus.measure import scan_cortex
from megabnapp.anatomy.head import Anatomy
from megabnapp.remarks import Remarks
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.people import SFREQ
from megabnapp.simulation.physiology import Traits

SECONDS = (12, 24, 80, 180)
N_PEOPLE = 40  # of each length


@cache
def head_of(system: str) -> SolvedHead:
    return solved(make_head(sensor_array(system, SFREQ), np.random.default_rng(8)))


def verdict(raw: mne.io.BaseRaw, anatomy: Anatomy, trans: mne.Transform | None = None) -> dict:
    found = scan_cortex(prepared_from(raw, anatomy, trans=trans), Remarks())
    return {
        "score": found.peaks[0].score,
        "limit": found.limit,
        "stands out": any(peak.stands_out(found.limit) for peak in found.peaks),
    }


def simulated(seconds: int, seed: int) -> dict:
    head = head_of(("ctf275", "neuromag")[seed % 2])
    rng = np.random.default_rng([9, seconds, seed])
    raw = simulated_raw(head, None, seconds, rng, Traits.draw(rng))
    facts = {"people": "set on" if seed < N_PEOPLE / 2 else "held out", "seconds": seconds}
    return facts | verdict(raw, head.anatomy, head.marked_trans(rng))


def real(data: Path, start: int, seconds: int) -> dict:
    raw = real_recording(data)[0].crop(start).crop(0, seconds - 0.03)
    return {"people": "real", "seconds": seconds} | verdict(with_added(raw), TEMPLATE)


def limit(data: Path) -> None:
    jobs = [delayed(real)(data, *piece) for piece in ((0, 24), (0, 12), (11, 12))]
    jobs += [delayed(simulated)(seconds, seed) for seconds in SECONDS for seed in range(N_PEOPLE)]
    table = table_of(jobs)
    highest = table.pivot_table("score", "seconds", "people", "max")[["set on", "held out", "real"]]
    highest = highest.add_prefix("Highest, ").rename_axis("Seconds")
    highest.insert(0, "Limit", table.groupby("seconds")["limit"].median())
    publish("meg_limit", highest)
    held_out = table.query("people == 'held out'")
    claim("The scan is quiet in healthy MEG", f"A focus in {count(held_out['stands out'])}")


PARTS = (limit,)
