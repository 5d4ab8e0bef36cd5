"""A row of the table of findings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from megabnapp.anatomy.lobes import spoken_lobes
from megabnapp.inverse.search_grid import grid
from megabnapp.stats.resected import SPARED_BELOW, TAKEN_FROM

ALL = "all"  # in place of a recording's stem
TOO_YOUNG = "A child gets no verdict without norms of their age."
NOT_TESTED = "not tested"


class Doubt(NamedTuple):
    """What else could have made a finding: a `code` to count by, and a sentence."""

    code: str
    text: str

    @classmethod
    def joined(cls, doubts: Iterable["Doubt"]) -> "Doubt | None":
        """Several as one, with commas between their codes."""
        doubts = list(dict.fromkeys(doubts))
        codes = ",".join(dict.fromkeys(one.code for one in doubts))
        return cls(codes, " ".join(one.text for one in doubts)) if doubts else None


@dataclass(frozen=True)
class Place:
    """The columns that every table of places has. What is not known is None."""

    mni_x: float | None = None
    mni_y: float | None = None
    mni_z: float | None = None
    region: str | None = None
    x: float | None = None
    y: float | None = None
    z: float | None = None
    side: str | None = None
    lobe: str | None = None
    vertex: int | None = None
    lobes: str | None = None
    electrodes: str | None = None

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Place":
        """From a table's row."""
        known = {one.name: row[one.name] for one in fields(cls) if pd.notna(row.get(one.name))}
        if "vertex" in known:  # a column with gaps is of floats
            known["vertex"] = int(known["vertex"])
        return cls(**known)

    @property
    def open_lobes(self) -> list[str]:
        """Those that the evidence leaves open, the likeliest first."""
        return list(filter(None, (self.lobes or self.lobe or "").split(",")))

    @property
    def name(self) -> str:
        """Such as ``left frontotemporal``."""
        lobes = spoken_lobes(self.open_lobes)
        if self.side == "both":
            return f"{lobes}, on both sides" if lobes else "both sides"
        return " ".join(filter(None, (self.side, lobes))) or self.region or "no named place"

    @property
    def largest_at(self) -> str:
        """Such as ``, largest at F7 and T7``, to follow its name; empty without electrodes."""
        *others, last = (self.electrodes or "").split(",")
        names = f"{', '.join(others)} and {last}" if others else last
        return f", largest at {names}" if names else ""

    @property
    def mni_mm(self) -> np.ndarray:
        """The three coordinates, or NaN."""
        return np.array([self.mni_x, self.mni_y, self.mni_z], float)

    def mm_from(self, other: "Place") -> float:
        """The straight distance on the template."""
        return float(np.linalg.norm(self.mni_mm - other.mni_mm))


@dataclass(frozen=True)
class Reach:
    """How far a finding's place is from a resection, and the `share` of it that is taken.

    The same two follow for its extent. Each is NaN if it is not known. A point is taken wholly or
    not at all, but a place that `is_region` has its resected fraction.
    """

    distance_mm: float = np.nan
    share: float = np.nan
    extent_mm: float = np.nan
    extent_inside: float = np.nan
    is_region: bool = False

    @property
    def is_taken(self) -> bool:
        """Whether the resection takes the place, and for a point most of its extent too."""
        if self.is_region:
            return self.share >= TAKEN_FROM
        return self.share == 1 and self.extent_inside >= TAKEN_FROM

    @property
    def is_missed(self) -> bool:
        """Whether it takes none of the cortex that the finding may come from."""
        return self.share < SPARED_BELOW and self.extent_inside < SPARED_BELOW

    @property
    def touches_region(self) -> bool:
        """Whether the place is a region, of which some is taken."""
        return self.is_region and self.share >= SPARED_BELOW

    @property
    def part(self) -> str:
        """The share that is taken: of the region, or else of the extent."""
        return f"{self.share if self.touches_region else self.extent_inside:.0%}"

    @property
    def verdict(self) -> str:
        """Such as ``inside``, ``40% inside`` or ``16 mm away``; empty if it is not known."""
        if np.isnan(self.share):
            return ""
        if self.is_missed:
            return f"{max(self.extent_mm, 1):.0f} mm away" if self.extent_mm >= 0 else "outside"
        return "inside" if self.is_taken and not self.is_region else f"{self.part} inside"


@dataclass(frozen=True)
class Sampling:
    """The `contact` that is nearest to a finding's place, and how far it is.

    So many contacts lie near its extent, and they sample that share of it.
    """

    contact: str
    contact_mm: float
    n_contacts: int
    extent_sampled: float

    @property
    def verdict(self) -> str:
        """Such as ``4 contacts sample 30%``."""
        if not self.n_contacts:
            return "missed"
        verb = "samples" if self.n_contacts == 1 else "sample"
        return f"{counted(self.n_contacts, 'contact')} {verb} {max(self.extent_sampled, 0.01):.0%}"


@dataclass(frozen=True, eq=False)
class Finding:
    """A place that an analysis names. Unless it `stands_out`, it is only the highest place.

    Attributes
    ----------
    evidence, doubt
        How sure it is, in a sentence; and what else could have made it.
    score, band
        The analysis's own measure of it, and the band or metric that this is of.
    extent
        The mask of the search grid's sources at which it may lie.
    row
        Its number in the analysis's own table, from 1; or 0 if it is no row of that.
    weight
        Its votes when recordings are pooled, such as its number of spikes.
    margin
        Its score over a limit that holds for one recording. With several, more is asked of it.
    is_tested
        Whether it could have stood out, given the person's age and the controls.
    is_claimed
        Whether it stands out against the norms.
    is_confirmed
        Whether its marks are candidates that a reader has accepted.
    atlas
        If it is a whole region, and no point, the region's atlas.
    label
        What it is called, if that is not its place's name.
    method, recording, source, reach, sampling
        An analysis leaves these out. They are its name; a stem, or `ALL` for a pooled finding; the
        stem of the recording that gives the place; and how the resection and any contacts stand
        to it.
    """

    place: Place
    stands_out: bool
    evidence: str
    doubt: Doubt | None = None
    score: float = np.nan
    band: str | None = None
    extent: np.ndarray | None = None
    row: int = 0
    weight: int = 1
    margin: float = np.inf
    is_tested: bool = True
    is_claimed: bool = False
    is_confirmed: bool = False
    atlas: str | None = None
    label: str | None = None
    method: str = ""
    recording: str = ""
    source: str = ""
    reach: Reach = field(default_factory=Reach)
    sampling: Sampling | None = None

    @property
    def name(self) -> str:
        """Such as ``left frontotemporal``."""
        return self.label or self.place.name

    @property
    def verdict(self) -> str:
        """``finding``, ``none`` or ``not tested``."""
        return "finding" if self.stands_out else "none" if self.is_tested else NOT_TESTED

    @property
    def summary(self) -> str:
        """For a table's cell: its name and electrodes, or else its verdict."""
        return self.name + self.place.largest_at if self.stands_out else self.verdict

    @property
    def surface(self) -> np.ndarray | None:
        """Its extent as a mask of fsaverage5's vertices."""
        return None if self.extent is None else grid().on_surface(1.0 * self.extent) >= 0.5


def main_ones(found: list[Finding]) -> list[Finding]:
    """Of one method's findings, those that are of the person as a whole."""
    return [one for one in found if one.recording == ALL] or found


def counted(number: int, noun: str) -> str:
    """Such as ``1 seizure`` and ``2 seizures``."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
