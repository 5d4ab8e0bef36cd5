"""Give a finding its place and its extent."""

from dataclasses import replace

import numpy as np

from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.derivatives.regions import own_vertices_mm
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding, Place
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Zone, around

# In real EEG, most temporal sources lay nearer to their place than this.
BARE_PLACE_MM = {"eeg": 35.0, "meg": 10.0}


def source_place(anatomy: Anatomy, atlas: Atlas, source: int) -> Place:
    """The place of ``grid().vertices[source]``, in the anatomy that is being analysed."""
    vertex = int(grid().vertices[source])
    label = atlas.source_labels(anatomy.sources)[vertex]
    own_mm = None
    if anatomy.is_own:
        to_scanner = np.linalg.inv(anatomy.scanner_to_surface)
        own_mm = transform(to_scanner, anatomy.sources.positions_mm[vertex])
    return _place(vertex, atlas.regions[label] if label >= 0 else None, own_mm)


def place_at(results: PersonResults, vertex: int, region: str | None) -> Place:
    """The place of a searched vertex, from what was written of the person's anatomy."""
    side, number = divmod(vertex, SOURCES_PER_HEMISPHERE)
    own = own_vertices_mm(results.anatomy, "LR"[side]) if results.has_own_anatomy else None
    return _place(vertex, region, None if own is None else own[number])


def _place(vertex: int, region: str | None, own_mm: np.ndarray | None) -> Place:
    source = grid().source_at(vertex)
    row = dict(zip(("mni_x", "mni_y", "mni_z"), grid().mni_mm[source].round(1), strict=True))
    if own_mm is not None:
        row |= dict(zip("xyz", own_mm.round(1), strict=True))
    return Place.of(row | {"region": region, "side": grid().side(source), "vertex": vertex})


def with_zone(finding: Finding, zone: Zone) -> Finding:
    """The finding with a zone's extent, lobes and electrodes."""
    return replace(finding, place=replace(finding.place, **zone.columns()), extent=zone.sources)


def with_bare_extent(finding: Finding, is_eeg: bool, *also: np.ndarray) -> Finding:
    """The finding with the cortex around its place, and any sources that `also` belong to it."""
    place = finding.place
    if place.vertex is None:
        return finding
    near = around(place.mni_mm, BARE_PLACE_MM["eeg" if is_eeg else "meg"], place.side)
    return with_zone(finding, Zone.of(grid().source_at(place.vertex), [*also, near]))
