"""What interference does to the shares, what its removal costs a focus, and what movement does."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import mne
import numpy as np
from joblib import delayed
from pages import claim, count, publish, summary
from planting import (
    SolvedHead,
    band_shares,
    measured,
    prepared_from,
    real_recording,
    scanned,
    solved,
    table_of,
    with_added,
)
from scipy.cluster.hierarchy import fclusterdata

from megabnapp.analyses.abnormality import ANALYSIS
from megabnapp.io.meg.head_positions import LEAST_FIT
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.recording import BRAIN_M, HeadTrack
from megabnapp.remarks import Remarks
from megabnapp.signals.bands import BANDS
from megabnapp.signals.operators import nominal_noise
from megabnapp.simulation import activity, artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import Head, make_head, sensor_array
from megabnapp.simulation.physiology import Traits, resting

SFREQ = 250
SYSTEMS = ("ctf275", "neuromag", "real")
FACTORS = (1 / 3, 1, 3, 10)
# In the head frame, in metres, on the left; and the usual strength in fT at the worst sensor
METALS = {"mouth": (-0.03, 0.06, -0.06), "neck": (-0.04, -0.01, -0.1), "chest": (-0.06, 0.04, -0.2)}
METAL_FT = {"ctf275": 300, "neuromag": 1000, "real": 1000}
LINE_FT = {"ctf275": 100, "neuromag": 2000, "real": 2000}
PLACES_MNI = {
    "temporal pole": (-36, 16, -34),
    "mesial temporal": (-24, -10, -32),
    "orbitofrontal": (-16, 40, -22),
    "lateral temporal": (-60, -20, -14),
}


@dataclass(frozen=True)
class Person:
    """A recording's readings without interference, and the header that they go into."""

    head: SolvedHead
    raw: mne.io.BaseRaw
    epoch_length: int

    def prepared(self, added: np.ndarray | float, **given: object) -> CleanedRecording:
        return prepared_from(with_added(self.raw, added), **given)


recording = cache(real_recording)


@cache
def head_of(system: str) -> SolvedHead:
    return solved(make_head(sensor_array(system, SFREQ), np.random.default_rng(11)))


def person_of(data: Path, system: str, rng: np.random.Generator) -> Person:
    if system == "real":
        raw, head = recording(data)
        return Person(head, raw, 20)
    head = head_of(system)
    n_times = 80 * SFREQ
    readings = resting(head, n_times, rng, Traits.draw(rng))
    for source in (artefacts.heartbeat, artefacts.blinks):
        readings += source(head.info, n_times, rng)[0]
    return Person(head, bids.make_raw(head, readings, rng), 70)


def foreign(person: Person, system: str, kind: str, rng: np.random.Generator) -> np.ndarray:
    """Interference of a kind at its usual strength, at a random side or frequency."""
    info, n_times = person.head.info, person.raw.n_times
    if kind in METALS:
        place = METALS[kind] * np.array([rng.choice([-1, 1]), 1, 1]) + rng.normal(0, 0.005, 3)
        return artefacts.metal(info, n_times, place, METAL_FT[system], rng)
    hz = rng.uniform(6, 22)
    places = rng.normal(size=(3, 3))
    places *= 3 / np.linalg.norm(places, axis=1, keepdims=True)
    harmonics = zip((1, 2), places, strict=False)
    return sum(
        artefacts.tone(info, n_times, n * hz, at, LINE_FT[system] / n, rng) for n, at in harmonics
    )


def source_trial(data: Path, system: str, kind: str, seed: int) -> list[dict]:
    rng = np.random.default_rng([12, SYSTEMS.index(system), len(kind), seed])
    person = person_of(data, system, rng)
    added = foreign(person, system, kind, rng)
    usual = Remarks()
    clean = person.prepared(0, remarks=usual)
    before = band_shares(clean, epoch_length=person.epoch_length)
    rows = []
    for factor in FACTORS:
        remarks = Remarks()
        prepared = person.prepared(factor * added, remarks=remarks)
        error = np.abs(band_shares(prepared, epoch_length=person.epoch_length) - before)
        rows.append(
            {
                "kind": kind,
                "system": system,
                "factor": round(factor, 1),
                "worst": error.max(),
                "warned": len(set(remarks.warnings) - set(usual.warnings)) > 0,
            }
        )
    return rows


def focus_trial(data: Path, seed: int) -> list[dict]:
    """A focus's power at its place, over that through the same person's kernel without it."""
    rng = np.random.default_rng([13, seed])
    system = SYSTEMS[seed % 3]
    name = list(PLACES_MNI)[seed % 4]
    person = person_of(data, system, rng)
    head = person.head
    target = PLACES_MNI[name] * np.array([rng.choice([-1, 1]), 1, 1]) + rng.normal(0, 4, 3)
    centre = head.background[np.linalg.norm(head.mni_mm[head.background] - target, axis=1).argmin()]
    rhythmic = seed // 12 % 2 == 1
    focus = Focus(head.patch(centre, rng.choice([8, 15])), "slow", rng.uniform(40, 200), rhythmic)
    n_times = person.raw.n_times
    added = focus.readings(head, n_times, rng)
    if rhythmic:
        narrow = activity.peak(rng.uniform(2, 20), 0.05)
        added = focus.fields(head) @ activity.noise(narrow, 1, n_times, head.info["sfreq"], rng)
    pattern = added / nominal_noise(head.info)[:, None]

    def power(prepared: CleanedRecording) -> float:
        model = prepared.cortical
        return ((model.inverse[focus.sources] @ model.whitener @ pattern) ** 2).sum()

    whole = power(person.prepared(0))
    rows = []
    for with_metal in (False, True):
        metal = foreign(person, system, "mouth", rng) if with_metal else 0
        prepared = person.prepared(added + metal)
        first = scanned(prepared)[1].iloc[0][["mni_x", "mni_y", "mni_z"]].to_numpy(float)
        found = prepared.cleaning.quality.interference
        rows.append(
            {
                "place": name,
                "metal": with_metal,
                "kept": power(prepared) / whole,
                "doubted": any(not one.removed for one in found),
                "near": np.nan if rhythmic else np.linalg.norm(first - head.mni_mm[centre]) <= 25,
            }
        )
    return rows


