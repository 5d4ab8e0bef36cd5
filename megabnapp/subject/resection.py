"""Measure a person's regions, and how much of each a resection takes."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.lobes import lobe_of, side_of
from megabnapp.anatomy.ribbon import by_region
from megabnapp.dataset import names
from megabnapp.dataset.atlas_names import AAL, BUNDLED, DEFAULT_ATLAS
from megabnapp.dataset.atlases import bundled
from megabnapp.dataset.freesurfer import FreeSurfer
from megabnapp.dataset.locations import PERFORMED, ResectionFile, plan_label
from megabnapp.dataset.regional import read_resected, split_structures
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import DataError, listing, suggestion
from megabnapp.remarks import Remarks
from megabnapp.stats.resected import status_of
from megabnapp.subject import masks
from megabnapp.subject.brain import Brain
from megabnapp.subject.masks import PlacedMask

STRUCTURES = {"hippocampus": (17, 53), "amygdala": (18, 54)}  # FreeSurfer's left and right labels

log = logging.getLogger("megabnapp")


@dataclass
class Cut:
    """One resection: the volume taken from each ribbon column, and fractions known by name."""

    origin: str
    placed: PlacedMask | None = None
    removed_mm3: np.ndarray | None = None
    listed: dict[str, pd.Series] = field(default_factory=dict)
    structures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def write_atlas(brain: Brain, name: str, manifest: Manifest, digest: str) -> None:
    """The atlas on the person's T1 and surfaces, with each region's size."""
    person, anatomy, atlas = brain.person, brain.anatomy, brain.atlas(name)
    labels, own = brain.column_labels(atlas), anatomy.folder is not None
    stem = f"{person.id}{'' if own else '_space-MNI305'}_atlas-{name}"
    image = Volume(
        np.r_[0, labels + 1].astype(np.uint8 if len(atlas.regions) < 256 else np.int16)[
            brain.voxel_columns
        ],
        anatomy.grid.affine,
    )
    written = [files.write_volume(manifest.path.with_name(f"{stem}_dseg.nii.gz"), image, not own)]
    table = pd.DataFrame(
        {
            "index": np.arange(1, len(atlas.regions) + 1),
            "name": atlas.regions,
            "area_mm2": by_region(brain.ribbon.areas_mm2, labels, len(atlas.regions)),
            "volume_mm3": by_region(
                brain.ribbon.volumes_mm3.sum(axis=0), labels, len(atlas.regions)
            ),
        }
    )
    written += files.write_table(
        manifest.path.with_name(f"{stem}_dseg.tsv"),
        table,
        _facts(brain, [], {"atlas": brain.identity(name)}),
        6,
    )
    space = "" if own else "_space-fsaverage5"
    halves = np.split(labels + 1, [len(brain.ribbon.own[0])])
    for side, half, hemisphere in zip("LR", halves, anatomy.cortex, strict=True):
        path = manifest.path.with_name(
            f"{person.id}_hemi-{side}{space}_atlas-{name}_dseg.label.gii"
        )
        written.append(
            files.write_surface_values(path, half[: len(hemisphere.white_mm)], side, atlas.regions)
        )
    files.describe_atlas(person.settings.output_dir, name, len(atlas.regions))
    drawn = (
        {}
        if name in BUNDLED
        else {"TemplateLabels": " ".join(map(str, atlas.source_labels(brain.sources)))}
    )
    manifest.add(f"atlas/{name}", digest, written, **drawn)


def write_resection(
    brain: Brain,
    file: ResectionFile,
    proposed: bool,
    manifest: Manifest,
    source: str,
    todo: dict[str, str],
) -> None:
    """A resection's summary and its table for each atlas in `todo`. A `proposed` file is a T1w."""
    person, key = brain.person, f"resection/{file.name}"
    remarks = Remarks()
    if proposed:
        placed, reason = masks.propose_mask(person, file.path, brain.anatomy)
        if placed is None:
            warning = f"No cavity is proposed from {file.path.name}: {reason}."
            log.warning(f"{person.id}: {warning}")
            manifest.add(key, source, [], Source=source, Origin="none", Warnings=[warning])
            return
    else:
        placed = masks.place_mask(person, file, brain.anatomy, remarks) if file.is_mask else None
    cut = (
        _from_table(brain, file.path)
        if placed is None
        else _from_mask(brain, placed, "unreviewed" if proposed else "mask")
    )
    desc = "" if file.name == PERFORMED else f"_desc-{plan_label(file.name)}"
    summary, warnings = _summary(brain, cut), remarks.warnings + cut.warnings
    if placed and file.name == PERFORMED:
        placed = masks.with_later_image(person, placed, brain.anatomy, warnings)
    if proposed:
        warnings.append(
            "The resection is an unreviewed proposal. Check it, then copy it into the resection "
            "folder."
        )
    if summary["cortex_ml"] == 0:
        warnings.append(f"{file.path.name} covers no cortex, so its markers are n/a.")
    facts = _facts(
        brain, [file.path.name], {"postop_registration": person.settings.postop_registration}
    )
    facts |= {"Resection": file.name, "Origin": cut.origin, "Summary": summary}
    for atlas, digest in todo.items():
        table = _table(brain, cut, atlas)
        written = []
        if table is None:
            warnings.append(
                f"The regions of {file.path.name} cannot be carried to {atlas}; a mask can."
            )
        else:
            path = manifest.path.with_name(f"{person.id}_atlas-{atlas}{desc}_resection.tsv")
            written = files.write_table(path, table.assign(origin=cut.origin), facts)
        manifest.add(f"{key}/{atlas}", digest, written, Source=source)
    written = _write_mask(brain, placed, manifest.path.parent, desc, facts) if placed else []
    manifest.add(
        key,
        source,
        written,
        Source=source,
        File=file.path.name,
        Checksum=file.checksum(),
        Origin=cut.origin,
        Summary=summary,
        Warnings=warnings,
    )
    for warning in warnings:
        log.warning(f"{person.id}: {warning}")


