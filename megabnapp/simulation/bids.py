"""Write simulated people as a BIDS dataset that says it is simulated."""

from pathlib import Path
from typing import Any

import mne
import nibabel as nib
import numpy as np

from megabnapp.anatomy.geometry import Volume, transform, unit
from megabnapp.derivatives.store import write_json
from megabnapp.signals.operators import is_eeg, nominal_noise, sensor_picks
from megabnapp.simulation.head import Head

SUFFIXES = {"meg": ".fif", "eeg": ".vhdr"}
SIDECARS: dict[str, dict[str, Any]] = {
    "meg": {
        "TaskDescription": "Simulated.",
        "DewarPosition": "upright",
        "DigitizedLandmarks": True,
        "DigitizedHeadPoints": True,
    },
    "eeg": {"EEGReference": "average"},
}


def describe(root: Path) -> None:
    """Start a BIDS dataset that says it is simulated."""
    description = {
        "Name": "Simulated cohort",
        "BIDSVersion": "1.11.0",
        "Authors": ["megabnapp"],
        "Simulated": True,
    }
    write_json(root / "dataset_description.json", description)
    (root / "README").write_text(
        "Everything in this dataset is simulated by megabnapp. It holds no real person's data.\n"
    )


def make_raw(
    head: Head, readings: np.ndarray, rng: np.random.Generator, **auxiliary: np.ndarray
) -> mne.io.RawArray:
    """A recording with fiducials and a head shape; `auxiliary` adds ``ecg`` or ``eog`` channels."""
    info = head.info.copy()
    data = np.zeros((info["nchan"], readings.shape[1]))
    data[sensor_picks(info)] = readings
    raw = mne.io.RawArray(data, info, verbose="error")
    for kind, course in auxiliary.items():
        header = mne.create_info([kind.upper()], info["sfreq"], kind)
        extra = mne.io.RawArray(course[None], header, verbose="error")
        raw.add_channels([extra], force_update_info=True)
    if is_eeg(info):
        return raw
    scalp = transform(head.to_head, head.scalp.vertices)
    shape = rng.choice(scalp[scalp[:, 2] > 0.005], 100, replace=False)
    shape += rng.normal(0, 0.001, shape.shape)
    lpa, nasion, rpa = transform(head.to_head, head.fiducials_mm)
    points = mne.channels.make_dig_montage(None, nasion, lpa, rpa, shape, coord_frame="head")
    raw.set_montage(points, verbose="error")
    raw.info["description"] = "simulated"
    return raw


def write_recording(
    root: Path, stem: str, raw: mne.io.BaseRaw, line_freq: float | str = 50, compact: bool = False
) -> Path:
    """Write a recording and its sidecar. EEG has no places. `compact` stores MEG in 16 bits."""
    datatype = "meg" if "meg" in raw else "eeg"
    folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    path = root.joinpath(*folders, datatype, f"{stem}_{datatype}{SUFFIXES[datatype]}")
    sidecar = {
        "TaskName": stem.partition("task-")[2].partition("_")[0],
        "SamplingFrequency": raw.info["sfreq"],
        "PowerLineFrequency": line_freq,
        "SoftwareFilters": "n/a",
    }
    write_json(path.with_suffix(".json"), sidecar | SIDECARS[datatype])
    if datatype == "eeg":
        raw.export(path, overwrite=True, verbose="error")
        return path
    if compact:
        steps = np.full(raw.info["nchan"], 1e-7)
        steps[sensor_picks(raw.info)] = nominal_noise(raw.info) / 20
        for channel, step in zip(raw.info["chs"], steps, strict=True):
            channel.update(cal=step, range=1.0)
        raw = mne.io.RawArray(raw.get_data(), raw.info, verbose="error")
    raw.save(path, fmt="short" if compact else "single", overwrite=True, verbose="error")
    return path


def write_anatomy(
    root: Path, person: str, head: Head, rng: np.random.Generator, error_mm: float = 1.5
) -> None:
    """FreeSurfer's folder, and a T1w on other voxels with landmarks `error_mm` off per axis."""
    head.write_freesurfer(root / "derivatives" / "freesurfer" / person)
    image = nib.as_closest_canonical(nib.Nifti1Image(head.t1.data, head.t1.affine))
    marked = head.fiducials_mm + rng.normal(0, error_mm, (3, 3))
    voxels = transform(np.linalg.inv(image.affine) @ head.surface_to_scanner, marked)
    landmarks = dict(zip(("LPA", "NAS", "RPA"), voxels.round(2).tolist(), strict=True))
    path = root / person / "anat" / f"{person}_T1w.json"
    write_json(path, {"AnatomicalLandmarkCoordinates": landmarks})
    nib.save(image, path.with_suffix(".nii.gz"))


def blob(centre_mm: np.ndarray, radius_mm: float, rng: np.random.Generator | None = None) -> Volume:
    """A ball on voxels of 1 mm; with `rng` a lumpy one."""
    reach = int(1.6 * radius_mm) + 2
    offsets = np.moveaxis(np.indices((2 * reach + 1,) * 3), 0, -1) - reach
    radius = np.array(radius_mm)
    if rng:
        waves = np.cos(unit(offsets) @ rng.normal(0, 2, (3, 8)) + rng.uniform(0, 7, 8))
        radius = radius * np.exp(0.07 * waves.sum(axis=-1))
    affine = nib.affines.from_matvec(np.eye(3), centre_mm - reach)
    return Volume((np.linalg.norm(offsets, axis=-1) <= radius).astype(np.uint8), affine)


def write_mask(root: Path, person: str, mask: Volume, plan: str | None = None) -> Path:
    """Write a person's performed resection, or a plan."""
    desc = f"_desc-{plan}" if plan else ""
    folder = root / "derivatives" / "resections" / person / "anat"
    path = folder / f"{person}_label-resection{desc}_mask.nii.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(mask.data, mask.affine), path)
    return path
