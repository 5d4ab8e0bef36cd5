"""Anatomy from a T1 alone, against FreeSurfer's on one real brain."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import claim, count, publish
from planting import ATLAS, SolvedHead, band_shares, measured, prepared_from, scanned, table_of
from scipy import ndimage
from scipy.spatial.transform import Rotation
from validate_eeg import near_and_found
from validate_maps import Measured, judge

from megabnapp.analyses import hubs
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.boundaries import envelope
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Anatomy, Template
from megabnapp.anatomy.images import read_volume
from megabnapp.anatomy.ribbon import Ribbon, by_region
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.errors import DataError
from megabnapp.inverse.search_grid import grid
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import seated, sensor_array
from megabnapp.simulation.people import FOCUS_BANDS, SFREQ
from megabnapp.simulation.physiology import Traits, resting

FAULTS = (
    "as it is",
    "moved",
    "moved again",
    "stripped",
    "defaced",
    "biased",
    "thick",
    "lesion",
    "inverted",
)
COARSE = bundled("Lausanne68")
N_CONTROLS, N_PATIENTS = 20, 24
FIRST_CORTEX = 1000  # of FreeSurfer's codes


@cache
def real(data: Path) -> FreeSurfer:
    return FreeSurfer(data / "freesurfer" / "sample_ecog")


def spoilt(own: FreeSurfer, fault: str) -> tuple[Volume, np.ndarray]:
    """The T1 with a fault, and how it has been moved."""
    t1 = own.t1
    data = t1.data.astype(np.float32)
    voxels = np.moveaxis(np.indices(data.shape, np.float32), 0, -1)
    x, y, z = np.moveaxis(transform(own.scanner_to_surface @ t1.affine, voxels), -1, 0)
    move = np.eye(4)
    if fault.startswith("moved"):
        turn = [14, -10, 10] if fault == "moved" else [-17, 5, -9]
        move[:3, :3] = Rotation.from_rotvec(turn, degrees=True).as_matrix()
        move[:3, 3] = np.sign(turn) * 46
    if fault == "thick":
        thick = ndimage.uniform_filter1d(data, 5, axis=1)[:, ::5]
        return Volume(thick, t1.affine @ np.diag([1, 5, 1, 1])), move
    changes = {
        "stripped": lambda: data * (read_volume(own.folder / "mri/brainmask.mgz").data > 0),
        "defaced": lambda: data * (y - 0.8 * z < 85),
        "biased": lambda: data * np.exp(x / 150 + y / 200),
        "lesion": lambda: np.where((x - 40) ** 2 + y**2 + (z - 20) ** 2 < 35**2, 10, data),
        "inverted": lambda: np.where(data > 20, np.maximum(140 - data, 0), 0),
    }
    return Volume(changes.get(fault, lambda: data)().astype(np.float32), move @ t1.affine), move


def centres_mm(anatomy: Anatomy) -> np.ndarray:
    """Each region's centre in scanner RAS."""
    places = transform(np.linalg.inv(anatomy.scanner_to_surface), anatomy.sources.positions_mm)
    return pd.DataFrame(places).groupby(COARSE.template_labels()).mean().drop(-1).to_numpy()


def fraction_errors(own: FreeSurfer, carried: T1wAnatomy, move: np.ndarray) -> list[float]:
    """For balls of 25 mm at twelve places: the error in each region that either touches."""
    labelled = read_volume(own.folder / "mri/aparc+aseg.mgz")
    voxels = np.argwhere(labelled.data > FIRST_CORTEX)
    names = {code: name for name, code in mne.read_freesurfer_lut()[0].items()}
    codes = pd.Series(labelled.data[tuple(voxels.T)])
    regions = codes.map({c: f"{names[c][7:]}-{names[c][4:6]}" for c in codes.unique()})
    points = transform(labelled.affine, voxels)
    ribbon = Ribbon(carried.cortex)
    labels = ribbon.labels(COARSE)
    volumes = by_region(ribbon.volumes_mm3.sum(axis=0), labels, len(COARSE.regions))
    errors = []
    for centre in np.random.default_rng(0).choice(points, 12):
        inside = pd.Series(np.linalg.norm(points - centre, axis=1) <= 25)
        true = inside.groupby(regions).mean().reindex(COARSE.regions).fillna(0).to_numpy()
        ball = bids.blob(centre, 25)
        mask = Volume(ball.data.astype(np.float32), carried.scanner_to_surface @ move @ ball.affine)
        ours = by_region(ribbon.removed_mm3(mask), labels, len(volumes)) / volumes
        errors += list(np.abs(ours - true)[(ours > 0) | (true > 0)])
    return errors