def _from_mask(brain: Brain, placed: PlacedMask, origin: str) -> Cut:
    anatomy, cut = brain.anatomy, Cut(origin, placed)
    if _has_cortex(brain):
        cut.removed_mm3 = brain.ribbon.removed_mm3(placed.mask.moved(anatomy.scanner_to_surface))
    if isinstance(anatomy, FreeSurfer) and (aseg := anatomy.aseg):
        for name, codes in STRUCTURES.items():
            sides = [transform(aseg.affine, np.argwhere(aseg.data == code)) for code in codes]
            if all(map(len, sides)):
                cut.structures[name] = max(
                    float(placed.mask.sample(points).mean()) for points in sides
                )
    if brain.person.aal:
        points, region = brain.aal.voxels
        taken = placed.mask.sample(
            transform(
                np.linalg.inv(anatomy.scanner_to_surface) @ anatomy.mni305_to_surface, points
            ),
            0,
        )
        cut.listed[AAL] = pd.Series(
            np.bincount(region, taken) / np.bincount(region), brain.aal.regions
        )
    return cut


def _from_table(brain: Brain, path: Path) -> Cut:
    fractions, structures = split_structures(read_resected(path))
    cut = Cut("table", structures=structures)
    if brain.person.aal and len(fractions) and set(fractions.index) <= set(brain.aal.regions):
        cut.listed[AAL] = fractions.reindex(brain.aal.regions, fill_value=0.0)
        return cut
    atlas = _atlas_of(brain, fractions, path, cut.warnings)
    cut.listed[atlas.name] = fractions.reindex(atlas.regions, fill_value=0.0)
    share = np.r_[0, cut.listed[atlas.name]][brain.column_labels(atlas) + 1]
    cut.removed_mm3 = share * brain.ribbon.volumes_mm3.sum(axis=0)
    return cut


def _atlas_of(brain: Brain, fractions: pd.Series, path: Path, warnings: list[str]) -> Atlas:
    """The atlas of a table's names. The finer Lausanne scales reuse each other's names."""
    asked = [brain.atlas(spec.name) for spec in brain.person.atlases]
    every = asked + [
        bundled(name) for name in BUNDLED if name not in {atlas.name for atlas in asked}
    ]
    stated = names.entities(path).get("atlas")
    if stated:
        asked = every = [atlas for atlas in every if atlas.name == stated]
        if not every:
            raise DataError(
                f"is for the atlas {stated}, which this run does not have",
                "Add it to --atlas",
                path,
            )
    for candidates in (asked, every):
        fitting = [atlas for atlas in candidates if set(fractions.index) <= set(atlas.regions)]
        if len(fitting) > 1:
            raise DataError(
                f"its regions fit {listing(a.name for a in fitting)}",
                "Put atlas-NAME in the file's name",
                path,
            )
        if fitting:
            others = [
                a.name
                for a in every
                if a is not fitting[0] and set(fractions.index) <= set(a.regions)
            ]
            if others:
                warnings.append(
                    f"{path.name} is read as {fitting[0].name}, but its names mean other places "
                    f"in {listing(others)}. Put atlas-NAME in the file's name."
                )
            return fitting[0]
    nearest = max(every, key=lambda atlas: len(set(fractions.index) & set(atlas.regions)))
    unknown = [name for name in fractions.index if name not in nearest.regions]
    raise DataError(
        f"{nearest.name} has no region {listing(unknown)}",
        suggestion(unknown[0], nearest.regions),
        path,
    )


