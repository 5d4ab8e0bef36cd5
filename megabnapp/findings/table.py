"""Findings as rows: those of one recording in its manifest, and ``sub-X_findings.tsv``."""

from collections.abc import Mapping
from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.derivatives import files, migrate, paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import NOT_TESTED, Doubt, Finding, Place, Reach, Sampling
from megabnapp.findings.places import with_bare_extent
from megabnapp.inverse.search_grid import grid
from megabnapp.records import GroupProvenance, Proposals, Record

COLUMNS = (
    "method", "recording", "mni_x", "mni_y", "mni_z", "region", "x", "y", "z", "side", "lobe",
    "stands_out", "distance_mm", "resection", "vertex", "evidence", "doubt", "lobes", "electrodes",
    "extent_mm", "extent_inside", "verdict", "score", "band", "doubt_codes", "extent",
    "place_inside", "label", "atlas", "n", "source", "row",
)  # fmt: skip

REACH = ("distance_mm", "place_inside", "extent_mm", "extent_inside")  # in the order of `Reach`

SAMPLING = tuple(one.name for one in fields(Sampling))  # further columns, with an implantation

Findings = dict[str, list[Finding]]  # by method; the pooled ones come first, the main one leading


class Sidecar(Record, frozen=True):
    """The vertices of each extent; and by method, why it has no row, and what is proposed."""

    extents: dict[str, str]
    not_tested: dict[str, str]
    proposals: dict[str, Proposals] = {}


def as_row(finding: Finding) -> dict[str, Any]:
    """Its cells, with its extent as the ``vertices`` of fsaverage5."""
    reach, doubt = finding.reach, finding.doubt
    vertices = [] if finding.extent is None else grid().vertices[finding.extent].tolist()
    same = ("method", "recording", "evidence", "verdict", "score", "band", "label", "atlas")
    return {
        **{name: getattr(finding, name) for name in (*same, "source", "row", "margin")},
        "is_confirmed": finding.is_confirmed,
        **vars(finding.place),
        "stands_out": int(finding.stands_out),
        "doubt": doubt and doubt.text,
        "doubt_codes": doubt and doubt.code,
        "n": finding.weight,
        **(vars(finding.sampling) if finding.sampling else {}),
        "vertices": " ".join(map(str, vertices)),
        **{name: round(float(one), 6) for name, one in zip(REACH, astuple(reach), strict=False)},
    }


def from_row(row: Mapping[Any, Any]) -> Finding:
    """The reverse of `as_row`."""
    known = {name: cell for name, cell in row.items() if pd.notna(cell) and cell != ""}
    same = ("method", "recording", "score", "band", "label", "atlas", "source", "row", "margin")
    distance_mm, share, extent_mm, inside = (known.get(name, np.nan) for name in REACH)
    contact, mm, n, sampled = (known.get(name, 0) for name in SAMPLING)
    vertices = np.array(known.get("vertices", "").split(), int)
    return Finding(
        Place.of(known),
        bool(known["stands_out"]),
        known.get("evidence", ""),
        Doubt(known["doubt_codes"], known["doubt"]) if "doubt" in known else None,
        extent=np.isin(grid().vertices, vertices) if len(vertices) else None,
        weight=known.get("n", 1),
        is_confirmed=known.get("is_confirmed", False),
        is_tested=known.get("verdict") != NOT_TESTED,
        reach=Reach(distance_mm, share, extent_mm, inside, "atlas" in known),
        sampling=Sampling(contact, mm, int(n), sampled) if contact else None,
        **{name: known[name] for name in same if name in known},
    )


def plain_table(found: list[Finding]) -> pd.DataFrame:
    """A recording's findings, for an analysis that has no table of its own."""
    columns = [*vars(Place()), "stands_out", "score", "band", "evidence", "doubt"]
    return pd.DataFrame(map(as_row, found), columns=columns)


def of_recording(results: PersonResults, recording: Manifest, key: Key) -> list[Finding]:
    """What an analysis gave for one recording. A point without an extent gets the usual one."""
    stem = paths.stem_of(recording)
    rows = migrate.finding_rows(recording, key) if key in recording else []
    found = [replace(from_row(row), method=key.kind, recording=stem, source=stem) for row in rows]
    return [with_bare_extent(one, results.is_eeg) if one.extent is None else one for one in found]


def write_findings(
    out: Path, results: PersonResults, every: Findings, proposals: dict[str, Proposals]
) -> None:
    """Write a person's table. A method that could name no place is in its sidecar alone."""
    rows: list[dict[str, Any]] = [
        as_row(one) | {"resection": results.resection, "extent": f"{method}-{number}"}
        for method, found in every.items()
        for number, one in enumerate(found, 1)
        if one.is_tested or one.place != Place()
    ]
    sidecar = Sidecar(
        {row["extent"]: row["vertices"] for row in rows if row["vertices"]},
        {method: found[0].evidence for method, found in every.items() if not found[0].is_tested},
        proposals,
    )
    rows = [row if row["vertices"] else row | {"extent": None} for row in rows]
    path = paths.findings(out, results.person)
    source = GroupProvenance(
        {"pooled": results.pooled_stems},
        paths.is_simulated(out),
        list(map(paths.stem_of, results.recordings)),
    )
    columns = COLUMNS if results.contacts is None else COLUMNS + SAMPLING
    # As objects, the cells are written several times as fast as in a column of each type.
    files.write_table(path, pd.DataFrame(rows, columns=columns, dtype=object), [source, sidecar])


def read_proposals(out: Path, person: str) -> dict[str, Proposals]:
    """By method, how many candidates there are. A method that was not searched for has no entry."""
    path = files.sidecar_of(paths.findings(out, person))
    return store.load(path, Sidecar).proposals if path.exists() else {}


def read_findings(out: Path, person: str) -> Findings:
    """A person's table; empty if they have none."""
    path = paths.findings(out, person)
    if not path.exists():
        return {}
    sidecar = store.load(files.sidecar_of(path), Sidecar)
    every: Findings = {}
    for row in files.read_result(path).to_dict("records"):
        finding = from_row(row | {"vertices": sidecar.extents.get(row["extent"])})
        every.setdefault(finding.method, []).append(finding)
    for method, why in sidecar.not_tested.items():
        every.setdefault(method, [Finding(Place(), False, why, is_tested=False, method=method)])
    return every
