"""What any method finds in a person, in one form, and how recordings are pooled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.derivatives.manifest import Manifest

ALL = "all"  # in place of a recording's stem
SAME_MM = 30.0  # between two recordings' findings, which each have an error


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

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Place":
        """From a table's row."""
        known = {one.name: row[one.name] for one in fields(cls) if pd.notna(row.get(one.name))}
        if "vertex" in known:  # a column with gaps is of floats
            known["vertex"] = int(known["vertex"])
        return cls(**known)

    @property
    def name(self) -> str:
        """Such as ``left temporal``."""
        return " ".join(filter(None, (self.side, self.lobe))) or self.region or "no named place"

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
        Gives the mask of fsaverage5's vertices that it covers.
    atlas
        If it is a whole region, and no point, the region's atlas.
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
    extent: Callable[[], np.ndarray] | None = field(default=None, compare=False)
    atlas: str | None = None
    is_tested: bool = True


def are_near(one: Finding, other: Finding) -> bool:
    """Whether two findings are at one place, and not on opposite sides."""
    sides = {one.place.side, other.place.side}
    return sides != {"left", "right"} and one.place.mm_from(other.place) <= SAME_MM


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
    """One finding for a group of `vote`."""
    weight = sum(one.weight for one in group)
    return replace(group[0], recording=ALL, evidence=evidence, weight=weight)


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


def text_or_none(cell: object) -> str | None:
    """A table's cell of text, which is NaN where it is empty."""
    return cell if isinstance(cell, str) and cell else None
