"""The searches for unmarked seizures and spikes, on real recordings with and without planted ones.

What is planted is simulated, through another head model than the analysis has.
"""

import re
from itertools import permutations
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, count, publish, summary
from planting import SolvedHead, measured, prepared_from, real_recording, table_of, with_added
from validate_eeg import centre_of, electrodes_of, head_of
from validate_events import EEG, OPPOSITE, WAVES, prepared_eeg, resting_minute, with_events
from validate_ward import NAMES, ward_minute, ward_runs

import megabnapp
from megabnapp.analyses import candidates

CENTRES = ("real-eeg", "healthy-kyiv", "dementia-thessaloniki", "real-patients")
N_SPIKES = 20
SHAPES = (  # lag and SD in s, and height: a spike with two waves, one with a wave, and a sharp wave
    WAVES,
    ((0, 0.014, 1), (0.16, 0.05, 0.35)),
    ((0, 0.025, 1), (0.07, 0.03, -0.4), (0.25, 0.08, 0.4)),
)


def about(path: Path) -> dict:
    """The limits were set on one centre, the odd numbers of another, and four patients."""
    number, centre = int(re.sub(r"\D", "", path.parts[-3])), centre_of(path)
    sets = dict(zip(CENTRES, (True, False, number % 2, number in (0, 9, 11, 13)), strict=True))
    return {"data": centre, "people": "set on" if sets[centre] else "held out"}


def proposed(raw: mne.io.BaseRaw, added: np.ndarray | float = 0) -> pd.DataFrame:
    return measured(candidates.ANALYSIS, prepared_eeg(raw, added, None)).tables["candidates"]


def counted(table: pd.DataFrame, kind: str) -> int:
    return table.query("kind == @kind")["cluster"].nunique()


def meets(table: pd.DataFrame, start: float, stop: float) -> pd.DataFrame:
    return table.query("kind == 'seizure' and onset < @stop and onset + duration > @start")


def as_it_is(path: Path) -> list[dict]:
    """A whole recording, or a patient's minute without a seizure."""
    raw = ward_minute(path) if centre_of(path) == CENTRES[-1] else electrodes_of(path, NAMES)
    table = proposed(raw)
    row = {"hours": raw.duration / 3600, "proposed": counted(table, "seizure") > 0}
    return [about(path) | row | {"clustered": counted(table, "spike") > 0}]


def real_seizure(path: Path) -> list[dict]:
    """With no mark at all."""
    raw = with_events(path)
    if not (raw.annotations.duration[raw.annotations.description == "seizure"] >= 10).any():
        return []
    prepared = prepared_from(raw.copy().set_annotations(None), **EEG)
    found = meets(measured(candidates.ANALYSIS, prepared).tables["candidates"], 65, raw.duration)
    row = {"what": "real seizures", "proposed": len(found) > 0, "lag": found["onset"].min() - 60}
    if len(found):
        row |= side_once_accepted(path, raw, found.sort_values("cluster").iloc[0])
    return [about(path) | row]


def side_once_accepted(path: Path, raw: mne.io.BaseRaw, found: pd.Series) -> dict:
    truth = pd.read_csv(path.parents[2] / "participants.tsv", sep="\t", index_col=0)["side"]
    if truth[path.parts[-3]] not in OPPOSITE:
        return {}
    accept = f"seizure {found['onset']}-{found['onset'] + found['duration']}"
    options = {"analyses": "seizures", "accept": accept, "line_freq": 50} | EEG
    row = megabnapp.analyse_raw(raw.copy().set_annotations(None), **options).seizures.iloc[0]
    return {"right side": bool(row["stands_out"]) and row["side"] == truth[path.parts[-3]]}


def joined(first: Path, second: Path, what: str) -> list[dict]:
    """A minute of one recording joined to a minute of another of the same person."""
    one, other = (resting_minute(path) for path in (first, second))
    both = np.hstack([one.get_data(), other.get_data()])
    table = proposed(mne.io.RawArray(both, one.info, verbose="error"))
    return [about(first) | {"what": what, "proposed": counted(table, "seizure") > 0}]


def patch_field(head: SolvedHead, n_sensors: int, rng: np.random.Generator, mm: int) -> np.ndarray:
    """Of a lateral patch, with 1 at the largest electrode or magnetometer."""
    field = head.field(head.patch(rng.choice(head.places("lateral")), mm)).sum(axis=1)[:n_sensors]
    types = np.array(head.info.get_channel_types())[: len(field)]
    field = field - field.mean() * ("eeg" in types)
    return field / np.abs(field[types != "grad"]).max()