def moving(head: Head, positions: np.ndarray, traits: Traits, seed: int) -> np.ndarray:
    """Rest, with the head each second at the nearest of a few of these `positions`."""
    ball = np.column_stack([BRAIN_M, np.ones(len(BRAIN_M))])[::7].T
    places = (np.linalg.inv(positions) @ ball).reshape(len(positions), -1)
    groups = fclusterdata(places, 5, "maxclust", method="ward")
    readings = np.empty((len(head.gain), len(positions) * SFREQ))
    for group in set(groups):
        info = head.info.copy()
        own = np.flatnonzero(groups == group)
        middle = own[np.linalg.norm(places[own] - places[own].mean(axis=0), axis=1).argmin()]
        info["dev_head_t"] = mne.Transform("meg", "head", positions[middle])
        moved = Head(info, head.cortex, head.inner_skull, head.mni305_to_surface)
        units = nominal_noise(info)[:, None]
        nearer = np.linalg.norm(moved.gain / units) / np.linalg.norm(head.gain / units)
        scaled = replace(traits, strength=nearer)
        now = np.repeat(groups == group, SFREQ)
        readings[:, now] = resting(moved, len(now), np.random.default_rng(seed), scaled)[:, now]
    return readings


def movement_trial(path: Path) -> list[dict]:
    """Errors against the same seconds of the same person with a still head."""
    head = head_of("neuromag")
    rows = mne.chpi.read_head_pos(path)
    rows[:, 0] -= rows[0, 0]
    shifts, turns, times = mne.chpi.head_pos_to_trans_rot_t(rows)
    track = np.tile(np.eye(4), (len(rows), 1, 1))
    track[:, :3, :3], track[:, :3, 3] = turns, shifts
    track = track @ np.linalg.inv(track[0]) @ head.info["dev_head_t"]["trans"]
    positions = track[np.searchsorted(times, np.arange(int(times[-1]) + 1), "right") - 1]
    traits = replace(Traits(), unevenness=1)
    still = resting(head, len(positions) * SFREQ, np.random.default_rng(5), traits)
    person = Person(head, bids.make_raw(head, still, np.random.default_rng(0)), 70)
    change = moving(head, positions, traits, 5) - still
    good = rows[:, 7] >= LEAST_FIT
    known = track_of(track[good], times[good], len(positions))
    truth = person.prepared(0)
    found = []
    for handling in ("initial", "mean"):
        prepared = person.prepared(change, track=known, head_position=handling)
        found.append({"handling": handling, "worst": worst_error(prepared, truth)})
    return found


def track_of(positions: np.ndarray, times: np.ndarray, n_seconds: int) -> HeadTrack:
    """Each position holds until the next, as in a file of head positions."""
    at = np.r_[np.arange(n_seconds) + 0.5, times]
    held = positions[np.searchsorted(times[1:], at, "right")]
    return HeadTrack(held, at.astype(int), "the simulation")


def worst_error(prepared: CleanedRecording, truth: CleanedRecording) -> float:
    """Over as many epochs as fit, since the first alone may come before any movement."""
    found = measured(ANALYSIS, prepared, n_epochs=6)
    starts = tuple(epoch.start for epoch in found.records[0].epochs)
    truth = replace(truth, options=replace(truth.options, epoch_starts=starts))
    error = np.abs(found.tables["bandpower"][list(BANDS)].to_numpy() - band_shares(truth))
    return error.max()


def sources(data: Path) -> None:
    cases = product((*METALS, "line"), SYSTEMS, range(2))
    table = table_of(delayed(source_trial)(data, system, kind, n) for kind, system, n in cases)
    table["Recording"] = np.where(table["system"] == "real", "real", "simulated")
    worst = table.pivot_table("worst", ["kind", "Recording"], "factor", "max")
    worst.columns = ["A third", "Usual", "3 times", "10 times"]
    publish("interference.sources", worst.rename_axis(["Source", "Recording"]))
    is_large = table["worst"] > 0.08
    warned = table["warned"][is_large].sum()
    claim(
        "Interference is removed",
        f"A share moves by over 0.08 in {count(is_large)}, of which {warned} warn",
    )


def foci(data: Path) -> None:
    table = table_of(delayed(focus_trial)(data, seed) for seed in range(48))
    least = {"Least power kept": ("kept", lambda own: f"{own.min():.0%}")}
    parts = [
        summary(table[~table["metal"]], {"place": "Focus"}, least | {"Warned": ("doubted", count)}),
        summary(table[table["metal"]], {"place": "Focus"}, least | {"Near": ("near", count)}),
    ]
    publish("interference.foci", parts[0].join(parts[1].add_suffix(", with metal")))


def movement(data: Path) -> None:
    table = table_of(map(delayed(movement_trial), sorted(data.glob("head-positions/*.pos"))))
    worst = table.groupby("handling")["worst"].max()
    claim(
        "Head movement matters little",
        f"A share moves by at most {worst['initial']:.2f}, or {worst['mean']:.2f} with "
        "`--head-position mean`",
    )


PARTS = (sources, foci, movement)