def registration_trial(data: Path, fault: str) -> dict:
    own = real(data)
    image, move = spoilt(own, fault)
    carried = T1wAnatomy(Path(fault))
    carried.grid = image
    try:
        fit = carried.registration.fit
    except DataError as error:
        return {"image": fault, "refused": error.fault[44:60]}
    return {
        "image": fault,
        "fit": fit,
        "centres mm": np.median(
            np.linalg.norm(centres_mm(carried) - transform(move, centres_mm(own)), axis=1)
        ),
        "fractions": np.mean(fraction_errors(own, carried, move)),
        "own scalp": bool(carried.scalp) and not carried.remarks.warnings,
    }


@cache
def head_and_anatomies(data: Path) -> tuple[SolvedHead, dict[str, Anatomy]]:
    own = real(data)
    skull = envelope(own.inner_skull.vertices, 2)
    head = SolvedHead(sensor_array("ctf275", SFREQ), own.cortex, skull, own.mni305_to_surface)
    head.__dict__["scalp"] = own.scalp
    seated(head, np.random.default_rng(0))
    return head, {
        "freesurfer": own,
        "t1w": T1wAnatomy(own.folder / "mri/T1.mgz"),
        "template": Template(),
    }


def map_trial(data: Path, seed: int) -> dict[str, tuple[Measured, np.ndarray]]:
    """One person on the real cortex, analysed on each anatomy, with the head shape to go by."""
    rng = np.random.default_rng([31, seed])
    head, anatomies = head_and_anatomies(data)
    traits = Traits.draw(rng)
    n_times = 80 * SFREQ
    readings = resting(head, n_times, rng, traits) + artefacts.blinks(head.info, n_times, rng)[0]
    centre = rng.choice(head.places("lateral"))
    moment = 30 * (seed >= N_CONTROLS)
    readings += Focus(head.patch(centre, 8), FOCUS_BANDS[seed % 3], moment, False).readings(
        head, n_times, rng
    )
    standard = Template().sources.positions_mm
    apart = np.linalg.norm(standard - standard[centre], axis=1)
    distances = (
        apart[grid().vertices],
        pd.Series(apart).groupby(ATLAS.template_labels()).min().drop(-1).to_numpy(),
    )
    found = {}
    raw = bids.make_raw(head, readings, rng)
    for name, anatomy in anatomies.items():
        prepared = prepared_from(raw, anatomy)
        strength = measured(hubs.ANALYSIS, prepared).tables["hubs"]["strength"].to_numpy()
        shares = {"mean-flip": band_shares(prepared, region_signal="mean-flip")}
        found[name] = (
            Measured((moment, 0), traits, scanned(prepared)[0], shares, distances),
            strength,
        )
    return found


def regions(data: Path) -> None:
    table = table_of(delayed(registration_trial)(data, fault) for fault in FAULTS)
    print(table)
    claim(
        "A T1 alone gives FreeSurfer's regions",
        f"Centres are within a median {table['centres mm'].max():.1f} mm, and resected fractions "
        f"within a mean {table['fractions'].max():.2f}; {count(table['refused'].notna())} refused",
    )


def maps(data: Path) -> None:
    seeds = np.arange(N_CONTROLS + N_PATIENTS)
    people = Parallel(-1)(delayed(map_trial)(data, int(seed)) for seed in seeds)
    rows, alike = [], {}
    for name in people[0]:
        judged = judge([one[name][0] for one in people], seeds < N_CONTROLS)
        rows += [row | {"anatomy": name} for row in judged]
        alike[name] = np.mean(
            [np.corrcoef(one[name][1], one["freesurfer"][1])[0, 1] for one in people]
        )
    table = near_and_found(pd.DataFrame(rows), {"anatomy": "Anatomy"})
    publish("t1w.maps", table.assign(**{"r of `hubs` with FreeSurfer's": pd.Series(alike)}))


PARTS = (regions, maps)
