"""Write simulated people as a BIDS dataset that says it is simulated."""

import json
from pathlib import Path
from typing import Any

import mne
import nibabel as nib
import numpy as np

from megabnapp.anatomy.geometry import Volume, transform, unit
from megabnapp.signals.operators import is_eeg, nominal_noise, sensor_picks
from megabnapp.simulation.head import Head


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write JSON, making its folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=2) + "\n")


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
        extra = mne.io.RawArray(
            course[None], mne.create_info([kind.upper()], info["sfreq"], kind), verbose="error"
        )
        raw.add_channels([extra], force_update_info=True)
    if is_eeg(info):
        return raw
    scalp = transform(head.to_head, head.scalp.vertices)
    shape = rng.choice(scalp[scalp[:, 2] > 0.005], 100, replace=False) + rng.normal(
        0, 0.001, (100, 3)
    )
    lpa, nasion, rpa = transform(head.to_head, head.fiducials_mm)
    raw.set_montage(
        mne.channels.make_dig_montage(
            nasion=nasion, lpa=lpa, rpa=rpa, hsp=shape, coord_frame="head"
        ),
        verbose="error",
    )
    raw.info["description"] = "simulated"
    return raw


def write_recording(
    root: Path, stem: str, raw: mne.io.BaseRaw, line_freq: float | str = 50, compact: bool = False
) -> Path:
    """Write a recording and its sidecar. `compact` stores 16-bit samples."""
    if "meg" not in raw:
        return write_eeg(root, stem, raw, line_freq)
    folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    path = root.joinpath(*folders, "meg", f"{stem}_meg.fif")
    sidecar = {
        "TaskName": stem.partition("task-")[2].partition("_")[0],
        "TaskDescription": "Simulated.",
        "SamplingFrequency": raw.info["sfreq"],
        "PowerLineFrequency": line_freq,
        "DewarPosition": "upright",
        "SoftwareFilters": "n/a",
        "DigitizedLandmarks": True,
        "DigitizedHeadPoints": True,
    }
    write_json(path.with_suffix(".json"), sidecar)
    if compact:
        steps = np.full(raw.info["nchan"], 1e-7)
        steps[sensor_picks(raw.info)] = nominal_noise(raw.info) / 20
        for channel, step in zip(raw.info["chs"], steps, strict=True):
            channel.update(cal=step, range=1.0)
        raw = mne.io.RawArray(raw.get_data(), raw.info, verbose="error")
    raw.save(path, fmt="short" if compact else "single", overwrite=True, verbose="error")
    return path


def write_eeg(root: Path, stem: str, raw: mne.io.BaseRaw, line_freq: float | str = 50) -> Path:
    """Write EEG in BrainVision's format, with its sidecar and no places."""
    folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    path = root.joinpath(*folders, "eeg", f"{stem}_eeg.vhdr")
    sidecar = {
        "TaskName": stem.partition("task-")[2].partition("_")[0],
        "SamplingFrequency": raw.info["sfreq"],
        "PowerLineFrequency": line_freq,
        "SoftwareFilters": "n/a",
        "EEGReference": "average",
    }
    write_json(path.with_suffix(".json"), sidecar)
    (1e6 * raw.get_data().T).astype("<f4").tofile(path.with_suffix(".eeg"))
    common = f"Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    channels = "".join(f"Ch{n}={name},,1,µV\n" for n, name in enumerate(raw.ch_names, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File {common}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(raw.ch_names)}\n"
        f"SamplingInterval={1e6 / raw.info['sfreq']}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        "utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, {common}[Marker Infos]\nMk1=New Segment,,1,1,0\n"
    )
    return path


def write_anatomy(
    root: Path, person: str, head: Head, rng: np.random.Generator, error_mm: float = 1.5
) -> None:
    """FreeSurfer's folder, and a T1w on other voxels with landmarks `error_mm` off per axis."""
    head.write_freesurfer(root / "derivatives" / "freesurfer" / person)
    image = nib.as_closest_canonical(nib.Nifti1Image(head.t1.data, head.t1.affine))
    marked = head.fiducials_mm + rng.normal(0, error_mm, (3, 3))
    voxels = (
        transform(np.linalg.inv(image.affine) @ head.surface_to_scanner, marked).round(2).tolist()
    )
    path = root / person / "anat" / f"{person}_T1w.json"
    write_json(
        path,
        {"AnatomicalLandmarkCoordinates": dict(zip(("LPA", "NAS", "RPA"), voxels, strict=True))},
    )
    nib.save(image, path.with_suffix(".nii.gz"))


def blob(
    centre_mm: np.ndarray,
    radius_mm: float,
    rng: np.random.Generator | None = None,
    voxel_mm: float = 1.0,
) -> Volume:
    """A ball; with `rng` a lumpy one."""
    reach = int(1.6 * radius_mm / voxel_mm) + 2
    offsets = voxel_mm * (np.moveaxis(np.indices((2 * reach + 1,) * 3), 0, -1) - reach)
    radius = np.array(radius_mm)
    if rng:
        radius = radius * np.exp(
            0.07
            * np.cos(unit(offsets) @ rng.normal(0, 2, (3, 8)) + rng.uniform(0, 7, 8)).sum(axis=-1)
        )
    affine = nib.affines.from_matvec(voxel_mm * np.eye(3), centre_mm - voxel_mm * reach)
    return Volume((np.linalg.norm(offsets, axis=-1) <= radius).astype(np.uint8), affine)


def write_mask(root: Path, person: str, mask: Volume, plan: str | None = None) -> Path:
    """Write a person's performed resection, or a plan."""
    desc = f"_desc-{plan}" if plan else ""
    path = (
        root
        / "derivatives"
        / "resections"
        / person
        / "anat"
        / f"{person}_label-resection{desc}_mask.nii.gz"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(mask.data, mask.affine), path)
    return path
