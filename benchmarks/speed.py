"""Time one person's recordings, and write the tables of docs/speed.md.

``speed.py FREESURFER_FOLDER REVISION`` compares this checkout with that git revision, and with two
MNE scripts. It needs about 10 GB of memory for the plain script, and 20 GB of scratch space.
"""

import compileall
import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import workloads
from pages import publish, replace
from timing import Cost, machine, measure

from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.signals.bands import BANDS

CHECKOUT = Path(__file__).parents[1]
COLUMNS = ["Seconds", "CPU seconds", "GB"]
TEMPLATE = ("--anatomy", "template")


def command(name: str, out: Path, *words: object, checkout: Path = CHECKOUT) -> Cost:
    """Run one of a checkout's commands, into an empty folder."""
    shutil.rmtree(out, ignore_errors=True)
    scripts = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = scripts[name].split(":")
    return measure("-c", f"from {module} import *; exit({function}())", *words, folder=checkout)


def participant(folder: Path, *flags: object, checkout: Path = CHECKOUT) -> Cost:
    out = folder / "out"
    return command("megabnapp", out, folder / "bids", out, "participant", *flags, checkout=checkout)


def patient(folder: Path, checkout: Path = CHECKOUT) -> Cost:
    files, out = sorted(folder.glob("*.edf")), folder / "out"
    return command("megabnapp-patient", out, *files, "--output", out, checkout=checkout)


def in_turns(runs: dict[str, Callable[[], Cost]], turns: int) -> pd.DataFrame:
    """The median cost of each. They take turns, as a shared machine's speed drifts."""
    costs = np.median([[run() for run in runs.values()] for _ in range(turns)], axis=0)
    return pd.DataFrame(costs, list(runs), COLUMNS)


def against_release(meg: Path, scratch: Path, revision: str) -> None:
    earlier = scratch / "release"
    subprocess.run(["git", "archive", revision, "-o", f"{earlier}.tar"], cwd=CHECKOUT, check=True)
    shutil.unpack_archive(f"{earlier}.tar", earlier)
    compileall.compile_dir(earlier / "megabnapp", quiet=1)
    workloads.write_long_eeg(dense := scratch / "dense", 1, electrodes=256, sfreq=500)
    workloads.write_clips(clips := scratch / "clips")
    rows = {}
    for title, run, turns in [
        ("Six minutes of MEG, without the report", partial(participant, meg, "--no-reports"), 7),
        ("An hour of 256 electrodes at 500 Hz", partial(participant, dense, *TEMPLATE), 2),
        ("A patient with 30 clips of two minutes", partial(patient, clips), 2),
    ]:
        costs = in_turns({"now": run, "then": partial(run, checkout=earlier)}, turns)
        now, then = costs.to_numpy()
        rows[title] = [*now, then[0], *(then / now)[:2]]
    titles = [*COLUMNS, f"Seconds at `{revision}`", "Times as fast", "Times, by CPU"]
    publish("speed.release", pd.DataFrame(rows, titles).T.rename_axis("Work"), 1)


def against_mne(meg: Path) -> None:
    def script(kind: str) -> Callable[[], Cost]:
        return partial(measure, Path(__file__).with_name("mne_baselines.py"), kind, meg)

    ours = {
        "The floor: importing MNE and reading the file": script("floor"),
        "megabnapp, the default analyses": partial(participant, meg, "--no-reports"),
        "megabnapp, band power alone": partial(
            participant, meg, "--no-reports", "--analyses", "abnormality"
        ),
    }
    table = in_turns(ours, 5)
    power = next(meg.glob("out/**/*_bandpower.tsv"))
    epoch = json.loads(power.with_suffix(".json").read_text())["Epochs"][0]
    (meg / "epoch.txt").write_text(str(epoch["start"]))
    shares = pd.read_csv(power, sep="\t", index_col="region")[list(BANDS)]
    for kind in ("tuned", "plain"):
        table.loc[title := f"The {kind} MNE script", COLUMNS] = list(script(kind)())
        theirs = np.load(meg / f"{kind}.npz")
        apart = np.abs(shares.loc[theirs["regions"]].to_numpy() - theirs["shares"]).mean()
        table.loc[title, "Mean difference of shares"] = f"{apart:.3f}"
    floor, _, alone, *_ = table["Seconds"]
    table.insert(3, "Times the floor", table["Seconds"] / floor)
    table.insert(4, "Times band power alone", table["Seconds"] / alone)
    publish("speed.mne", table.rename_axis("Process"), 1)


def other_runs(freesurfer: Path, meg: Path, ward: Path) -> None:
    quiet = partial(participant, meg, "--no-reports")
    rows = {
        "The MEG, with the report": participant(meg),
        "Run again, with nothing to do": measure(
            "-m", "megabnapp", meg / "bids", meg / "out", "participant"
        ),
        "With four atlases": quiet("--atlas", *BUNDLED),
        "With `--anatomy t1w`": quiet("--anatomy", "t1w"),
    }
    workloads.add_events(freesurfer, meg)
    rows["With 100 spikes and 5 seizures marked"] = quiet()
    workloads.lengthen(meg)
    rows["The same, an hour long"] = quiet()
    for title, hours in (("A day", 24), ("A week", 168)):
        workloads.write_long_eeg(ward, hours)
        flags = (*TEMPLATE, "--max-frequency", 30)
        rows[f"{title} of 19 electrodes, with the report"] = participant(ward, *flags)
    publish("speed.others", pd.DataFrame(rows, COLUMNS).T.rename_axis("Work"), 1)


def main(freesurfer: Path, revision: str, scratch: Path) -> None:
    mne.set_log_level("error")
    replace(r"(They are from )\d+ cores[^\n]*", f"{machine()} and MNE {mne.__version__}.")
    workloads.write_meg(freesurfer, meg := scratch / "meg")
    against_release(meg, scratch, revision)
    against_mne(meg)
    other_runs(freesurfer, meg, scratch / "ward")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), sys.argv[2], Path(folder))
