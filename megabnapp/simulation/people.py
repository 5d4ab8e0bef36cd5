"""A cohort of controls, and of patients whose focus is known."""

from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from megabnapp import processes, threads
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import DEFAULT_ATLAS
from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import transform
from megabnapp.derivatives.files import write_bids_table
from megabnapp.signals.operators import is_eeg
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import SPIKE, Focus, peak
from megabnapp.simulation.head import Head, make_head, sensor_array
from megabnapp.simulation.physiology import Traits, resting

SFREQ = 250
FOCUS_BANDS = ("delta", "theta", "slow")
FOCUS_DEPTH_MM = (5, 35)  # below the skull's inside
FOCUS_RADII_MM = (6, 8, 12, 20)
FOCUS_NAM = (25, 60)  # and twice that for EEG
RESECTION_MM = 20
SKULL_CLEARANCE_MM = 2
N_SPIKES = 16
SPIKE_TESLA, SPIKE_VOLTS = 1.5e-12, 60e-6  # at the strongest sensor

Row = dict[str, object]


@dataclass(frozen=True)
class Design:
    """What all of a cohort's people share. With `spikes`, every third patient has marked ones."""

    root: Path
    seconds: int
    seed: int
    n_heads: int
    system: str
    spikes: bool

    def head(self, order: int) -> Head:
        """The head of the control or patient with this number."""
        return _head(self.system, self.seed, order % self.n_heads)


def simulate_cohort(
    root: Path,
    n_controls: int,
    n_patients: int,
    seconds: int = 80,
    seed: int = 0,
    n_heads: int = 3,
    system: str = "ctf275",
    spikes: bool = False,
) -> None:
    """Write the dataset, with a process for each thread. The truth goes into ``sourcedata``."""
    design = Design(root, seconds, seed, n_heads, system, spikes)
    bids.describe(root)
    heads = [design.head(order) for order in range(n_heads)]
    with mne.use_log_level("error"):  # cached now, for the forked processes to inherit
        threads.each(lambda job: getattr(*job), product(heads, ("gain", "t1")))
    jobs = [partial(_control, design, order) for order in range(n_controls)]
    jobs += [partial(_patient, design, order) for order in range(n_patients)]
    people, truth = zip(*processes.run_jobs(jobs, threads.count(), "Simulating"), strict=True)
    write_bids_table(root / "participants.tsv", pd.DataFrame(people).convert_dtypes())
    planted = pd.DataFrame(truth[n_controls:]).round(1)
    write_bids_table(root / "sourcedata" / "planted_foci.tsv", planted)


@lru_cache(3)
def _head(system: str, seed: int, number: int) -> Head:
    return make_head(sensor_array(system, SFREQ), np.random.default_rng([seed, 0, number]))


def _enrolled(person: str, group: str, rng: np.random.Generator) -> Row:
    age, sex = rng.integers(18, 60), rng.choice(["F", "M"])
    return {"participant_id": person, "group": group, "age": age, "sex": sex}


def _control(design: Design, order: int) -> tuple[Row, Row]:
    """Write a control, and give their row of the participants table and no truth."""
    person, rng = f"sub-control{order + 1:02d}", np.random.default_rng([design.seed, 1, order])
    row = _enrolled(person, "control", rng)
    simulate_person(design.root, person, design.head(order), None, design.seconds, rng)
    return row, {}


def _patient(design: Design, order: int) -> tuple[Row, Row]:
    """Write a patient, and give their row and the truth about their focus."""
    person, rng = f"sub-patient{order + 1:02d}", np.random.default_rng([design.seed, 2, order])
    head = design.head(order)
    row = _enrolled(person, "patient", rng)
    focus, middle, described = _plant(head, FOCUS_BANDS[order % 3], rng)
    row |= _operate(design.root, person, head, middle, order, rng)
    row["age_onset"] = rng.integers(2, 17)
    spikes = design.spikes and order % 3 == 0
    simulate_person(design.root, person, head, focus, design.seconds, rng, spikes=spikes)
    return row, {"participant_id": person, **described}


