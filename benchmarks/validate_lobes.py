"""The lobes that are named for simulated patches all over another real cortex.

Patches of 2 to 40 cm² make slowing, spikes or a
seizure, through that person's own head with every electrode 5 mm off. They are added to healthy
people's EEG, which is analysed on the template. The true lobe is that of the patch's centre.
"""

from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, percent, permille, publish, summary
from planting import SolvedHead, measured, table_of
from validate_eeg import electrodes_of, healthy_people
from validate_events import N_MARKS, WAVES, prepared_eeg
from validate_ward import NAMES

from megabnapp.analyses import focus, seizures, spikes
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.boundaries import depth_inside, envelope
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.inverse.search_grid import grid
from megabnapp.simulation.activity import RHYTHM_HZ, noise, peak
from megabnapp.simulation.head import seated, sensor_array

TRIALS = 5  # of each kind, in each person
UPPER_MM = 30  # above this z, frontal cortex is far from the temporal lobe


@cache
def real_head(data: Path) -> SolvedHead:
    own = FreeSurfer(data / "freesurfer/sample_ecog")
    skull = envelope(own.inner_skull.vertices, 2)
    head = SolvedHead(sensor_array("eeg", 256), own.cortex, skull, own.mni305_to_surface)
    head.__dict__["scalp"] = own.scalp
    return seated(head, np.random.default_rng(50))


def slowing(raw: mne.io.BaseRaw, field: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    band = peak(*RHYTHM_HZ[rng.choice(["delta", "theta"])])
    added = 12e-6 * field * noise(band, 1, raw.n_times, raw.info["sfreq"], rng)
    return measured(focus.ANALYSIS, prepared_eeg(raw, added, None)).tables["foci"]


def spiking(raw: mne.io.BaseRaw, field: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    times = np.linspace(2, 58, N_MARKS) + rng.uniform(-0.3, 0.3, N_MARKS)
    lags = raw.times - times[:, None]
    waves = sum(height * peak(lag, sd)(lags).sum(axis=0) for lag, sd, height in WAVES)
    marks = mne.Annotations(times + rng.uniform(-0.04, 0.04, N_MARKS), 0, "spike")
    return measured(spikes.ANALYSIS, prepared_eeg(raw, 50e-6 * field * waves, marks)).tables[
        "spikes"
    ]


def seizing(raw: mne.io.BaseRaw, field: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    since = np.maximum(raw.times - 62, 0)
    added = 50e-6 * field * np.sin(2 * np.pi * (rng.uniform(5, 8) - 0.03 * since) * since)
    prepared = prepared_eeg(raw, added, mne.Annotations([60], 28, "seizure"))
    return measured(seizures.ANALYSIS, prepared).tables["seizures"]


def trial(head: SolvedHead, raw: mne.io.BaseRaw, plant, rng: np.random.Generator) -> dict:
    source = rng.integers(len(grid().vertices))
    centre, truth = grid().vertices[source], grid().lobes[source]
    area_cm2 = np.exp(rng.uniform(np.log(2), np.log(40)))
    patch = head.patch(centre, 10 * np.sqrt(area_cm2 / np.pi))
    field = head.field(patch[bundled("Lausanne68").template_labels()[patch] >= 0]).sum(axis=1)
    row = plant(raw, field[:, None] / np.abs(field).max(), rng).iloc[0]
    found = {"kind": plant.__name__, "stands out": row["stands_out"]}
    if not row["stands_out"]:
        return found
    lobes, (x, _, z) = row["lobes"].split(","), head.mni_mm[centre]
    found |= {"holds the truth": truth in lobes, "lobes": len(lobes)}
    found["wrong side"] = row["side"] == ("left" if x > 0 else "right")
    found["one wrong lobe"] = len(lobes) == 1 and truth not in lobes
    if truth in ("parietal", "occipital") or (truth == "frontal" and z > UPPER_MM):
        found["temporal"] = "temporal" in lobes
    depth = depth_inside(head.inner_skull, head.sources.positions_mm[[centre]])[0]
    if area_cm2 < 8 and abs(x) > 20 and depth < 20:
        found["compact, one lobe"] = len(lobes) == 1
    return found


def person_trials(data: Path, path: Path, number: int) -> list[dict]:
    raw = electrodes_of(path, NAMES).crop(0, 90)
    return [
        trial(real_head(data), raw, plant, np.random.default_rng([51, number, kind, n]))
        for kind, plant in enumerate((slowing, spiking, seizing))
        for n in range(TRIALS)
    ]


def lobes(data: Path) -> None:
    paths = enumerate(healthy_people(data))
    table = table_of(delayed(person_trials)(data, path, number) for number, path in paths)
    columns = {
        "Stands out": ("stands out", percent),
        "`lobes` holds the true lobe": ("holds the truth", percent),
        "One lobe is named, and is wrong": ("one wrong lobe", permille),
        "The side is wrong": ("wrong side", permille),
        "A lateral, shallow patch under 8 cm² gets one lobe": ("compact, one lobe", percent),
        "A parietal, occipital or upper frontal one gets the temporal": ("temporal", permille),
    }
    table["kind"] = table["kind"].map(
        {"slowing": "Slowing", "spiking": "Spikes", "seizing": "Seizures"}
    )
    publish("lobes", summary(table, {"kind": ""}, columns).T.rename_axis("Patch"))
    claim(
        "A finding's lobes hold the true one",
        f"{percent(table['holds the truth'])}, with {table['lobes'].mean():.1f} lobes on average",
    )


PARTS = (lobes,)
