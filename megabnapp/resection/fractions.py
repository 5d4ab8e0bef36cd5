"""Measure how much of each of a person's regions a resection takes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import AAL, BUNDLED, DEFAULT_ATLAS
from megabnapp.anatomy.cortex import coarse_sources
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.lobes import lobe_of, side_of
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.ribbon import by_region
from megabnapp.errors import DataError, listing, suggestion
from megabnapp.inverse.search_grid import grid
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.resection_files import ResectionFile
from megabnapp.io.tables.regional import read_resected, read_vertices, split_structures
from megabnapp.records import Extent
from megabnapp.remarks import Remarks
from megabnapp.resection import masks
from megabnapp.resection.masks import PlacedMask
from megabnapp.stats.resected import TAKEN_FROM, status_of
from megabnapp.step_options import SurgeryImages

STRUCTURES = {"hippocampus": (17, 53), "amygdala": (18, 54)}  # FreeSurfer's left and right labels


@dataclass
class PlacedResection:
    """One resection: the volume taken from each column, and each atlas's fractions as `listed`.

    A column is the cortex between a vertex of the white surface and its twin on the pial one.
    A plan from the report also gives `vertex_shares`, for fsaverage5's vertices.
    """

    file: ResectionFile
    origin: str
    placed: PlacedMask | None = None
    removed_mm3: np.ndarray | None = None
    listed: dict[str, pd.Series] = field(default_factory=dict)
    structures: dict[str, float] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)
    vertex_shares: np.ndarray | None = None


def place_resection(
    brain: ParcellatedAnatomy, file: ResectionFile, scans: SurgeryImages
) -> PlacedResection:
    """Map a mask, a table of regions or a proposed cavity to the person's anatomy."""
    if file.is_image:
        placed, reason = masks.propose_mask(scans, file.path, brain.anatomy)
        if placed:
            return with_mask(brain, PlacedResection(file, "unreviewed"), placed)
        cut = PlacedResection(file, "none")
        cut.remarks.warn(f"No cavity is proposed from {file.path.name}: {reason}.")
        return cut
    if not file.is_mask:
        return _from_table(brain, file)
    cut = PlacedResection(file, "mask")
    return with_mask(brain, cut, masks.place_mask(scans, file, brain.anatomy, cut.remarks))


def with_mask(
    brain: ParcellatedAnatomy, cut: PlacedResection, placed: PlacedMask
) -> PlacedResection:
    """Add a mask to `cut`, with what it takes of the cortex, the deep structures and AAL."""
    cut.placed = placed
    anatomy = brain.anatomy
    if brain.cortical_specs or anatomy.has_surfaces:
        cut.removed_mm3 = brain.ribbon.removed_mm3(placed.mask.moved(anatomy.scanner_to_surface))
    if anatomy.no_aseg:
        cut.remarks.warn(f"The hippocampus and amygdala are n/a, as {anatomy.no_aseg}.")
    if aseg := anatomy.aseg:
        for name, codes in STRUCTURES.items():
            sides = [transform(aseg.affine, np.argwhere(aseg.data == code)) for code in codes]
            if all(map(len, sides)):
                shares = [float(placed.mask.sample(points).mean()) for points in sides]
                cut.structures[name] = max(shares)
    if AAL in brain.specs:
        points, region = brain.aal.voxels
        to_scanner = np.linalg.inv(anatomy.scanner_to_surface) @ anatomy.mni305_to_surface
        taken = placed.mask.sample(transform(to_scanner, points), 0)
        fractions = np.bincount(region, taken) / np.bincount(region)
        cut.listed[AAL] = pd.Series(fractions, brain.aal.regions)
    return cut


def _from_table(brain: ParcellatedAnatomy, file: ResectionFile) -> PlacedResection:
    path = file.path
    fractions, structures = split_structures(read_resected(path))
    cut = PlacedResection(file, "table", structures=structures)
    if AAL in brain.specs and len(fractions) and set(fractions.index) <= set(brain.aal.regions):
        cut.listed[AAL] = fractions.reindex(brain.aal.regions, fill_value=0.0)
        return cut
    atlas = _atlas_of(brain, fractions, path, cut.remarks)
    cut.listed[atlas.name] = fractions.reindex(atlas.regions, fill_value=0.0)
    share = np.r_[0, cut.listed[atlas.name]][brain.column_labels(atlas) + 1]
    cut.removed_mm3 = share * brain.ribbon.volumes_mm3.sum(axis=0)
    if exact := read_vertices(path):
        whole = cut.listed[atlas.name].mask(pd.Index(atlas.regions).isin(list(exact)), 0)
        cut.vertex_shares = np.r_[whole, 0][atlas.source_labels(brain.anatomy.sources)]
        for own in exact.values():
            cut.vertex_shares[list(own)] = list(own.values())
    return cut


