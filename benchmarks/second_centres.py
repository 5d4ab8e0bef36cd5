"""Real people as another centre would record them. The differences and foci are simulated."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from planting import ATLAS, scanned
from scipy import signal
from validate_eeg import electrodes_of, head_of, places_of, prepared_with, shares_of
from validate_ward import NAMES

from megabnapp.inverse.search_grid import grid
from megabnapp.signals.bands import BANDS
from megabnapp.simulation.activity import Focus, noise
from megabnapp.simulation.people import FOCUS_BANDS

RECORDED = ("same", "other filters", "noisy")
WORKED_OUT = ("same", "shifted", "wider", "narrower", "noisy")


@dataclass(frozen=True)
class People:
    """Values (n, n_places, n_bands) as they are and with a focus, and the places `near` that."""

    healthy: np.ndarray
    ill: np.ndarray
    near: np.ndarray


def recorded(raw: mne.io.BaseRaw, data: np.ndarray, centre: str, number: int) -> mne.io.BaseRaw:
    rng = np.random.default_rng([40, number])
    if centre == "other filters":  # a time constant of 0.16 s, and a gentle low-pass at 25 Hz
        data = signal.lfilter(*signal.butter(1, [1, 25], "band", fs=256), data)
    elif centre == "noisy":  # each person's and each electrode's own
        sizes = 4e-6 * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.2, (len(data), 1))
        data = data + sizes * noise(
            lambda hz: 1 / np.maximum(hz, 1), len(data), raw.n_times, 256, rng
        )
    return mne.io.RawArray(data, raw.info, verbose="error")


def measured_person(path: Path, centre: str) -> dict[str, tuple]:
    """By method: a person's values, those with a focus of 60 nAm, and the places within 25 mm."""
    number = int(path.name[4:6])
    raw, head = electrodes_of(path, NAMES), head_of(number % 2)
    rng = np.random.default_rng([41, number])
    source = rng.choice(places_of(head, "lateral"))
    focus = Focus(head.patch(source, 8), FOCUS_BANDS[number % 3], 60, coherent=False)
    both = [
        prepared_with(recorded(raw, raw.get_data() + added, centre, number))
        for added in (0, focus.readings(head, raw.n_times, rng))
    ]
    near = np.linalg.norm(head.mni_mm - head.mni_mm[source], axis=1) <= 25
    regions = np.isin(np.arange(len(ATLAS.regions)), ATLAS.template_labels()[near])
    return {
        "paper": (*(shares_of(one)[0] for one in both), regions),
        "scan": (*(scanned(one)[0].scores.T for one in both), near[grid().vertices]),
    }


def meg_people(data: Path) -> People:
    """The adults of Raj et al. A focus multiplies delta or theta by 4 in one region."""
    table = pd.read_csv(data / "raj2020/regions.tsv", sep="\t")
    shares = (
        table[list(BANDS)].to_numpy().reshape(table["participant_id"].nunique(), -1, len(BANDS))
    )
    people = np.arange(len(shares))
    regions = np.random.default_rng(42).integers(shares.shape[1], size=len(shares))
    ill = shares.copy()
    ill[people, regions, people % 2] *= 4
    return People(shares, _whole(ill), np.eye(shares.shape[1], dtype=bool)[regions])


def worked_out(people: People, centre: str) -> People:
    """The shares of a centre that differs in one way. A focus stays the same factor."""
    rng = np.random.default_rng(43)
    n, n_regions, n_bands = people.healthy.shape
    logs = np.log(people.healthy)
    own = logs - logs.mean(axis=0)
    by_band = np.resize([1, -1], n_bands)
    gain = {
        "same": 0 * logs,
        "shifted": np.linspace(-0.5, 0.5, n_bands) + rng.normal(0, 0.15, (n_regions, n_bands)),
        "wider": 0.3 * by_band + 0.5 * own,
        "narrower": 0.3 * by_band - 0.35 * own,
        "noisy": np.log1p(
            np.array([3, 4, 5, 17, 45][:n_bands])
            * rng.lognormal(-5.5, 0.4, (n, 1, 1))
            * rng.lognormal(0, 0.4, (n_regions, 1))
            / people.healthy
        ),
    }[centre]
    healthy, ill = (_whole(one * np.exp(gain)) for one in (people.healthy, people.ill))
    return People(healthy, ill, people.near)


def _whole(power: np.ndarray) -> np.ndarray:
    return power / power.sum(axis=-1, keepdims=True)
