"""The group level on 100 and on 1000 simulated people, and one person chosen among 1000."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pages import publish
from timing import measure

from megabnapp.signals.bands import BANDS
from megabnapp.simulation.people import simulate_cohort

PATIENT = "sub-patient01"


def multiply(seed: Path, root: Path, count: int) -> None:
    """Copies of one person's results with the shares jittered; seven in ten are controls."""
    rng, people = np.random.default_rng(0), []
    for number in range(count):
        person = f"sub-patient{number:04d}"
        for source in (path for path in (seed / PATIENT).rglob("*") if path.is_file()):
            target = root / "out" / str(source.relative_to(seed)).replace(PATIENT, person)
            target.parent.mkdir(parents=True, exist_ok=True)
            if source.name.endswith("_bandpower.tsv"):
                table = pd.read_csv(source, sep="\t")
                power = table[list(BANDS)] * np.exp(0.1 * rng.normal(size=(len(table), 5)))
                table.assign(**power.div(power.sum(axis=1), axis=0)).to_csv(
                    target, sep="\t", index=False
                )
            elif source.name.endswith(("_qc.json", "_anatomy.json")):
                target.write_text(source.read_text().replace(PATIENT[4:], person[4:]))
            else:
                target.hardlink_to(source)
        path = next((root / "out" / person).rglob("*_qc.json"))
        record = json.loads(path.read_text())
        for entry in record["Results"].values():
            entry["Files"] = {name: path.with_name(name).stat().st_size for name in entry["Files"]}
        path.write_text(json.dumps(record))
        patient = number % 10 >= 7
        people.append(
            {
                "participant_id": person,
                "group": "patient" if patient else "control",
                "ilae": rng.choice([1, 4]) if patient else "n/a",
            }
        )
    (root / "bids").mkdir()
    shutil.copy(seed.parent / "bids/dataset_description.json", root / "bids")
    pd.DataFrame(people).to_csv(root / "bids/participants.tsv", sep="\t", index=False)


def main(folder: Path) -> None:
    simulate_cohort(folder / "bids", 0, 1, n_heads=1)
    command = (
        "-m",
        "megabnapp",
        folder / "bids",
        folder / "out",
        "participant",
        "--no-reports",
        "--participant-label",
        PATIENT,
    )
    measure(*command)
    rows = {}
    for count in (1, 1000):
        for number in range(count - 1):
            (folder / f"bids/sub-{number}/meg").mkdir(parents=True)
            (folder / f"bids/sub-{number}/meg/sub-{number}_task-rest_meg.fif").touch()
        rows[f"Finding one person up to date, among {count}"] = measure(*command)
    for count in (100, 1000):
        root = folder / str(count)
        multiply(folder / "out", root, count)
        group = ("-m", "megabnapp", root / "bids", root / "out", "group", "--no-reports")
        rows[f"The group level without reports, {count} people"] = measure(*group)
    table = pd.DataFrame(rows, ["Seconds", "CPU seconds", "GB"]).T
    publish("cohort_size", table.rename_axis("Work"), 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
