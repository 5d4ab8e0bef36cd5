"""The scan's verdict on real EEG: its false alarms, and foci planted in patients' ward minutes.

The limit is set on two centres and measured on the third, in turn.
`limit_from` all three is the app's. Foci are simulated, through a head with another skull and
conductivity than ours, with every electrode 5 mm off.
"""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, count, percent, publish, summary
from planting import SolvedHead, scanned, table_of
from scipy import stats
from validate_eeg import centre_of, electrodes_of, head_of, healthy_people, places_of, prepared_with

from megabnapp.analyses.focus.measure import scan_cortex
from megabnapp.channel_names import TEN_TWENTY
from megabnapp.errors import DataError
from megabnapp.remarks import Remarks
from megabnapp.simulation.activity import Focus, noise
from megabnapp.simulation.people import FOCUS_BANDS

NAMES = TEN_TWENTY.split()
CENTRES = {"real-eeg": "Mumtaz", "healthy-kyiv": "Kyiv", "dementia-thessaloniki": "Thessaloniki"}
CHANCE = 0.01  # that a further healthy person passes the limit
WHOLE = 600
# What is done to a healthy recording: its seconds, its electrodes, and a fault
HEALTHY = [
    *[(seconds, 19, "none") for seconds in (WHOLE, 60, 30, 15)],
    (60, 17, "none"),
    (60, 16, "none"),
    (180, 19, "pulse"),
    (180, 19, "drift"),
    (180, 19, "ICA elsewhere"),
]
PLANTED = {"lateral": 8, "temporal": 3, "frontal": 3, "midline": 3, "two-sided": 3}
PLANTED |= {"half the time": 3, "a quarter of the time": 3}
SHARES = {"half the time": 0.5, "a quarter of the time": 0.25}
MNI = ["mni_x", "mni_y", "mni_z"]


def described(path: Path) -> dict:
    return {"centre": centre_of(path), "file": path.stem}


def limit_from(scores: pd.Series) -> float:
    """The upper end of the prediction interval of healthy people's highest scores, in logs."""
    logs, n = np.log(scores), len(scores)
    return np.exp(logs.mean() + stats.t.isf(CHANCE, n - 1) * logs.std() * np.sqrt(1 + 1 / n))


def spoilt(raw: mne.io.BaseRaw, fault: str, rng: np.random.Generator) -> np.ndarray:
    """What a fault adds to a recording, in volts."""
    added = np.zeros((len(raw.ch_names), raw.n_times))
    sfreq = raw.info["sfreq"]
    if fault == "pulse":  # 25 µV from peak to peak, at 72 a minute
        phase = 2 * np.pi * np.cumsum(1.2 + 0.05 * np.sin(np.pi / 2 * raw.times)) / sfreq
        wave = np.sin(phase) + 0.4 * np.sin(2 * phase) + 0.15 * np.sin(3 * phase)
        added[rng.integers(len(added))] = 25e-6 * wave / np.ptp(wave)
    elif fault == "drift":
        wander = noise(lambda hz: 1 / np.maximum(hz, 0.3) ** 2, 1, raw.n_times, sfreq, rng)
        added[rng.integers(len(added))] = rng.uniform(10e-6, 40e-6) * wander[0]
    elif fault == "ICA elsewhere":
        ica = mne.preprocessing.ICA(method="infomax", max_iter=60, random_state=0, verbose="error")
        ica.fit(raw.copy().filter(1, None, verbose="error"), decim=4, verbose="error")
        added = ica.apply(raw.copy(), exclude=[1, 4], verbose="error").get_data() - raw.get_data()
    return added


def verdict(raw: mne.io.BaseRaw, added: np.ndarray | float = 0) -> dict:
    remarks = Remarks()
    try:
        found = scan_cortex(prepared_with(raw, added, remarks), remarks)
    except DataError:
        return {"scanned": False}
    return {"scanned": True, "score": found.peaks[0].judged, "warned": bool(remarks.warnings)}


def healthy_trials(path: Path) -> list[dict]:
    whole = electrodes_of(path, NAMES)
    rng = np.random.default_rng([22, int(path.parts[-3][4:])])
    rows = []
    for seconds, n, fault in HEALTHY:
        names = NAMES[:17] if n == 17 else rng.permutation(NAMES)[:n].tolist()
        for start in range(0, 150, max(seconds, 60)) if n == 19 else [60]:
            raw = whole.copy().pick(names)
            raw.crop(start, min(start + seconds, raw.times[-1]), include_tmax=False)
            facts = {"seconds": seconds, "electrodes": n, "fault": fault}
            rows.append(described(path) | facts | verdict(raw, spoilt(raw, fault, rng)))
    return rows


def ward_minute(path: Path) -> mne.io.BaseRaw:
    return electrodes_of(path, NAMES[:17]).crop(0, 60 - 1 / 250).resample(256, verbose="error")


