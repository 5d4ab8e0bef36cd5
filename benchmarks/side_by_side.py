"""This checkout beside another: ``side_by_side.py OTHER_CHECKOUT FREESURFER_FOLDER [WORK_FOLDER]``.

Both run in this environment, which must hold the other's dependencies too. Simulated data and
participant-level results that are in the work folder are used again.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from cohort_size import PATIENT, multiply
from speed import REPEATS, prepare, real_head, write_person
from timing import machine, measure

from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.simulation import bids
from megabnapp.simulation.people import SFREQ, simulate_cohort

ALONE = ("--no-reports", "--analyses", "abnormality")


def simulate(work: Path, freesurfer: Path) -> None:
    if not (work / "one").exists():
        prepare(freesurfer, work / "one")
    if not (work / "demo").exists():
        list(simulate_cohort(work / "demo/bids", 20, 10))
    if (work / "full").exists():
        return
    rng, anatomy, root = np.random.default_rng(1), FreeSurfer(freesurfer), work / "full/bids"
    head = real_head(anatomy, SFREQ, rng)
    groups = {f"sub-{n}": "control" if n < 5 else "patient" for n in range(8)}
    for person, group in groups.items():
        write_person(root, person, head, anatomy, 24, rng)
        if group == "patient":
            bids.write_mask(root, person, bids.blob(anatomy.centre_mm + np.array([50, 0, 0]), 20))
    table = pd.Series(groups, name="group").rename_axis("participant_id")
    table.to_csv(root / "participants.tsv", sep="\t")


def one_person(checkout: Path, work: Path, *flags: str) -> tuple[float, float]:
    shutil.rmtree(work / "out", ignore_errors=True)
    command = ("-m", "megabnapp", work / "one/bids", work / "out", "participant")
    return measure(*command, *ALONE, *flags, folder=checkout)


def with_reports(checkout: Path, study: Path, name: str, *flags: str) -> tuple[float, float]:
    """The group level, after a participant level that wrote its reports."""
    command = ("-m", "megabnapp", study / "bids")
    measure(*command, study / name, "participant", "--nprocs", 2, *flags, folder=checkout)
    runs = []
    for _ in range(REPEATS):
        shutil.rmtree(study / "out", ignore_errors=True)
        shutil.copytree(study / name, study / "out")
        runs.append(measure(*command, study / "out", "group", folder=checkout))
    return tuple(np.median(runs, axis=0))


def a_thousand(checkout: Path, work: Path) -> list[tuple[float, float]]:
    """The group level without reports, and then again with nothing to do."""
    seed, many = work / "demo/seed", work / "many"
    command = ("-m", "megabnapp", work / "demo/bids", seed, "participant", *ALONE)
    measure(*command, "--participant-label", PATIENT, folder=checkout)
    multiply(seed, many, 1000)
    command = ("-m", "megabnapp", many / "bids", many / "out", "group", "--no-reports")
    found = [measure(*command, folder=checkout) for _ in range(2)]
    for folder in (seed, many):
        shutil.rmtree(folder)
    return found


def main(other: Path, freesurfer: Path, work: Path) -> None:
    mne.set_log_level("error")
    simulate(work, freesurfer)
    checkouts = {"other": other, "this": Path(__file__).resolve().parents[1]}
    in_turn = [[one_person(one, work) for one in checkouts.values()] for _ in range(REPEATS)]
    print(machine())
    for (name, checkout), alone in zip(checkouts.items(), np.median(in_turn, axis=0), strict=True):
        rows = {
            "One person": alone,
            "with --head-model bem": one_person(checkout, work, "--head-model", "bem"),
            "Group level, demo": with_reports(checkout, work / "demo", name),
            "Group level, full resolution": with_reports(
                checkout, work / "full", name, "--epoch-length", "20"
            ),
        }
        rows["1000 people"], rows["run again"] = a_thousand(checkout, work)
        print(name, pd.DataFrame(rows, ["seconds", "GB"]).T.round(2), sep="\n", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(*(Path(word).resolve() for word in [*sys.argv[1:], scratch][:3]))