def evolving(times: np.ndarray, start: float, seconds: float, rng: np.random.Generator):
    """A rhythm that grows, and slows by a third, with a harmonic and an unsteady pace."""
    since = (times - start).clip(0, seconds)
    wobble = np.interp(since, np.arange(seconds + 1), rng.normal(0, 0.15, round(seconds) + 1))
    hz = rng.uniform(4.5, 10) * (1 - since / seconds / 3) + wobble
    phase = 2 * np.pi * np.cumsum(hz) * times[1]
    return np.clip(np.minimum(since / 5, seconds - since), 0, 1) * (
        np.sin(phase) + np.sin(2 * phase) / 4
    )


def artefacts(raw: mne.io.BaseRaw, start: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Half a minute of each, in µV."""
    times, during = raw.times, (raw.times > start) & (raw.times < start + 30)
    jaw = np.isin(raw.ch_names, ["F7", "T7", "F8", "T8"]) + 0.2
    bite = np.maximum(np.sin(2 * np.pi * rng.uniform(1.1, 1.7) * times), 0) ** 3
    fast = np.diff(rng.normal(size=(len(jaw), len(times) + 1)))
    wobble = np.sin(
        2 * np.pi * rng.uniform(3, 6) * times + np.cumsum(rng.normal(0, 0.03, len(times)))
    )
    one = np.arange(len(jaw)) == rng.integers(len(jaw))
    central = np.isin(raw.ch_names, ["Fz", "Cz", "F3", "F4", "C3", "C4"]) * 0.6 + 0.3

    def bursts(hz: float, seconds: tuple[float, float], pause: tuple[float, float]) -> np.ndarray:
        course, at = np.zeros_like(times), start
        while at < start + 30:
            length = rng.uniform(*seconds)
            since = (times - at).clip(0, length)
            pace = 2 * np.pi * rng.normal(hz, 0.4)
            course += np.abs(np.sin(np.pi * since / length)) ** 0.7 * np.sin(pace * since)
            at += length + rng.uniform(*pause)
        return np.outer(central, course)

    return {
        "simulated chewing": jaw[:, None] * bite * (60 * fast + 120) * during,
        "a simulated loose electrode": np.outer(one, 200 * wobble * during),
        "simulated drowsy bursts": 80 * bursts(rng.uniform(3.5, 6), (2, 5), (4, 15)),
        "the same, longer and at most 5 s apart": 80 * bursts(rng.uniform(3.5, 6), (3, 8), (1, 5)),
        "simulated spindles": 35 * bursts(13, (0.7, 2), (2, 6)),
    }


def planted_seizures(path: Path, number: int) -> list[dict]:
    """In an unbroken recording, at a random time."""
    raw, rows = electrodes_of(path, NAMES).crop(0, 170), []
    raw.resample(256, verbose="error")
    rng = np.random.default_rng([41, number])
    for microvolts in (30, 60):
        start, seconds = rng.uniform(40, 120), rng.integers(20, 41)
        field = 1e-6 * microvolts * patch_field(head_of(2 + number % 2), len(NAMES), rng, 15)
        table = proposed(raw, np.outer(field, evolving(raw.times, start, seconds, rng)))
        found = len(meets(table, start, start + seconds)) > 0
        rows.append({"what": f"simulated seizures of {microvolts} µV", "proposed": found})
    for what, added in artefacts(raw, 90, rng).items() if number % 2 else ():
        rows.append(
            {"what": what, "proposed": len(meets(proposed(raw, 1e-6 * added), 90, 120)) > 0}
        )
    return [about(path) | row for row in rows]


def with_spikes(raw: mne.io.BaseRaw, field: np.ndarray, trial: int, rng: np.random.Generator):
    """What to add to a recording, and the spikes' times."""
    times = np.linspace(2, raw.times[-1] - 2, N_SPIKES) + rng.uniform(-0.3, 0.3, N_SPIKES)
    lags = raw.times - times[:, None]
    waves = sum(top * np.exp(-0.5 * ((lags - lag) / sd) ** 2) for lag, sd, top in SHAPES[trial % 3])
    return np.outer(field, rng.uniform(0.8, 1.2, N_SPIKES) @ waves), times


def is_found(table: pd.DataFrame, times: np.ndarray) -> bool:
    """Whether one of the first three clusters has 60% of the spikes, and 80% of it are those."""
    for _, own in table.query("kind == 'spike' and cluster <= 3").groupby("cluster"):
        is_same = np.abs(own["onset"].to_numpy()[:, None] - times) < 0.1
        if is_same.any(axis=0).mean() >= 0.6 and is_same.any(axis=1).mean() >= 0.8:
            return True
    return False


def planted_spikes(path: Path, number: int) -> list[dict]:
    raw, found = resting_minute(path).resample(256, verbose="error"), {}
    for microvolts in (35, 50, 70):
        rng = np.random.default_rng([42, number, microvolts])
        field = patch_field(head_of(2 + number % 2), len(raw.ch_names), rng, 8)
        added, times = with_spikes(raw, 1e-6 * microvolts * field, number, rng)
        found[f"{microvolts} µV, in a minute"] = is_found(proposed(raw, added), times)
    if centre_of(path) != CENTRES[-1]:  # the last field again, over 3 to 10 minutes
        whole = electrodes_of(path, NAMES).resample(256, verbose="error")
        added, times = with_spikes(whole, 70e-6 * field, number, rng)
        found["70 µV, in 3 to 10 minutes"] = is_found(proposed(whole, added), times)
    return [about(path) | {"what": what, "proposed": own} for what, own in found.items()]


def planted_in_meg(data: Path, number: int) -> list[dict]:
    raw, head = real_recording(data)
    rows = []
    for trial in range(15):
        rng = np.random.default_rng([43, number, trial])
        added, times = with_spikes(raw, 1.5e-12 * patch_field(head, 306, rng, 8), trial, rng)
        table = measured(candidates.ANALYSIS, prepared_from(with_added(raw, added))).tables[
            "candidates"
        ]
        rows.append({"found": is_found(table, times)})
    return rows


def real_discharges(data: Path) -> None:
    raw = with_events(next(data.glob("real-operated/sub-*/eeg/*_eeg.edf")))
    times = raw.annotations.onset[raw.annotations.description == "spike"]
    prepared = prepared_from(raw.copy().set_annotations(None), **EEG)
    table = measured(candidates.ANALYSIS, prepared).tables["candidates"].query("kind == 'spike'")
    is_same = np.abs(table["onset"].to_numpy(float)[:, None] - times) < 0.1
    result = f"{count(pd.Series(is_same.any(axis=0)))}, among {len(table)} candidates"
    claim("Real spikes are proposed", result)


def recordings(data: Path) -> list[Path]:
    return [path for centre in CENTRES for path in sorted(data.glob(f"{centre}/sub-*/eeg/*.edf"))]


def long_recordings(data: Path) -> list[Path]:
    return [
        one for one in recordings(data) if CENTRES[-1] != centre_of(one) and "open" not in one.name
    ]


def by_people(table: pd.DataFrame, title: str) -> pd.DataFrame:
    """How often each `what` is proposed, in those whom the limits were set on and the others."""
    counts = summary(table, {"what": title, "people": ""}, {"n": ("proposed", count)})["n"]
    return counts.unstack(sort=False)[["set on", "held out"]].rename(columns=str.capitalize)


def seizures(data: Path) -> None:
    ward, every = ward_runs(data), recordings(data)
    plain = table_of(map(delayed(as_it_is), every))
    is_ward = plain["data"] == CENTRES[-1]
    plain["what"] = np.where(is_ward, "ward minutes", "healthy and dementia recordings")
    real = table_of(map(delayed(real_seizure), ward))
    pairs = [two for two in permutations(ward, 2) if two[0].parent == two[1].parent]
    jobs = [delayed(joined)(*two, "two ward minutes, joined") for two in pairs]
    for one in (path for path in every if "open" in path.name):
        closed = one.with_name(one.name.replace("open", "closed"))
        jobs.append(delayed(joined)(one, closed, "open eyes, joined to closed eyes"))
    jobs += [delayed(planted_seizures)(one, n) for n, one in enumerate(long_recordings(data)[::2])]
    table = pd.concat([real, plain, table_of(jobs)])
    publish("search.seizures", by_people(table, "Proposed as a seizure"))
    held_out, lags = real.query("people == 'held out'"), real["lag"]
    claim(
        "Unmarked seizures are proposed",
        f"{count(real['proposed'])}, and {count(held_out['proposed'])} held out",
    )
    claim(
        "A proposed seizure starts at the clinicians' mark",
        f"A median {lags.median():.0f} s after it, from {lags.min():.0f} to {lags.max():.0f} s",
    )
    claim("A proposed seizure, once accepted, gets their side", count(real["right side"]))
    others = plain[~is_ward]
    claim(
        "The searches propose little else",
        f"Seizures in {count(plain[is_ward]['proposed'])} ward minutes, and in "
        f"{count(others['proposed'])} other recordings ({others['hours'].sum():.0f} hours); "
        f"spikes in {count(plain[is_ward]['clustered'])}, and {count(others['clustered'])}",
    )


def spikes(data: Path) -> None:
    paths = long_recordings(data) + ward_runs(data)
    eeg = table_of(delayed(planted_spikes)(path, n) for n, path in enumerate(paths))
    publish("search.spikes", by_people(eeg, "Spikes found"))
    meg = table_of(delayed(planted_in_meg)(data, number) for number in range(2))
    large = eeg.query("what == '70 µV, in a minute'")
    result = f"{count(large['proposed'])} in EEG, and {count(meg['found'])} in MEG"
    claim("Planted spikes are proposed", result)


PARTS = (seizures, spikes, real_discharges)