def centres_of(head: SolvedHead, kind: str, rng: np.random.Generator) -> list[int]:
    if kind == "midline":
        return [rng.choice(head.background[np.abs(head.mni_mm[head.background, 0]) < 10])]
    centre = rng.choice(places_of(head, kind if kind in ("temporal", "frontal") else "lateral"))
    apart = np.linalg.norm(head.mni_mm[head.background] * [-1, 1, 1] - head.mni_mm[centre], axis=1)
    return [centre, head.background[apart.argmin()]][: 1 + (kind == "two-sided")]


def planted_trial(raw: mne.io.BaseRaw, kind: str, seed: list[int]) -> dict:
    rng = np.random.default_rng(seed)
    head = head_of(seed[-1] % 2)
    centres = centres_of(head, kind, rng)
    band = FOCUS_BANDS[rng.integers(3)]
    foci = [Focus(head.patch(centre, 8), band, 60, coherent=False) for centre in centres]
    added = sum(focus.readings(head, raw.n_times, rng) for focus in foci)[:17]
    added = added * np.repeat(rng.permutation(20) < 20 * SHARES.get(kind, 1), raw.n_times // 20)
    try:
        prepared = prepared_with(raw, added)
        peaks = scanned(prepared)[1]
    except DataError:
        return {"near": False, "and stands out": False}
    away = np.linalg.norm(peaks[MNI].to_numpy()[:, None] - head.mni_mm[centres], axis=2).min(axis=1)
    field = foci[0].fields(head)[:17]
    before = prepared.sensors.suppressor(prepared.cleaning.bad)[0] @ field
    return {
        "near": away[0] <= 25,
        "and stands out": away[0] <= 25 and bool(peaks["stands_out"][0]),
        "one stands out far off": (peaks["stands_out"][away > 40] == 1).any(),
        "power kept": ((prepared.cleaning.operator @ field) ** 2).sum() / (before**2).sum(),
    }


def planted_trials(path: Path, number: int) -> list[dict]:
    raw = ward_minute(path)
    return [
        described(path) | {"kind": kind} | planted_trial(raw, kind, [23, number, index, trial])
        for index, (kind, n) in enumerate(PLANTED.items())
        for trial in range(n)
    ]


def sleep_trial(asleep: Path, awake: Path) -> dict:
    """One person's minute of sleep (model-labelled, by its spindles), joined to one of wake."""
    minutes = [ward_minute(path) for path in (asleep, awake)]
    joined = np.hstack([one.get_data() for one in minutes])
    raw = mne.io.RawArray(joined, minutes[0].info, verbose="error")
    seconds = prepared_with(raw).seconds
    return {
        "sleep noticed (s)": seconds.asleep[:60].sum(),
        "wake called sleep (s)": seconds.asleep[60:].sum(),
    }


def ward_runs(data: Path) -> list[Path]:
    return sorted(data.glob("real-patients/sub-*/eeg/*_eeg.edf"))


def alarms(data: Path) -> None:
    """Each centre against the limit that the other two give."""
    table = table_of(map(delayed(healthy_trials), healthy_people(data))).query("scanned")
    is_whole = table["seconds"] == WHOLE
    scores = table[is_whole].set_index("centre")["score"]
    table["limit"] = [limit_from(scores.drop(centre)) for centre in table["centre"]]
    table["alarm"] = table["score"] > table["limit"]
    whole, alarm = table[is_whole], {"Stands out": ("alarm", count)}
    columns = {"Limit from the others": ("limit", "first"), "Highest score": ("score", "max")}
    columns |= alarm | {"Draws a warning": ("warned", count)}
    publish("ward.alarms", summary(whole, {"centre": "Centre left out"}, columns).rename(CENTRES))
    by = {"seconds": "Seconds", "electrodes": "Electrodes", "fault": "Simulated fault"}
    publish("ward.faults", summary(table[~is_whole], by, alarm))
    claim("The scan is quiet in healthy EEG", f"A focus in {count(whole['alarm'])}")
    print(f"All three centres give the limit {limit_from(scores):.2f}")


def sleep(data: Path) -> None:
    ward = ward_runs(data)
    table = table_of(delayed(sleep_trial)(ward[a], ward[b]) for a in (1, 4) for b in (0, 2, 3))
    noticed, wrong = table["sleep noticed (s)"] >= 45, table["wake called sleep (s)"] > 0
    claim("Sleep is noticed", f"In {count(noticed)}; wake is called sleep in {count(wrong)}")


def planted(data: Path) -> None:
    table = table_of(delayed(planted_trials)(path, n) for n, path in enumerate(ward_runs(data)))
    columns = {
        "Trials": ("near", "size"),
        "Near": ("near", percent),
        "Near, and stands out": ("and stands out", percent),
        "A peak over 40 mm away stands out": ("one stands out far off", percent),
        "Median power that cleaning keeps": ("power kept", lambda own: f"{own.median():.0%}"),
    }
    publish("ward.planted", rows := summary(table, {"kind": "Focus"}, columns))
    lateral, rare = rows["Near, and stands out"][["lateral", "a quarter of the time"]]
    claim("The scan finds a focus in ward EEG", f"{lateral}; {rare} if there a quarter of the time")


PARTS = (alarms, sleep, planted)
