"""What 100 spikes and 5 seizures add to a run: ``speed_events.py FREESURFER_FOLDER``.

The recording is that of ``speed.py``, with simulated events from one patch. It is then made four
times as long, with the same marks, to see whether memory grows.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from speed import REPEATS, SECONDS, SFREQ, real_head, write_person
from timing import machine, measure

from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.signals.operators import sensor_picks

SPIKES = np.linspace(3, 170, 100)
SEIZURES = np.arange(190, 350, 35)
SEIZURE_S = 14


def prepare(freesurfer: Path, root: Path) -> Path:
    rng, anatomy = np.random.default_rng(0), FreeSurfer(freesurfer)
    head = real_head(anatomy, SFREQ, rng)
    write_person(root, "sub-01", head, anatomy, SECONDS, rng)
    path = next(root.glob("sub-01/meg/*_meg.fif"))
    raw = mne.io.read_raw_fif(path, preload=True)
    centre = head.background[head.sources.positions_mm[head.background, 0].argmin()]
    field = head.field(head.patch(centre, 8)).sum(axis=1)
    course = sum(np.exp(-0.5 * ((raw.times - at) / 0.012) ** 2) for at in SPIKES)
    for at in SEIZURES:
        course += (np.abs(raw.times - at - SEIZURE_S / 2) < SEIZURE_S / 2) * np.sin(40 * raw.times)
    added = np.outer(1.5e-12 * field / np.abs(field).max(), course)
    raw.apply_function(lambda data: data + added, sensor_picks(raw.info), channel_wise=False)
    raw.save(path, overwrite=True)
    marks = [(at, 0, "spike") for at in SPIKES] + [(at, SEIZURE_S, "seizure") for at in SEIZURES]
    table = pd.DataFrame(marks, columns=["onset", "duration", "trial_type"])
    table.to_csv(path.with_name("sub-01_task-rest_events.tsv"), sep="\t", index=False)
    return path


def main(freesurfer: Path, folder: Path) -> None:
    mne.set_log_level("error")
    path, out = prepare(freesurfer, folder / "bids"), folder / "out"
    variants = {"without": ("--analyses", "abnormality", "focus"), "with the events": ()}

    def ours(flags: tuple[str, ...]) -> tuple[float, float]:
        shutil.rmtree(out, ignore_errors=True)
        return measure(
            "-m", "megabnapp", folder / "bids", out, "participant", "--no-reports", *flags
        )

    runs = [[ours(flags) for flags in variants.values()] for _ in range(REPEATS)]
    rows = dict(zip(variants, np.median(runs, axis=0), strict=True))
    print(pd.read_csv(next(out.rglob("*_findings.tsv")), sep="\t")[["method", "evidence"]])
    short = path.rename(folder / "short_meg.fif")
    joined = mne.concatenate_raws([mne.io.read_raw_fif(short) for _ in range(4)])
    joined.set_annotations(None).save(path, split_naming="bids")
    rows |= {f"24 minutes, {name}": ours(flags) for name, flags in variants.items()}
    print(machine(), pd.DataFrame(rows, ["seconds", "GB"]).T.round(2), sep="\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
