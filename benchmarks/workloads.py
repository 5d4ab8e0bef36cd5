"""The simulated recordings that are timed."""

from pathlib import Path

import mne
import nibabel as nib
import numpy as np

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.ribbon import Ribbon
from megabnapp.channel_names import TEN_TWENTY
from megabnapp.derivatives import store
from megabnapp.signals.operators import sensor_picks
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.head import Head, make_head, seated, sensor_array
from megabnapp.simulation.physiology import resting

SFREQ, SECONDS = 1200, 360
SPIKES = np.linspace(3, 170, 100)
SEIZURES = np.arange(190, 350, 35)
SEIZURE_S = 14


def real_head(anatomy: FreeSurfer, sfreq: int, rng: np.random.Generator) -> Head:
    sensors = sensor_array("ctf275", sfreq)
    head = Head(sensors, anatomy.cortex, anatomy.inner_skull, anatomy.mni305_to_surface)
    head = seated(head, rng)
    head.__dict__["scalp"] = anatomy.scalp
    return head


def write_person(
    root: Path, person: str, head: Head, anatomy: FreeSurfer, seconds: int, rng: np.random.Generator
) -> None:
    """A simulated recording, with the real anatomy and its T1."""
    n = round(head.info["sfreq"] * seconds)
    heart, ecg = artefacts.heartbeat(head.info, n, rng)
    eyes, eog = artefacts.blinks(head.info, n, rng)
    readings = resting(head, n, rng) + heart + eyes + artefacts.mains(head.info, n, 50, rng)
    bids.describe(root)
    raw = bids.make_raw(head, readings, rng, ecg=ecg, eog=eog)
    bids.write_recording(root, f"{person}_task-rest", raw)
    (root / "derivatives/freesurfer").mkdir(parents=True, exist_ok=True)
    (root / "derivatives/freesurfer" / person).symlink_to(anatomy.folder)
    to_voxels = np.linalg.inv(anatomy.scanner_to_surface @ anatomy.t1.affine)
    voxels = transform(to_voxels, head.fiducials_mm).tolist()
    landmarks = dict(zip(("LPA", "NAS", "RPA"), voxels, strict=True))
    stem = root / person / "anat" / f"{person}_T1w"
    store.write_json(stem.with_suffix(".json"), {"AnatomicalLandmarkCoordinates": landmarks})
    nib.save(nib.Nifti1Image(anatomy.t1.data, anatomy.t1.affine), stem.with_suffix(".nii.gz"))


def write_meg(freesurfer: Path, folder: Path) -> None:
    """CTF-275 on real anatomy, in ``bids``; and what the MNE scripts are handed."""
    rng, anatomy = np.random.default_rng(0), FreeSurfer(freesurfer)
    head = real_head(anatomy, SFREQ, rng)
    write_person(folder / "bids", "sub-01", head, anatomy, SECONDS, rng)

    own, atlas = folder / "subjects/one", bundled("Lausanne114")
    for part in ("surf", "bem", "label"):
        (own / part).mkdir(parents=True)
    nib.freesurfer.write_geometry(
        own / "bem/inner_skull.surf", anatomy.inner_skull.vertices, anatomy.inner_skull.faces
    )
    mne.write_trans(
        folder / "one-trans.fif",
        mne.Transform("head", "mri", np.linalg.inv(head.to_head @ np.diag([1000, 1000, 1000, 1]))),
    )
    labels = np.split(
        Ribbon(anatomy.cortex).labels(atlas),
        [len(anatomy.cortex[0].white_mm)],
    )
    for side, own_labels in zip(("lh", "rh"), labels, strict=True):
        (own / f"surf/{side}.white").symlink_to(freesurfer / f"surf/{side}.white")
        (own / f"surf/{side}.sphere").symlink_to(freesurfer / f"surf/{side}.sphere.reg")
        names, colours = (
            ["unknown", *(region[:-3] for region in atlas.regions[:57])],
            np.column_stack([np.arange(1, 59), np.zeros((58, 3), int)]),
        )
        nib.freesurfer.write_annot(
            own / f"label/{side}.lausanne.annot",
            np.where(own_labels < 0, 0, own_labels % 57 + 1),
            colours,
            names,
        )


