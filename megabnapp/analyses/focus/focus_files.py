"""The scan's maps as files, and the records beside them."""

from pathlib import Path

import nibabel as nib
import numpy as np
from msgspec import Struct

from megabnapp.analyses.focus import SLOW_BANDS_HZ
from megabnapp.derivatives import files, paths
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.errors import reading
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.records import Record, SignalPage

TRACES = "desc-focus_traces.json"


class ScanRecord(Record, frozen=True):
    """The atlas whose regions the peaks are named by, and the score that stands out.

    Without a limit there is no verdict: for someone `too_young`, and from an earlier release.
    """

    region_atlas: str
    limit: float | None = None
    seconds_scanned: int | None = None
    too_young: bool = False


class BestPeak(Struct, frozen=True):
    """The first peak, closely. `spectra` and `courses` have a row for it and its mirror site.

    The courses begin `start` seconds into the recording. For each half of the recording there is
    the score at the peak, and how far from it that half's own highest peak lies.
    """

    freqs: list[float]
    spectra: list[list[float]]
    start: int
    rate: float
    courses: list[list[float]]
    half_scores: list[float]
    half_distances_mm: list[float]
    page: SignalPage | None = None

    @property
    def n_halves(self) -> int:
        """In how many halves of the recording it is the highest peak."""
        return sum(distance <= NEAR_MM for distance in self.half_distances_mm)


def read_scores(recording: Manifest, key: Key) -> np.ndarray:
    """Read a recording's scores (n_bands, n_sources)."""
    sides = [recording.file(key, _ending(side)) for side in "LR"]
    return _read_sides([path for path in sides if path])


def write_z(out: Path, person: str, z: np.ndarray) -> None:
    """Write a person's z (n_bands, n_sources) on fsaverage5's vertices."""
    _write_sides(_z_paths(out, person), grid().on_surface(z))


def read_z(out: Path, person: str) -> np.ndarray | None:
    """Read a person's z (n_bands, n_sources), if the group level has written it."""
    sides = _z_paths(out, person)
    return _read_sides(sides) if all(path.exists() for path in sides) else None


def _ending(side: str) -> str:
    return f"hemi-{side}_desc-focus.shape.gii"


def _z_paths(out: Path, person: str) -> list[Path]:
    folder = paths.anatomy_manifest(out, person).parent
    return [
        folder / f"{person}_hemi-{side}_space-fsaverage5_desc-zfocus.shape.gii" for side in "LR"
    ]


def _write_sides(sides: list[Path], surface: np.ndarray) -> list[Path]:
    return [
        files.write_surface_maps(path, dict(zip(SLOW_BANDS_HZ, half, strict=True)), side)
        for path, half, side in zip(sides, np.hsplit(surface, 2), "LR", strict=True)
    ]


def _read_sides(sides: list[Path]) -> np.ndarray:
    halves = []
    for path in sides:
        with reading(path, "a surface map"):
            halves.append(np.array([array.data for array in nib.load(path).darrays], float))
    return np.hstack(halves)[:, grid().vertices]