def _table(brain: Brain, cut: Cut, name: str) -> pd.DataFrame | None:
    if name == AAL:
        if AAL not in cut.listed:
            return None
        scale = brain.aal.labels.voxel_mm3 * abs(np.linalg.det(brain.anatomy.mni305_to_surface))
        regions, volumes, distances = (
            brain.aal.regions,
            np.bincount(brain.aal.voxels[1]) * scale,
            None,
        )
        fractions = cut.listed[AAL].to_numpy()
    elif cut.removed_mm3 is None:
        return None
    else:
        atlas = brain.atlas(name)
        regions, labels = atlas.regions, brain.column_labels(atlas)
        columns = brain.ribbon.volumes_mm3.sum(axis=0)
        volumes = by_region(columns, labels, len(regions))
        fractions = (
            cut.listed[name].to_numpy()
            if name in cut.listed
            else np.minimum(
                by_region(cut.removed_mm3, labels, len(regions))
                / np.where(volumes > 0, volumes, np.nan),
                1,
            )
        )
        taken = cut.removed_mm3 > (0 if cut.placed else 0.1) * columns
        distances = (
            brain.ribbon.distances_mm(taken, labels, len(regions)).round(1) if taken.any() else None
        )
    table = {
        "region": regions,
        "volume_mm3": volumes.round(1),
        "resected_fraction": fractions,
        "status": status_of(fractions),
    }
    return pd.DataFrame(table).assign(distance_mm=np.nan if distances is None else distances)


def _summary(brain: Brain, cut: Cut) -> dict[str, Any]:
    """Volume, and the side and lobe that lose the most."""
    taken = cut.listed.get(AAL, pd.Series(dtype=float))
    if cut.removed_mm3 is not None:
        atlas = bundled(DEFAULT_ATLAS)
        taken = pd.Series(
            by_region(cut.removed_mm3, brain.column_labels(atlas), len(atlas.regions)),
            atlas.regions,
        )
    mask = cut.placed.mask if cut.placed else None
    return {
        "space": cut.placed and cut.placed.space,
        "volume_ml": mask and mask.data.sum(dtype=float) * mask.voxel_mm3 / 1000,
        "cortex_ml": None if cut.removed_mm3 is None else taken.sum() / 1000,
        "side": taken.groupby(side_of).sum().idxmax() if taken.any() else None,
        "lobe": taken.groupby(lobe_of).sum().idxmax() if taken.any() else None,
        **{name: cut.structures.get(name) for name in STRUCTURES},
    }


def _write_mask(
    brain: Brain, placed: PlacedMask, folder: Path, desc: str, facts: dict[str, Any]
) -> list[Path]:
    own = brain.anatomy.folder is not None
    path = (
        folder
        / f"{brain.person.id}{'' if own else '_space-MNI305'}_label-resection{desc}_mask.nii.gz"
    )
    planes = folder / f"{brain.person.id}{desc}_slices.npz"
    with store.atomic(planes) as partial:
        np.savez_compressed(
            partial, allow_pickle=False, **masks.slices(placed, brain.anatomy.grid if own else None)
        )
    return [
        files.write_volume(path, masks.on_grid(placed.mask, brain.anatomy.grid), not own),
        store.write_record(
            files.sidecar_of(path),
            facts | {"Type": "ROI", "SpatialReference": "orig" if own else "MNI305"},
        ),
        planes,
    ]


def _has_cortex(brain: Brain) -> bool:
    return (
        bool(brain.person.atlases)
        or not isinstance(brain.anatomy, FreeSurfer)
        or brain.anatomy.has_surfaces
    )


def _facts(brain: Brain, sources: list[str], settings: dict[str, Any]) -> dict[str, Any]:
    folder = brain.anatomy.folder
    return {
        "Sources": sources,
        "Anatomy": folder.name if folder else "fsaverage",
        "Settings": settings,
        "Simulated": paths.is_simulated(brain.person.settings.bids_dir),
    }
