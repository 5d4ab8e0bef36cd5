"""What each plan takes of a person's findings, and which of them an implantation samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.against_resection import reach_of
from megabnapp.findings.finding import Finding, Reach
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.report.parts import brain_map
from megabnapp.report.parts.page import Page


@dataclass(frozen=True)
class Compared:
    """A finding with its method's `title`, and what each resection `takes` of its extent."""

    title: str
    finding: Finding
    takes: list[str]


@dataclass(frozen=True)
class Theatre:
    """The resections' `headings`, a row for each finding that has a place, and any `contacts`."""

    headings: list[str]
    rows: list[Compared]
    contacts: pd.DataFrame | None
    coverage: float | None

    @property
    def sampled(self) -> str:
        """A sentence on which findings the contacts sample; empty without either."""
        known = [one.finding.sampling for one in self.rows if one.finding.sampling]
        hit = sum(one.n_contacts > 0 for one in known)
        if len(known) < 2:
            return f"The contacts {'sample' if hit else 'miss'} it." if known else ""
        return f"The contacts sample {hit} of the {len(known)} findings."

    @property
    def by_region(self) -> pd.DataFrame:
        """Each region or deep structure that has contacts, with their names."""
        assert self.contacts is not None
        places = self.contacts[["region", "structure"]].astype(object).bfill(axis=1)["region"]
        places = places.fillna("no grey matter")
        names = self.contacts["contact"].groupby(places.rename("region"))
        table = pd.DataFrame({"n_contacts": names.size(), "names": names.agg(", ".join)})
        return table.sort_values("n_contacts", ascending=False, kind="stable").reset_index()


def theatre_of(page: Page, results: PersonResults, found: list[tuple[str, Finding]]) -> Theatre:
    """Hold each of the person's findings against all their resections."""
    names = results.resections
    rows = [
        Compared(title, one, [_takes(reach_of(results, one, name)) for name in names])
        for title, one in found
        if one.place.side != "both"
    ]
    contacts = results.contacts
    if contacts is not None and page.picture:
        voxels = page.picture.voxels_at(contacts[["x", "y", "z"]].to_numpy(float))
        page.contacts = voxels.round(1).tolist()
        inside = voxels.round().astype(int).clip(0, [n - 1 for n in page.picture.sources.shape])
        for name, voxel in zip(contacts["contact"], inside.tolist(), strict=True):
            page.places[f"contact {name}"] = voxel
    headings = ["Resection" if name == PERFORMED else f"Plan “{name}”" for name in names]
    return Theatre(headings, rows, contacts, _coverage(results) if contacts is not None else None)


def _takes(reach: Reach) -> str:
    if pd.isna(reach.extent_inside):
        return "not measured"
    if reach.is_missed or not reach.extent_inside:
        return f"0%, {max(reach.extent_mm, 1):.0f} mm away" if reach.extent_mm >= 0 else "0%"
    return f"{max(reach.extent_inside, 0.01):.0%}"


def _coverage(results: PersonResults) -> float | None:
    """The group level's marker, if it has given one."""
    for key in results.cohort.manifest.results() if results.cohort else ():
        values = results.columns(key, "markers").get("electrode_coverage", np.empty(0))
        if len(values) and pd.notna(values[0]):
            return float(values[0])
    return None


def contact_dots(results: PersonResults) -> list[tuple[int, int]]:
    """Where on a brain map the contacts are that have a region of the cortex."""
    contacts = results.contacts
    return (
        []
        if contacts is None
        else brain_map.dots_at(contacts.dropna(subset="region")["vertex"].to_numpy())
    )
