"""Write the fixture of the present format, which every later release must open.

Run ``freeze_format.py`` with ``meg``, ``eeg``, ``events`` and ``patient`` once, when
``FORMAT_VERSION`` is raised. The second has the scan's files too. The last two are whole, with
their recordings, so that a later release can be seen to redo them.
A fixture that has been released is never redone.
"""

import sys
import tempfile
import zipfile
from pathlib import Path

import mne
import nibabel as nib
import numpy as np

from megabnapp.anatomy import template
from megabnapp.cli import main
from megabnapp.derivatives.store import FORMAT_VERSION
from megabnapp.simulation import bids
from megabnapp.simulation.activity import SPIKE, Focus, peak
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.people import simulate_cohort
from megabnapp.simulation.physiology import resting
from megabnapp.workflows.patient.command import main as patient_main

RELEASED = Path(__file__).parents[1] / "tests" / "released"


def freeze(root: Path, modality: str) -> None:
    """Simulated people, in an atlas of eight regions so that the files are small."""
    is_eeg = modality == "eeg"
    system = "eeg" if is_eeg else "ctf275"
    simulate_cohort(root / "bids", 6, 1, seconds=24, n_heads=1, system=system)
    for side, own in zip(("lh", "rh"), template.cortex(), strict=True):
        labels = 2 * (own.white_mm[:, 1] > -20) + (own.white_mm[:, 2] > 25)
        colours = np.column_stack([np.arange(1, 5), np.zeros((4, 3), int)])
        nib.freesurfer.write_annot(
            root / f"{side}.annot", labels, colours, ["back", "top", "low", "front"]
        )
    common = [
        "--no-reports",
        "--atlas",
        f"quarters={root}/{{hemi}}.annot",
        "--analyses",
        "abnormality",
        *(["focus", "--max-frequency", "30"] if is_eeg else ["hubs"]),
    ]
    for level, flags in (
        ("participant", ["--epoch-length", "20"]),
        ("group", [] if is_eeg else ["--covariates", "age"]),
    ):
        if main([str(root / "bids"), str(root / "out"), level, *common, *flags]):
            sys.exit(1)
    kept = [
        root / "bids/dataset_description.json",
        root / "bids/participants.tsv",
        *sorted((root / "out").rglob("*")),
    ]
    target = RELEASED / f"format-{FORMAT_VERSION}{'-eeg' * is_eeg}.zip"
    with zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive:
        for path in kept:
            bulky = "desc-focus" not in path.name and (
                "_statmap" in path.name
                or ".shape" in path.name
                or ("control" in path.name and path.name.endswith((".gii", ".nii.gz", ".npz")))
            )
            if path.is_file() and path.suffix != ".log" and not bulky:
                archive.write(path, path.relative_to(root))


def write_marked_patient(root: Path) -> None:
    """Simulated EEG with slowing, spikes and a seizure from one left place, which is resected."""
    rng = np.random.default_rng(0)
    head = make_head(sensor_array("eeg", 125), rng)
    times, onsets = np.arange(80 * 125) / 125, np.arange(3, 50, 4)
    place = np.array([-55.0, -20, 35])
    centre = np.linalg.norm(head.sources.positions_mm - 0.94 * place, axis=1).argmin()
    focus = Focus(head.patch(centre, 8), "theta", 100)
    lags = times - onsets[:, None]
    course = sum(height * peak(delay, width)(lags).sum(axis=0) for delay, width, height in SPIKE)
    course += (times > 60) * np.sin(2 * np.pi * 7 * times)
    field = focus.fields(head)
    volts = resting(head, len(times), rng) + focus.readings(head, len(times), rng)
    volts += 80e-6 * field / np.abs(field).max() * course
    bids.describe(root)
    raw = mne.io.RawArray(volts.round(6), head.info, verbose="error")
    path = bids.write_recording(root, "sub-01_task-rest", raw)
    marks = "".join(f"{onset}\t0\tspike\n" for onset in onsets) + "59\t20\tseizure\n"
    events = path.with_name("sub-01_task-rest_events.tsv")
    events.write_text(f"onset\tduration\ttrial_type\n{marks}")
    mask = bids.write_mask(root, "sub-01", bids.blob(place, 20), None)
    mask.rename(mask.with_name(mask.name.replace("_label", "_space-MNI305_label")))
    (root / "participants.tsv").write_text(
        "participant_id\tgroup\tside\tlobe\nsub-01\tpatient\tleft\tparietal\n"
    )


def freeze_events(root: Path) -> None:
    """One patient with their recording, and every file of their results."""
    write_marked_patient(root / "bids")
    common = ["--no-reports", "--analyses", "focus", "spikes", "seizures"]
    own = ["--anatomy", "template", "--max-frequency", "30"]
    for level, flags in (("participant", own), ("group", [])):
        if main([str(root / "bids"), str(root / "out"), level, *common, *flags]):
            sys.exit(1)
    with zipfile.ZipFile(RELEASED / f"events-{FORMAT_VERSION}.zip", "x", zipfile.ZIP_LZMA) as kept:
        for path in sorted(root.rglob("*")):
            if path.is_file() and "logs" not in path.parts:
                kept.write(path, path.relative_to(root))


def freeze_patient(root: Path) -> None:
    """The folder of ``megabnapp-patient``, with free text in its marks and its channels' names."""
    write_marked_patient(root / "given")
    raw = mne.io.read_raw(next(root.glob("given/sub-01/eeg/*.vhdr")), preload=True, verbose="error")
    raw.crop(0, 52)
    extra = mne.create_info(["Jekyll EMG"], raw.info["sfreq"], "misc")
    raw.add_channels([mne.io.RawArray(raw.get_data([0]), extra)], force_update_info=True)
    onsets = np.arange(3, 50, 4)
    labels = ["spike"] * 6 + ["spike, Dr Jekyll"] * 6 + ["wife phoned"]
    raw.set_annotations(mne.Annotations([*onsets, 20.5], 0, labels)).save(root / "ward_raw.fif")
    flags = ["--line-freq", "50", "--analyses", "focus", "spikes", "--no-reports"]
    if patient_main([str(root / "ward_raw.fif"), "--output", str(root / "patient"), *flags]):
        sys.exit(1)
    with zipfile.ZipFile(RELEASED / f"patient-{FORMAT_VERSION}.zip", "x", zipfile.ZIP_LZMA) as kept:
        for path in sorted((root / "patient").rglob("*")):
            if path.is_file() and "anat" not in path.parts:
                kept.write(path, path.relative_to(root))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1] == "events":
            freeze_events(Path(scratch))
        elif sys.argv[1] == "patient":
            freeze_patient(Path(scratch))
        else:
            freeze(Path(scratch), sys.argv[1])