def lengthen(folder: Path) -> None:
    """Make that recording ten times as long."""
    path = next(folder.glob("bids/sub-01/meg/*_meg.fif"))
    short = path.rename(folder / "short_meg.fif")
    joined = mne.concatenate_raws([mne.io.read_raw_fif(short) for _ in range(10)])
    joined.set_annotations(None).save(path, split_naming="bids")


def add_events(freesurfer: Path, folder: Path) -> None:
    """Add 100 spikes and 5 seizures from one patch to that recording, and mark them."""
    head = real_head(FreeSurfer(freesurfer), SFREQ, np.random.default_rng(0))
    path = next(folder.glob("bids/sub-01/meg/*_meg.fif"))
    raw = mne.io.read_raw_fif(path, preload=True)
    centre = head.background[head.sources.positions_mm[head.background, 0].argmin()]
    field = head.field(head.patch(centre, 8)).sum(axis=1)
    course = sum(np.exp(-0.5 * ((raw.times - at) / 0.012) ** 2) for at in SPIKES)
    for at in SEIZURES:
        course += (np.abs(raw.times - at - SEIZURE_S / 2) < SEIZURE_S / 2) * np.sin(40 * raw.times)
    added = np.outer(1.5e-12 * field / np.abs(field).max(), course)
    raw.apply_function(lambda data: data + added, sensor_picks(raw.info), channel_wise=False)
    raw.save(path, overwrite=True)
    marks = [f"{at}\t0\tspike" for at in SPIKES]
    marks += [f"{at}\t{SEIZURE_S}\tseizure" for at in SEIZURES]
    table = "\n".join(["onset\tduration\ttrial_type", *marks])
    path.with_name("sub-01_task-rest_events.tsv").write_text(table)


def write_edf(path: Path, head: Head, volts: np.ndarray, repeats: int = 1, day: int = 1) -> None:
    """The electrodes, and SpO2 at 1 Hz as wards record it. The signal comes round again."""
    names, sfreq = [*head.info["ch_names"], "SpO2"], int(head.info["sfreq"])
    n, seconds = len(names), volts.shape[1] // sfreq
    steps = np.rint(1e7 * volts).astype("<i2").reshape(n - 1, seconds, sfreq)
    records = np.column_stack([np.hstack(steps), np.full(seconds, 970, "<i2")])
    ranges = [[value] * n for value in ("uV", -3276.8, 3276.7, -32768, 32767)]
    fields = [
        (8, [0]), (80, "XX"), (8, [f"{day:02d}.01.20", "00.00.00", 256 * (n + 1)]), (44, [""]),
        (8, [seconds * repeats, 1]), (4, [n]), (16, names), (80, [""] * n),
        *((8, own) for own in ranges), (80, [""] * n), (8, [sfreq] * (n - 1) + [1]), (32, [""] * n),
    ]  # fmt: skip
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write("".join(f"{one:<{width}}" for width, own in fields for one in own).encode())
        for _ in range(repeats):
            file.write(records.tobytes())


def scalp_eeg(head: Head, seconds: int, rng: np.random.Generator) -> np.ndarray:
    """Rest with blinks and mains, in volts."""
    n = round(head.info["sfreq"] * seconds)
    eyes, _ = artefacts.blinks(head.info, n, rng)
    return resting(head, n, rng) + eyes + artefacts.mains(head.info, n, 50, rng)


def write_long_eeg(folder: Path, hours: int, electrodes: int = 19, sfreq: int = 256) -> None:
    """Ten simulated minutes over and over, in ``bids``, at places of the 10-05 system."""
    rng, names = np.random.default_rng(1), TEN_TWENTY.split()
    places = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    others = sorted(places.keys() - names, key=lambda name: (-places[name][2], name))
    head = make_head(mne.create_info([*names, *others][:electrodes], sfreq, "eeg"), rng)
    bids.describe(folder / "bids")
    stem = folder / "bids/sub-01/eeg/sub-01_task-rest_eeg"
    store.write_json(stem.with_suffix(".json"), {"PowerLineFrequency": 50})
    write_edf(stem.with_suffix(".edf"), head, scalp_eeg(head, 600, rng), 6 * hours)


def write_clips(folder: Path, count: int = 30) -> None:
    """One patient's clips of two minutes, with 19 electrodes, one from each day."""
    rng = np.random.default_rng(2)
    head = make_head(sensor_array("eeg", 256), rng)
    for day in range(1, count + 1):
        write_edf(folder / f"clip{day:02d}.edf", head, scalp_eeg(head, 120, rng), day=day)