def simulate_person(
    root: Path,
    person: str,
    head: Head,
    focus: Focus | None,
    seconds: int,
    rng: np.random.Generator,
    spikes: bool = False,
) -> None:
    """Write rest with heartbeat, blinks and mains. Half the people have ECG and EOG channels."""
    traits = Traits.draw(rng)
    n_times = round(seconds * head.info["sfreq"])
    heart, ecg = artefacts.heartbeat(head.info, n_times, rng)
    eyes, eog = artefacts.blinks(head.info, n_times, rng)
    readings = resting(head, n_times, rng, traits) + heart + eyes
    readings += artefacts.mains(head.info, n_times, 50, rng)
    if focus:
        readings += focus.readings(head, n_times, rng)
    onsets = np.empty(0)
    if focus and spikes:
        onsets = np.linspace(2, seconds - 2, N_SPIKES) + rng.spawn(1)[0].uniform(-1, 1, N_SPIKES)
        readings += _spikes(head, focus, onsets, n_times)
    auxiliary = {"ecg": ecg, "eog": eog} if rng.random() < 0.5 else {}
    raw = bids.make_raw(head, readings, rng, **auxiliary)
    path = bids.write_recording(root, f"{person}_task-rest", raw, compact=True)
    if len(onsets):
        marks = pd.DataFrame({"onset": onsets.round(3), "duration": 0, "trial_type": "spike"})
        write_bids_table(path.with_name(f"{person}_task-rest_events.tsv"), marks)
    bids.write_anatomy(root, person, head, rng)


def _spikes(head: Head, focus: Focus, onsets: np.ndarray, n_times: int) -> np.ndarray:
    """Readings (n_sensors, n_times) of the focus's sources, discharging as one."""
    lags = np.arange(n_times) / head.info["sfreq"] - onsets[:, None]
    course = sum(height * peak(delay, width)(lags).sum(axis=0) for delay, width, height in SPIKE)
    field = head.field(focus.sources).mean(axis=1)
    height = SPIKE_VOLTS if is_eeg(head.info) else SPIKE_TESLA
    return np.outer(height * field / np.abs(field).max(), course)


def choose_source(head: Head, depth_mm: tuple[float, float], rng: np.random.Generator) -> int:
    """Any cortical source at this depth below the skull."""
    depth = depth_inside(head.inner_skull, head.sources.positions_mm[head.background])
    return int(rng.choice(head.background[(depth >= depth_mm[0]) & (depth < depth_mm[1])]))


def _plant(head: Head, band: str, rng: np.random.Generator) -> tuple[Focus, int, Row]:
    """A patch of slowing at a random place, its middle source, and the facts."""
    atlas = bundled(DEFAULT_ATLAS)
    centre = choose_source(head, FOCUS_DEPTH_MM, rng)
    radius = int(rng.choice(FOCUS_RADII_MM))
    moment = rng.uniform(*FOCUS_NAM) * (2 if is_eeg(head.info) else 1)
    focus = Focus(head.patch(centre, radius), band, moment, coherent=False)
    place = head.sources.positions_mm[centre]
    mni = transform(np.linalg.inv(head.mni305_to_surface), place)
    described = {
        "region": atlas.regions[atlas.template_labels()[centre]],
        "band": band,
        "moment_nam": focus.moment_nam,
        "radius_mm": radius,
        "depth_mm": depth_inside(head.inner_skull, place[None])[0],
        **dict(zip(("mni_x", "mni_y", "mni_z"), mni, strict=True)),
    }
    return focus, centre, described


def _operate(
    root: Path, person: str, head: Head, focus: int, order: int, rng: np.random.Generator
) -> Row:
    """Two operations in five miss the focus, and those patients also get a plan that would not."""
    places = head.sources.positions_mm
    distance = np.linalg.norm(places[head.background] - places[focus], axis=1)
    same_side = places[head.background, 0] * places[focus, 0] > 0
    missed = order % 5 in (1, 3)
    centres: dict[str | None, int] = {None: focus}
    if missed:
        nearby = head.background[same_side & (distance > 35) & (distance < 60)]
        centres = {None: rng.choice(nearby), "focus": focus}
    for plan, centre in centres.items():
        mask = bids.blob(places[centre], RESECTION_MM, rng)
        x = mask.affine[0, 3] + np.arange(len(mask.data))
        mask.data[x * places[centre, 0] <= 0] = 0  # no surgeon crosses the midline
        voxels = np.argwhere(mask.data)
        beyond = depth_inside(head.inner_skull, transform(mask.affine, voxels)) < SKULL_CLEARANCE_MM
        mask.data[tuple(voxels[beyond].T)] = 0
        bids.write_mask(root, person, mask.moved(head.surface_to_scanner), plan)
    relapsed = missed or order % 10 == 7  # surgery can fail for reasons that MEG does not see
    return {
        "ilae": rng.integers(3, 6) if relapsed else 1,
        "hemisphere": "left" if places[centres[None], 0] < 0 else "right",
    }
