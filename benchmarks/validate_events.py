"""Spikes and seizures: planted in real recordings, marked at random, and real.

Planted spikes are simulated, through another head model than the analysis has.
"""

import re
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, count, publish, summary
from planting import SolvedHead, measured, prepared_from, real_recording, table_of, with_added
from validate_eeg import centre_of, electrodes_of, head_of, healthy_people
from validate_ward import MNI, NAMES, ward_minute, ward_runs

from megabnapp import mne_private
from megabnapp.analyses import seizures, spikes

N_MARKS = 20
SIZES = {"eeg": 50e-6, "mag": 1500e-15}  # at the sensor that has most
WAVES = ((0, 0.012, 1), (0.04, 0.02, -0.45), (0.2, 0.07, 0.4))  # lag and SD in s, and height
OPPOSITE = {"left": "right", "right": "left"}
EEG = {"modality": "eeg", "max_frequency": 30}


def planted(
    head: SolvedHead, raw: mne.io.BaseRaw, n_foci: int, rng: np.random.Generator
) -> tuple[np.ndarray | float, mne.Annotations, np.ndarray]:
    """Spikes from lateral patches of 8 mm, their marks up to 40 ms off, and the true places."""
    times = np.linspace(2, raw.times[-1] - 2, N_MARKS) + rng.uniform(-0.3, 0.3, N_MARKS)
    centres = rng.choice(head.places("lateral"), 2)
    while np.linalg.norm(np.subtract(*head.mni_mm[centres])) < 50:
        centres[1] = rng.choice(head.places("lateral"))
    added: np.ndarray | float = 0
    for number, centre in enumerate(centres[:n_foci]):
        field = head.field(head.patch(centre, 8)).sum(axis=1)
        types = np.array(head.info.get_channel_types())[: len(field)]
        if "eeg" in types:
            field = field[: len(raw.ch_names)] - field[: len(raw.ch_names)].mean()
            field *= SIZES["eeg"] / np.abs(field).max()
        else:
            field *= SIZES["mag"] / np.abs(field[types == "mag"]).max()
        lags = raw.times - times[number::n_foci, None]
        waves = sum(height * np.exp(-0.5 * ((lags - lag) / sd) ** 2) for lag, sd, height in WAVES)
        added = added + np.outer(field, rng.uniform(0.8, 1.2, len(lags)) @ waves)
    marks = mne.Annotations(times + rng.uniform(-0.04, 0.04, N_MARKS), 0, "spike")
    return added, marks, head.mni_mm[centres[:n_foci]]


def judged(table: pd.DataFrame | None, truth: np.ndarray) -> dict:
    found = [] if table is None else table.query("instant == 'peak' and stands_out == 1")
    row = {
        "foci": len(truth),
        "stands out": len(found) > 0,
        "kinds right": len(found) == len(truth),
    }
    if not (len(found) and len(truth)):
        return row | ({"within 20 mm": False} if len(truth) else {})
    misses = np.linalg.norm(found[MNI].to_numpy()[:, None] - truth, axis=2)
    row |= {"within 20 mm": (misses.min(axis=0) < 20).all(), "mm": misses[0].min()}
    return row | {"covered": misses[0].min() <= found["radius_mm"].iloc[0]}


def resting_minute(path: Path) -> mne.io.BaseRaw:
    if "real-patients" in path.parts:
        return ward_minute(path)
    return electrodes_of(path, NAMES).crop(0, 60)


def prepared_eeg(raw: mne.io.BaseRaw, added: np.ndarray | float, marks: mne.Annotations):
    info = mne.create_info(raw.ch_names, raw.info["sfreq"], "eeg")
    mixed = mne.io.RawArray(raw.get_data() + added, info, verbose="error")
    return prepared_from(mixed.set_annotations(marks), **EEG)


def eeg_trials(path: Path, number: int) -> list[dict]:
    raw, rows = resting_minute(path), []
    for trial, n_foci in enumerate((1, 1, 1, 2, 0, 0, 0)):
        rng = np.random.default_rng([31, number, trial])
        added, marks, truth = planted(head_of(2 + number % 2), raw, n_foci, rng)
        table = measured(spikes.ANALYSIS, prepared_eeg(raw, added, marks)).tables.get("spikes")
        rows.append({"data": path.parts[-4]} | judged(table, truth))
    return rows


def meg_trials(data: Path, number: int) -> list[dict]:
    """Odd numbers are analysed on the person's anatomy, and even ones on the template."""
    raw, head = real_recording(data)
    if number % 2:  # the head's shape is the real one, and its scalp here is not
        mne_private.set_locked(raw.info, dig=raw.info["dig"][:3])
    rows = []
    for trial, n_foci in enumerate((1,) * 20 + (2,) * 5 + (0,) * 15):
        rng = np.random.default_rng([32, number, trial])
        added, marks, truth = planted(head, raw, n_foci, rng)
        own = {"anatomy": head.anatomy, "trans": head.marked_trans(rng)} if number % 2 else {}
        prepared = prepared_from(with_added(raw, added).set_annotations(marks), **own)
        table = measured(spikes.ANALYSIS, prepared).tables.get("spikes")
        rows.append({"data": f"MEG, {'own anatomy' if own else 'template'}"} | judged(table, truth))
    return rows