def _atlas_of(
    brain: ParcellatedAnatomy, fractions: pd.Series, path: Path, remarks: Remarks
) -> Atlas:
    """The atlas of a table's names. The finer Lausanne scales reuse each other's names."""
    asked = {spec.name: brain.atlas(spec.name) for spec in brain.cortical_specs}
    every = asked | {name: bundled(name) for name in BUNDLED if name not in asked}
    if stated := entities(path).get("atlas"):
        if stated not in every:
            fault = f"is for the atlas {stated}, which this run does not have"
            raise DataError(fault, "Add it to --atlas", path)
        every = {stated: every[stated]}
    given = set(fractions.index)
    possible = [name for name, atlas in every.items() if given <= set(atlas.regions)]
    fitting = [name for name in possible if name in asked] or possible
    if len(fitting) > 1:
        raise DataError(
            f"its regions fit {listing(fitting)}", "Put atlas-NAME in the file's name", path
        )
    if fitting:
        if others := [name for name in possible if name not in fitting]:
            remarks.warn(
                f"{path.name} is read as {fitting[0]}, but its names mean other places "
                f"in {listing(others)}. Put atlas-NAME in the file's name."
            )
        return every[fitting[0]]
    nearest = max(every.values(), key=lambda atlas: len(given & set(atlas.regions)))
    unknown = [name for name in fractions.index if name not in nearest.regions]
    remedy = suggestion(unknown[0], nearest.regions)
    raise DataError(f"{nearest.name} has no region {listing(unknown)}", remedy, path)


def fraction_table(
    brain: ParcellatedAnatomy, cut: PlacedResection, name: str
) -> pd.DataFrame | None:
    """Each region's resected share, or None if the resection cannot be carried to this atlas."""
    distances: np.ndarray | float = np.nan
    if name == AAL:
        if AAL not in cut.listed:
            return None
        scale = brain.aal.labels.voxel_mm3 * abs(np.linalg.det(brain.anatomy.mni305_to_surface))
        regions = brain.aal.regions
        volumes = np.bincount(brain.aal.voxels[1]) * scale
        fractions = cut.listed[AAL].to_numpy()
    elif cut.removed_mm3 is None:
        return None
    else:
        atlas = brain.atlas(name)
        regions = atlas.regions
        labels = brain.column_labels(atlas)
        columns = brain.ribbon.volumes_mm3.sum(axis=0)
        volumes = by_region(columns, labels, len(regions))
        removed = by_region(cut.removed_mm3, labels, len(regions))
        measured = np.minimum(removed / np.where(volumes > 0, volumes, np.nan), 1)
        fractions = np.asarray(cut.listed.get(name, measured))
        taken = cut.removed_mm3 > (0 if cut.placed else 0.1) * columns
        if taken.any():
            distances = brain.ribbon.distances_mm(taken, labels, len(regions)).round(1)
    table = {
        "region": regions,
        "volume_mm3": volumes.round(1),
        "resected_fraction": fractions,
        "status": status_of(fractions),
        "distance_mm": distances,
    }
    return pd.DataFrame(table)


def at_sources(brain: ParcellatedAnatomy, cut: PlacedResection) -> np.ndarray | None:
    """The resected share of each coarse source's cortex, and its distance in mm, as (2, n).

    The distance is to the nearest searched source of which half or more is taken, and NaN if there
    is none. The report's planner has the same definition.
    """
    if cut.removed_mm3 is None or not cut.removed_mm3.any():
        return None
    sources, coarse = brain.anatomy.sources, coarse_sources()
    by_column = cut.removed_mm3 / np.maximum(brain.ribbon.volumes_mm3.sum(axis=0), 1e-9)
    left, right = sources.vertices
    shares = by_column[np.r_[left, len(brain.ribbon.standard[0]) + right]]
    if cut.vertex_shares is not None:
        shares = cut.vertex_shares
    shares = shares[coarse].round(2)
    places = sources.positions_mm[coarse]
    taken = places[(shares >= TAKEN_FROM) & np.isin(coarse, grid().vertices)]
    distances = KDTree(taken).query(places)[0] if len(taken) else np.full(len(coarse), np.nan)
    return np.array([shares, distances.round(1)])


def extent(brain: ParcellatedAnatomy, cut: PlacedResection) -> Extent:
    """Measure the volume, and find the side and lobe that lose the most."""
    taken = cut.listed.get(AAL, pd.Series(dtype=float))
    if cut.removed_mm3 is not None:
        atlas = bundled(DEFAULT_ATLAS)
        removed = by_region(cut.removed_mm3, brain.column_labels(atlas), len(atlas.regions))
        taken = pd.Series(removed, atlas.regions)
    mask = cut.placed.mask if cut.placed else None
    return Extent(
        space=cut.placed.space if cut.placed else None,
        volume_ml=mask.data.sum(dtype=float) * mask.voxel_mm3 / 1000 if mask else None,
        cortex_ml=None if cut.removed_mm3 is None else taken.sum() / 1000,
        side=str(taken.groupby(side_of).sum().idxmax()) if taken.any() else None,
        lobe=str(taken.groupby(lobe_of).sum().idxmax()) if taken.any() else None,
        hippocampus=cut.structures.get("hippocampus"),
        amygdala=cut.structures.get("amygdala"),
    )
