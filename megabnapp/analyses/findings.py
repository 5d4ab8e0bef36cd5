"""What any method finds in a person, in one form, and how recordings are pooled."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.anatomy.lobes import spoken_lobes
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Extents, Zone, around
from megabnapp.records import Quality
from megabnapp.stats.calibration import LEVEL

ALL = "all"  # in place of a recording's stem
TOO_YOUNG = "A child gets no verdict without norms of their age."
AS_CENTRES_DIFFER = "Within what differs between centres"
# Around a place whose field is not known. In real EEG most temporal sources lay nearer than this.
BARE_PLACE_MM = {"eeg": 35.0, "meg": 10.0}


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
class Finding:
    """A method's place in one `recording`, or in `ALL`. Unless it `stands_out`, it is no finding.

    Attributes
    ----------
    evidence, doubt
        How sure it is, and what else could have made it, in a few words each.
    weight
        Its votes, when findings are pooled.
    source, row
        The recording, and the row of its table, that give the place.
    extent
        The mask of the searched sources at which it may lie.
    atlas
        If it is a whole region, and no point, the region's atlas.
    margin
        Its score over the limit of one recording, if it has no other support.
    label
        What it is called, if that is not its place's name.
    is_tested
        Whether it could have been a finding, with the controls that there are.
    """

    method: str
    recording: str
    place: Place
    stands_out: bool
    evidence: str
    doubt: str | None = None
    weight: int = 1
    source: Manifest | None = field(default=None, compare=False)
    row: int = 0
    extent: np.ndarray | None = field(default=None, compare=False)
    atlas: str | None = None
    margin: float = np.inf
    label: str | None = None
    is_tested: bool = True

    @property
    def name(self) -> str:
        """Such as ``left frontotemporal``."""
        return self.label or self.place.name

    @property
    def surface(self) -> np.ndarray | None:
        """Its extent as a mask of fsaverage5's vertices."""
        return None if self.extent is None else grid().on_surface(1.0 * self.extent) >= 0.5


def is_eeg(recording: Manifest | None) -> bool:
    """Whether there is a recording, and it is of electrodes."""
    return recording is not None and recording.record(Quality).recording.montage is not None


def bare_zone(place: Place, recording: Manifest | None, also: np.ndarray | None = None) -> Zone:
    """The zone of a place whose field is not known, with any sources that `also` belong to it."""
    near = around(place.mni_mm, BARE_PLACE_MM["eeg" if is_eeg(recording) else "meg"], place.side)
    own = [] if also is None else [also]
    return Zone.of(grid().source_at(place.vertex or 0), [*own, near])


def written_place(
    recording: Manifest, key: Key, table: pd.DataFrame, row: int
) -> tuple[Place, np.ndarray | None]:
    """The place in a row of a recording's table, and its extent if it has one."""
    place = Place.of(table.iloc[row].to_dict())
    if place.vertex is None:
        return place, None
    if extents := recording.facts(key, Extents).extents:
        return place, np.isin(grid().vertices, np.array(extents[row].split(), int))
    zone = bare_zone(place, recording)  # an earlier release wrote none
    return replace(place, **zone.columns()), zone.sources


def are_near(one: Finding, other: Finding) -> bool:
    """Whether two findings may be one: their extents meet, and not from opposite sides."""
    if {one.place.side, other.place.side} == {"left", "right"}:
        return False
    if one.extent is None or other.extent is None:
        return one is other
    return bool((one.extent & other.extent).any())


def on_one_side(one: Finding, other: Finding) -> bool:
    """Whether two findings have the same side."""
    return one.place.side == other.place.side


def vote(
    found: list[Finding], together: Callable[[Finding, Finding], bool] = are_near
) -> list[list[Finding]]:
    """Group the findings that stand out, the weightiest group first.

    A group begins with its most central member. Ties go to the earlier finding.
    """
    left = [one for one in found if one.stands_out]

    def support(centre: Finding) -> list[Finding]:
        return [one for one in left if together(centre, one)]

    groups = []
    while left:
        group = max(map(support, left), key=lambda own: sum(one.weight for one in own))
        spreads = [sum(one.weight * own.place.mm_from(one.place) for one in group) for own in group]
        groups.append([group.pop(int(np.argmin(spreads))), *group])
        left = [one for one in left if one not in groups[-1]]
    return groups


def pooled(group: list[Finding], evidence: str) -> Finding:
    """One finding for a group of `vote`, with the lobes that a third of its votes leave open."""
    first, weight = group[0], sum(one.weight for one in group)
    votes = Counter(lobe for one in group for lobe in one.place.open_lobes * one.weight)
    lobes = [
        lobe
        for lobe, count in votes.most_common()
        if 3 * count >= weight or lobe in first.place.open_lobes
    ]
    reached = np.any([one.extent for one in group if one.extent is not None], axis=0)
    named = Counter(name for one in group for name in (one.place.electrodes or "").split(","))
    electrodes = [name for name, count in named.most_common(3) if name and 2 * count >= len(group)]
    zone = Zone(reached & np.isin(grid().lobes, lobes), tuple(lobes), tuple(electrodes))
    place = replace(first.place, **zone.columns())
    return replace(
        first, recording=ALL, place=place, evidence=evidence, weight=weight, extent=zone.sources
    )


def in_recordings(group: list[Finding], found: list[Finding]) -> str:
    """A sentence on how many of the recordings have the `group`'s finding; none for only one."""
    having, every = (len({one.recording for one in own}) for own in (group, found))
    return f" In {having} of {every} recordings." if every > 1 else ""


def counted(number: int, noun: str) -> str:
    """Such as ``1 seizure`` and ``2 seizures``."""
    return f"{number} {noun}{'s' * (number != 1)}"


def p_text(p: float, controls: int | None) -> str:
    """The p for a whole map; and whether the `controls` that it is against could give a lower."""
    text = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
    is_lowest = controls and p < 1.5 / (controls + 1)
    return f"{text}, the lowest that {controls} controls allow" if is_lowest else text


def claim_of(row: pd.Series) -> bool | None:
    """Whether a person's whole map is a finding against the norms; None if they lack the age."""
    claimed = row.get("claimed", row.get("p_corrected", 1) < LEVEL)
    return None if pd.isna(claimed) else bool(claimed)


def text_or_none(cell: object) -> str | None:
    """A table's cell of text, which is NaN where it is empty."""
    return cell if isinstance(cell, str) and cell else None
