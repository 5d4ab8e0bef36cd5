"""Real EEG that is misdescribed on purpose, and bipolar copies of it. Foci are simulated."""

from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from joblib import delayed
from pages import count, publish, summary
from planting import scanned, table_of
from validate_eeg import electrodes_of, head_of, healthy_people, places_of, prepared_with, shares_of
from validate_ward import MNI, NAMES, ward_minute, ward_runs

from megabnapp.errors import DataError
from megabnapp.remarks import Remarks
from megabnapp.simulation.activity import Focus, noise
from megabnapp.simulation.people import FOCUS_BANDS

BANANA = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F8 T8 P8 O2", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"]
ONE_CHAIN = "Fp1 F7 T7 P7 O1 P3 C3 F3 Fz Cz Pz P4 C4 F4 Fp2 F8 T8 P8 O2"
MONTAGES = {"connected": [*BANANA, "T7 C3 Cz C4 T8"], "double banana": BANANA}


def raw_of(data: np.ndarray, names: list[str]) -> mne.io.BaseRaw:
    return mne.io.RawArray(data, mne.create_info(names, 256, "eeg"), verbose="error")


def bipolar(data: np.ndarray, names: list[str], chains: list[str]) -> dict[tuple, np.ndarray]:
    pairs = [pair for chain in chains for pair in pairwise(chain.split()) if set(pair) < set(names)]
    return {(a, b): data[names.index(a)] - data[names.index(b)] for a, b in pairs}


def as_raw(differences: dict[tuple, np.ndarray]) -> mne.io.BaseRaw:
    return raw_of(np.array(list(differences.values())), list(map("-".join, differences)))


def misread_trials(path: Path, number: int) -> list[dict]:
    raw = ward_minute(path) if "patients" in str(path) else electrodes_of(path, NAMES).crop(0, 60)
    data, names, rng = raw.get_data(), raw.ch_names, np.random.default_rng([27, number])

    def swapped(one: str, other: str) -> mne.io.BaseRaw:
        return raw_of(data, [{one: other, other: one}.get(name, name) for name in names])

    differences = bipolar(data, names, [" ".join(one for one in ONE_CHAIN.split() if one in names)])
    pink = noise(lambda hz: 1 / np.maximum(hz, 1), len(data), raw.n_times, 256, rng)
    faults = {
        "none": raw,
        "none, but 5 µV of noise": raw_of(data + 5e-6 * pink, names),
        "names in a random order": raw_of(data, rng.permutation(names).tolist()),
        "names one place off": raw_of(data, names[1:] + names[:1]),
        "differences named as electrodes": raw_of(
            np.array(list(differences.values())), [first for first, _ in differences]
        ),
        "Fp1 and P7 swapped": swapped("Fp1", "P7"),
        "F7 and F8 swapped": swapped("F7", "F8"),
        "F7 and F3 swapped": swapped("F7", "F3"),
    }
    rows = []
    for fault, faulty in faults.items():
        try:
            prepared_with(faulty, remarks=(remarks := Remarks()))
            warned = any("as if swapped" in one or "not alike" in one for one in remarks.warnings)
            outcome = {"refused": False, "warned": warned}
        except DataError:
            outcome = {"refused": True, "warned": False}
        rows.append({"data": path.parts[-4], "fault": fault} | outcome)
    return rows


def bipolar_trials(path: Path, number: int) -> list[dict]:
    raw = electrodes_of(path, NAMES)
    shares = shares_of(prepared_with(raw))
    head, rng = head_of(number % 2), np.random.default_rng([28, number])
    centre = rng.choice(places_of(head, "lateral"))
    focus = Focus(head.patch(centre, 8), FOCUS_BANDS[number % 3], 60, coherent=False)
    planted = raw.get_data() + focus.readings(head, raw.n_times, rng)
    rows = []
    for name, chains in MONTAGES.items():
        plain, ill = (
            prepared_with(as_raw(bipolar(data, NAMES, chains)))
            for data in (raw.get_data(), planted)
        )
        change, first = np.abs(shares_of(plain) - shares), scanned(ill)[1].iloc[0]
        is_near = np.linalg.norm(first[MNI].to_numpy(float) - head.mni_mm[centre]) <= 25
        rows.append(
            {
                "montage": name,
                "mean change": change.mean(),
                "largest change": change.max(),
                "false alarm": scanned(plain)[1]["stands_out"].any(),
                "focus found": is_near and first["stands_out"] == 1,
            }
        )
    return rows


def misread(data: Path) -> None:
    paths = healthy_people(data)[:25] + ward_runs(data)
    table = table_of(delayed(misread_trials)(path, n) for n, path in enumerate(paths))
    table["silent"] = ~(table["refused"] | table["warned"])
    titles = {"refused": "Refused", "warned": "Warned", "silent": "Passed in silence"}
    columns = {title: (name, "sum") for name, title in titles.items()}
    publish("montages.misread", summary(table, {"fault": "Simulated fault"}, columns))


def differences(data: Path) -> None:
    paths = enumerate(healthy_people(data)[:25])
    table = table_of(delayed(bipolar_trials)(path, n) for n, path in paths)
    columns = {
        "Mean change of shares": ("mean change", "mean"),
        "Largest change": ("largest change", "max"),
        "False alarms": ("false alarm", count),
        "Foci found": ("focus found", count),
    }
    publish("montages.differences", summary(table, {"montage": "Montage"}, columns))


PARTS = (misread, differences)