def marked(raw: mne.io.BaseRaw, onsets: list[float], what: str) -> list[dict]:
    prepared = prepared_eeg(raw, 0, mne.Annotations(onsets, 34, "seizure"))
    table = measured(seizures.ANALYSIS, prepared).tables["seizures"]
    return [{"marks": what, "stands out": one} for one in table["stands_out"]]


def random_seizures(path: Path) -> list[dict]:
    """Two marks on healthy EEG."""
    return marked(electrodes_of(path, NAMES), [45, 135], centre_of(path))


def returning_alpha(opened: Path) -> list[dict]:
    """A minute with open eyes, joined to one with closed eyes near a mark."""
    both = [
        electrodes_of(opened.with_name(opened.name.replace("open", own)), NAMES)
        for own in ("open", "closed")
    ]
    rows = []
    for start, mark in product((0, 30, 58), (55, 60, 68)):
        joined = np.hstack([one.get_data(tmin=start, tmax=start + 60) for one in both])
        rows += marked(mne.io.RawArray(joined, both[0].info, verbose="error"), [mark], "eyes close")
    return rows


def with_events(path: Path) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    events = path.with_name(path.name.replace("eeg.edf", "events.tsv"))
    if events.exists():
        table = pd.read_csv(events, sep="\t")
        raw.set_annotations(mne.Annotations(table["onset"], table["duration"], table["trial_type"]))
    return raw


def real_seizures(path: Path) -> list[dict]:
    """As they are, with each electrode given its mirror image's name, and with each one dead."""
    raw = with_events(path)
    given = pd.read_csv(path.parents[2] / "participants.tsv", sep="\t", index_col=0)
    truth = given["side"][path.parts[-3]]
    if truth not in OPPOSITE:
        return []
    marks = mne.Annotations(
        raw.annotations.onset, raw.annotations.duration, raw.annotations.description
    )
    raw = electrodes_of(path, NAMES[:17])
    versions = [("as it is", raw, 0), ("mirrored", raw.copy().rename_channels(_mirror), 0)]
    for name in raw.ch_names:
        versions.append(
            (
                "each electrode dead in turn",
                raw,
                -raw.get_data() * np.equal(raw.ch_names, name)[:, None],
            )
        )
    rows = []
    for version, own, added in versions:
        row = (
            measured(seizures.ANALYSIS, prepared_eeg(own, added, marks)).tables["seizures"].iloc[0]
        )
        side = OPPOSITE.get(row["side"]) if version == "mirrored" else row["side"]
        verdict = {truth: "right", OPPOSITE[truth]: "wrong"}.get(side, "no side")
        rows.append({"file": path.stem, "version": version, "verdict": verdict})
    return rows


def _mirror(name: str) -> str:
    return re.sub(r"\d+$", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), name)


def planted_spikes(data: Path) -> None:
    paths = healthy_people(data)[1:25:2] + ward_runs(data)[::3]
    jobs = [delayed(meg_trials)(data, number) for number in (2, 3)]
    table = table_of(jobs + [delayed(eeg_trials)(path, n) for n, path in enumerate(paths)])
    table["data"] = table["data"].replace({"real-eeg": "Healthy EEG", "real-patients": "Ward EEG"})
    none, one, two = (table[table["foci"] == n] for n in range(3))
    by = {"data": "Planted in"}
    columns = {"Within 20 mm": ("within 20 mm", count), "Median error (mm)": ("mm", "median")}
    parts = [
        summary(one, by, columns | {"The radius covers the truth": ("covered", count)}),
        summary(two, by, {"Two foci told apart": ("kinds right", count)}),
        summary(none, by, {"Random marks stand out": ("stands out", count)}),
    ]
    publish("events.planted_spikes", pd.concat(parts, axis=1), 0)
    claim("Marked spikes are localised", f"{count(one['within 20 mm'])} within 20 mm")


def random_marks(data: Path) -> None:
    jobs = [delayed(random_seizures)(path) for path in healthy_people(data)]
    jobs += map(delayed(returning_alpha), sorted(data.glob("real-eeg/*/eeg/*open_eeg.edf")))
    claim("A false seizure mark gets no side", f"{count(table_of(jobs)['stands out'])} stand out")


def sides(data: Path) -> None:
    table = table_of(map(delayed(real_seizures), ward_runs(data)))
    counts = pd.crosstab(table["version"], table["verdict"]).rename_axis("Seizures")
    titles = {"right": "Clinicians' side", "wrong": "Other side", "no side": "No side"}
    counts = counts.reindex(columns=list(titles), fill_value=0)
    publish("events.sides", counts.rename(columns=titles))
    right, wrong, none = counts.loc["as it is"]
    result = f"{right} of {right + wrong + none}; {wrong} on the other side"
    claim("Marked seizures get the clinicians' side", result)


PARTS = (planted_spikes, random_marks, sides)
