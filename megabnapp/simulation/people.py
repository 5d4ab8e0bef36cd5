"""A cohort of controls, and of patients whose focus is known."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import DEFAULT_ATLAS
from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import transform
from megabnapp.sensors.operators import is_eeg
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import Head, make_head, sensor_array
from megabnapp.simulation.physiology import Traits, resting

SFREQ = 250
FOCUS_BANDS = ("delta", "theta", "slow")
FOCUS_DEPTH_MM = (5, 35)  # below the skull's inside
FOCUS_RADII_MM = (6, 8, 12, 20)
FOCUS_NAM = (25, 60)  # and twice that for EEG
RESECTION_MM = 20
SKULL_CLEARANCE_MM = 2


def simulate_cohort(
    root: Path,
    n_controls: int,
    n_patients: int,
    seconds: int = 80,
    seed: int = 0,
    n_heads: int = 3,
    system: str = "ctf275",
) -> Iterator[str]:
    """Write the dataset, yielding each person when done. The truth goes into ``sourcedata``."""
    heads = [
        make_head(sensor_array(system, SFREQ), np.random.default_rng([seed, 0, n]))
        for n in range(n_heads)
    ]
    bids.describe(root)
    people = []
    truth = []
    for number in range(n_controls + n_patients):
        patient = number >= n_controls
        order = number - n_controls if patient else number
        person = f"sub-{'patient' if patient else 'control'}{order + 1:02d}"
        rng = np.random.default_rng([seed, 1 + patient, order])
        head = heads[order % n_heads]
        row = {
            "participant_id": person,
            "group": "patient" if patient else "control",
            "age": rng.integers(18, 60),
            "sex": rng.choice(["F", "M"]),
        }
        focus = None
        if patient:
            focus, middle, described = _plant(head, FOCUS_BANDS[order % 3], rng)
            row |= _operate(root, person, head, middle, order, rng)
            row["age_onset"] = rng.integers(2, 17)
            truth.append({"participant_id": person, **described})
        simulate_person(root, person, head, focus, seconds, rng)
        people.append(row)
        yield person
    pd.DataFrame(people).convert_dtypes().to_csv(
        root / "participants.tsv", sep="\t", index=False, na_rep="n/a"
    )
    (root / "sourcedata").mkdir(exist_ok=True)
    pd.DataFrame(truth).to_csv(
        root / "sourcedata" / "planted_foci.tsv", sep="\t", index=False, float_format="%.1f"
    )


def simulate_person(
    root: Path,
    person: str,
    head: Head,
    focus: Focus | None,
    seconds: int,
    rng: np.random.Generator,
    traits: Traits | None = None,
) -> None:
    """Write rest with heartbeat, blinks and mains. Half the people have ECG and EOG channels."""
    traits = traits or Traits.draw(rng)
    n_times = round(seconds * head.info["sfreq"])
    (heart, ecg) = artefacts.heartbeat(head.info, n_times, rng)
    (eyes, eog) = artefacts.blinks(head.info, n_times, rng)
    readings = (
        resting(head, n_times, rng, traits)
        + heart
        + eyes
        + artefacts.mains(head.info, n_times, 50, rng)
    )
    if focus:
        readings += focus.readings(head, n_times, rng)
    raw = bids.make_raw(
        head, readings, rng, **({"ecg": ecg, "eog": eog} if rng.random() < 0.5 else {})
    )
    bids.write_recording(root, f"{person}_task-rest", raw, compact=True)
    bids.write_anatomy(root, person, head, rng)


def choose_source(head: Head, depth_mm: tuple[float, float], rng: np.random.Generator) -> int:
    """Any cortical source at this depth below the skull."""
    depth = depth_inside(head.inner_skull, head.sources.positions_mm[head.background])
    return int(rng.choice(head.background[(depth >= depth_mm[0]) & (depth < depth_mm[1])]))


def _plant(head: Head, band: str, rng: np.random.Generator) -> tuple[Focus, int, dict[str, object]]:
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
) -> dict[str, object]:
    """Two operations in five miss the focus, and those patients also get a plan that would not."""
    places = head.sources.positions_mm
    distance = np.linalg.norm(places[head.background] - places[focus], axis=1)
    same_side = places[head.background, 0] * places[focus, 0] > 0
    missed = order % 5 in (1, 3)
    target = (
        rng.choice(head.background[same_side & (distance > 35) & (distance < 60)])
        if missed
        else focus
    )
    for plan, centre in [(None, target), *([("focus", focus)] if missed else [])]:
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
        "hemisphere": "left" if places[target, 0] < 0 else "right",
    }
