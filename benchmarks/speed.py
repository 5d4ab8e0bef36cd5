"""One person at the paper's size, against two MNE scripts: ``speed.py FREESURFER_FOLDER``.

The recording is simulated on the given anatomy: CTF-275, six minutes at 1200 Hz. It needs about
10 GB of memory for the plain script, and 20 GB of scratch space.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
from timing import machine, measure

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.ribbon import Ribbon
from megabnapp.derivatives import store
from megabnapp.signals.bands import BANDS
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.head import Head, make_head, seated, sensor_array
from megabnapp.simulation.physiology import resting

SFREQ, SECONDS, REPEATS = 1200, 360, 3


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


def prepare(freesurfer: Path, folder: Path) -> None:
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
    path = next(folder.glob("bids/sub-01/meg/*_meg.fif"))
    short = path.rename(folder / "short_meg.fif")
    joined = mne.concatenate_raws([mne.io.read_raw_fif(short) for _ in range(10)])
    joined.set_annotations(None).save(path, split_naming="bids")


def write_ward(root: Path, hours: int) -> None:
    """19 electrodes at 256 Hz with SpO2 at 1 Hz, as EDF. Ten simulated minutes come round again."""
    rng = np.random.default_rng(1)
    head = make_head(sensor_array("eeg", 256), rng)
    steps = np.rint(1e7 * resting(head, 600 * 256, rng)).astype("<i2")
    records = steps.reshape(19, 600, 256).transpose(1, 0, 2).reshape(600, -1)
    ranges = [[value] * 20 for value in ("uV", -3276.8, 3276.7, -32768, 32767)]
    fields = [
        (8, [0]), (80, "XX"), (8, ["01.01.85", "00.00.00", 256 * 21]), (44, [""]),
        (8, [3600 * hours, 1]), (4, [20]), (16, [*head.info["ch_names"], "SpO2"]), (80, [""] * 20),
        *((8, own) for own in ranges), (80, [""] * 20), (8, [256] * 19 + [1]), (32, [""] * 20),
    ]  # fmt: skip
    bids.describe(root)
    stem = root / "sub-01/eeg/sub-01_task-rest_eeg"
    store.write_json(stem.with_suffix(".json"), {"PowerLineFrequency": 50})
    with stem.with_suffix(".edf").open("wb") as file:
        file.write("".join(f"{one:<{width}}" for width, own in fields for one in own).encode())
        for _ in range(6 * hours):
            file.write(np.column_stack([records, np.full(600, 970, "<i2")]).tobytes())


def main(freesurfer: Path, folder: Path) -> None:
    mne.set_log_level("error")
    prepare(freesurfer, folder)
    out, rows = folder / "out", {}

    def ours(*flags: str, fresh: bool = True) -> tuple[float, float]:
        if fresh:
            shutil.rmtree(out, ignore_errors=True)
        return measure("-m", "megabnapp", folder / "bids", out, "participant", *flags)

    variants = {
        "megabnapp, with reports": (),
        "megabnapp, four atlases": ("--no-reports", "--atlas", *BUNDLED),
        "megabnapp": ("--no-reports",),
    }
    runs = [[ours(*flags) for flags in variants.values()] for _ in range(REPEATS)]
    rows |= dict(zip(variants, np.median(runs, axis=0), strict=True))
    rows["megabnapp, run again"] = np.median(
        [ours("--no-reports", fresh=False) for _ in range(REPEATS)], axis=0
    )
    shares = pd.read_csv(next(out.rglob("*_bandpower.tsv")), sep="\t").set_index("region")[
        list(BANDS)
    ]
    (folder / "epoch.txt").write_text(
        str(json.loads(next(out.rglob("*_bandpower.json")).read_text())["Epochs"][0]["start"])
    )
    rows["megabnapp, from the T1 alone"] = ours("--no-reports", "--anatomy", "t1w")
    alone = []
    for kind in ("floor", "tuned", "plain", None):  # in turns, as a shared machine's speed drifts
        alone += [ours("--no-reports", "--analyses", "abnormality") for _ in range(2)]
        if kind:
            script = Path(__file__).with_name("mne_baselines.py")
            rows[f"MNE, {kind}"] = measure(script, kind, folder)
    rows["megabnapp, abnormality alone"] = np.median(alone, axis=0)
    lengthen(folder)
    rows["megabnapp, 60 minutes"] = ours("--no-reports")
    for hours in (3, 24, 168):
        shutil.rmtree(folder / "bids")
        write_ward(folder / "bids", hours)
        rows[f"megabnapp, {hours} hours of EEG, with reports"] = ours(
            "--template-anatomy", "--max-frequency", "30"
        )
    rows["megabnapp-demo"] = measure("-m", "megabnapp.workflows.demo", folder / "demo")

    print(machine(), pd.DataFrame(rows, ["seconds", "GB"]).T.round(2), sep="\n")
    for kind in ("plain", "tuned"):
        theirs = np.load(folder / f"{kind}.npz")
        own = shares.loc[theirs["regions"]].to_numpy()
        print(
            f"Against {kind}: {rows[f'MNE, {kind}'][0] / np.median(alone, axis=0)[0]:.1f} times as "
            "fast; shares differ by a mean of "
            f"{np.abs(own - theirs['shares']).mean():.4f}, r = "
            f"{np.corrcoef(own.ravel(), theirs['shares'].ravel())[0, 1]:.3f}"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
