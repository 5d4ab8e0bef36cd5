"""Band power from other software, through the command line and through Python.

``python other_software.py FOLDER``. The values here are simulated; put your own in their place.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import megabnapp

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
bands = ["delta", "theta", "alpha", "beta", "gamma"]
people = [f"sub-{number:02d}" for number in range(1, 22)]
regions = [f"parcel{number}" for number in range(1, 41)]

# The last person is a patient, with too much delta in the two parcels that were resected.
power = np.random.default_rng(0).lognormal(0, 0.1, (len(people), len(regions), len(bands)))
power[-1, :2, 0] *= 2
index = pd.MultiIndex.from_product([people, regions], names=["participant_id", "region"])
shares = power / power.sum(axis=2, keepdims=True)
table = pd.DataFrame(shares.reshape(len(index), -1), index, bands).reset_index()
patient = table["participant_id"] == people[-1]
table.loc[patient, "resected_fraction"] = [1, 1] + [0] * 38

table.to_csv(folder / "regions.tsv", sep="\t", index=False, na_rep="n/a")
groups = pd.DataFrame({"participant_id": people, "group": ["control"] * 20 + ["patient"]})
groups.to_csv(folder / "participants.tsv", sep="\t", index=False)
(folder / "dataset_description.json").write_text(
    '{"Name": "Example", "BIDSVersion": "1.11.0", "Simulated": true}'
)
command = [
    folder,
    folder / "derivatives",
    "group",
    "--table",
    folder / "regions.tsv",
    "--no-reports",
]
subprocess.run([sys.executable, "-m", "megabnapp", *command], check=True)

norms = megabnapp.fit_norms(table[~patient])
scores = megabnapp.score_abnormality(table[patient], norms)
print(
    megabnapp.surgical_markers(
        scores["abnormality"].to_numpy(), table["resected_fraction"][patient]
    )
)
