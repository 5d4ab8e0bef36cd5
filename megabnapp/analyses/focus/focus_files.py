"""The scan's maps as files, and the records beside them."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.analyses.focus import SLOW_BANDS_HZ
from megabnapp.derivatives import files, migrate, paths
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.records import Excerpt, Record

KEY = Key("focus")


class ScanRecord(Record, frozen=True):
    """The atlas whose regions the peaks are named by, and the score that stands out.

    Someone who is `too_young` has no limit, and so no verdict.
    """

    region_atlas: str
    limit: float | None = None
    seconds_scanned: int | None = None
    too_young: bool = False


class CloseUp(Struct, frozen=True):
    """A peak, closely. `spectra` and `courses` have a row for it and its mirror site.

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
    page: Excerpt | None = None

    @property
    def n_halves(self) -> int:
        """In how many halves of the recording it is the highest peak."""
        return sum(distance <= NEAR_MM for distance in self.half_distances_mm)


class ScanTraces(Struct, frozen=True):
    """The first peaks, in the table's order."""

    peaks: list[CloseUp]


@dataclass(frozen=True)
class PersonMap:
    """A recording's scores (n_bands, n_sources), and their z if there are norms.

    Sources next to a peak from outside the brain, or on its slopes, are not `allowed`. The peaks
    that are `standing` out need no controls.
    """

    scores: np.ndarray
    allowed: np.ndarray
    standing: list[int] = field(default_factory=list)
    z: np.ndarray | None = None

    @property
    def by_band(self) -> np.ndarray:
        """The z if there is one, and else the scores."""
        return self.scores if self.z is None else self.z

    @property
    def values(self) -> np.ndarray:
        """The larger of the bands' values at each source; NaN where it is not allowed."""
        return np.where(self.allowed, self.by_band.max(axis=0), np.nan)

    @property
    def peak(self) -> int:
        """The source with the largest value."""
        return int(np.nan_to_num(self.values, nan=-np.inf).argmax())


def read_foci(recording: Manifest) -> pd.DataFrame:
    """Read a recording's table of peaks."""
    path = recording.file(KEY, "_foci.tsv")
    assert path is not None
    return files.read_result(path)


def read_map(recording: Manifest) -> PersonMap:
    """Read a recording's scores, and which of its peaks are artefacts or stand out."""
    foci, scores = read_foci(recording), read_scores(recording, KEY)
    artefacts = foci["vertex"].to_numpy()[foci["outside_brain"].to_numpy() == 1]
    allowed = grid().away_from(scores.max(axis=0), list(map(grid().source_at, artefacts)))
    rows = migrate.finding_rows(recording, KEY)
    standing = [grid().source_at(row["vertex"]) for row in rows if row["stands_out"]]
    return PersonMap(scores, allowed, standing)


def read_scores(recording: Manifest, key: Key) -> np.ndarray:
    """Read a recording's scores (n_bands, n_sources)."""
    maps = [path for path in recording.files(key) if path.name.endswith(".shape.gii")]
    return _read_sides(
        [next(path for path in maps if f"_hemi-{side}_" in path.name) for side in "LR"]
    )


def write_z(person: str, z: np.ndarray, out: Path) -> None:
    """Write a person's z (n_bands, n_sources) on fsaverage5's vertices."""
    halves = np.hsplit(grid().on_surface(z), 2)
    for path, half, side in zip(_z_paths(out, person), halves, "LR", strict=True):
        files.write_surface_maps(path, dict(zip(SLOW_BANDS_HZ, half, strict=True)), side)


def read_z(out: Path, person: str) -> np.ndarray | None:
    """Read a person's z (n_bands, n_sources), if the group level has written it."""
    sides = _z_paths(out, person)
    return _read_sides(sides) if all(path.exists() for path in sides) else None


def _z_paths(out: Path, person: str) -> list[Path]:
    folder = paths.anatomy_manifest(out, person).parent
    return [
        folder / f"{person}_hemi-{side}_space-fsaverage5_desc-zfocus.shape.gii" for side in "LR"
    ]


def _read_sides(sides: list[Path]) -> np.ndarray:
    return np.hstack([files.read_gifti(path) for path in sides], dtype=float)[:, grid().vertices]
