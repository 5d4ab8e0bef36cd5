"""A sample from ``--table``, the regional values of other software."""

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.atlas_files import bundled, read_atlas
from megabnapp.anatomy.atlas_names import BUNDLED, CUSTOM, cortical_atlases
from megabnapp.cohort.gather import as_resection
from megabnapp.cohort.model import Cohort, Resection, Sample
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import resected_fractions
from megabnapp.errors import DataError, listing, suggestion
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.resection_files import PERFORMED, ResectionFile, find_resections
from megabnapp.io.tables.regional import RegionalTable, read_resected, split_structures
from megabnapp.records import ResectionRecord
from megabnapp.settings import Settings
from megabnapp.stats.norms import Values

MIN_COVERED = 0.9  # of an atlas's regions, for a table to be taken as that atlas


def table_sample(cohort: Cohort, analysis: str, table: RegionalTable) -> Sample:
    """Lay out the cohort's rows as a sample for the analysis of this name."""
    settings = cohort.settings
    frame = table.frame[table.frame["participant_id"].isin(cohort.groups.index)]
    cortex = split_structures(pd.Series(0, frame["region"].unique()))[0].index
    if len(deep := frame["region"][~frame["region"].isin(cortex)].unique()):
        cohort.warn(
            f"The maps and markers are of the cortex, so the values of {listing(deep)} are not "
            "scored. A hippocampus's resected_fraction still sets its patient apart."
        )
    values = Values.of(frame[frame["region"].isin(cortex)], table.bands)
    atlas = _atlas(settings, values.regions)
    sample = Sample(Key(analysis, atlas.name if atlas else CUSTOM), values, table.scored)
    if atlas is None:
        cohort.warn(
            "The table's regions are not those of a bundled atlas, so there are no clusters. Name "
            "theirs with --atlas NAME=PATH."
        )
    else:
        renumbered = np.r_[pd.Index(values.regions).get_indexer(atlas.regions), -1]
        sample.labels = renumbered[atlas.template_labels()]
    by_region = frame.drop_duplicates(["participant_id", "region"]).set_index("region")
    for person, own in by_region.groupby("participant_id"):
        listed = own.get("resected_fraction")
        own = own.reindex(values.regions)
        found = []
        if "implanted" in own and own["implanted"].notna().any():
            sample.implanted[person] = own["implanted"].to_numpy()
        if "resected_fraction" in own and own["resected_fraction"].notna().any():
            fractions = own["resected_fraction"]
            taken = split_structures(listed)[1].get("hippocampus", np.nan)
            found.append(Resection(PERFORMED, "table", fractions.to_numpy(), hippocampus=taken))
            if fractions.isna().any():
                cohort.warn(
                    f"{person} has {fractions.isna().sum()} regions without a resected_fraction, "
                    "which count as unknown."
                )
        sample.resections[person] = found + _listed(cohort, person, sample, bool(found))
    return sample


def _atlas(settings: Settings, regions: tuple[str, ...]) -> Atlas | None:
    if not settings.atlas:
        fitting = (one for one in map(bundled, BUNDLED) if set(regions) <= set(one.regions))
        return next((one for one in fitting if _covers(regions, one)), None)
    specs = cortical_atlases(settings.atlas)
    atlas = read_atlas(specs[0])
    unknown = [region for region in regions if region not in atlas.regions]
    if unknown or len(specs) > 1:
        raise DataError(
            f"has regions that {atlas.name} lacks: {listing(unknown, 5)}"
            if unknown
            else "is in one atlas, and --atlas names several",
            "Name the table's own atlas, or leave --atlas out",
            settings.table,
        )
    if not _covers(regions, atlas):
        raise DataError(
            f"has {len(regions)} regions and {atlas.name} has {len(atlas.regions)}, so the same "
            "names may mean other places",
            "Name the table's own atlas and scale, or leave --atlas out",
            settings.table,
        )
    return atlas


def _covers(regions: tuple[str, ...], atlas: Atlas) -> bool:
    return len(regions) >= MIN_COVERED * len(atlas.regions)


def _measured(anatomy: Manifest, sample: Sample, file: ResectionFile) -> Resection | None:
    """What the participant level has made of this very file, in the table's atlas."""
    table = resected_fractions(anatomy, file.name, sample.atlas)
    if table is None:
        return None
    record = anatomy.facts(Key("resection", file.name), ResectionRecord)
    is_same_file = record.checksum == file.checksum()
    return as_resection(file.name, record, table, sample) if is_same_file else None


def _listed(cohort: Cohort, person: str, sample: Sample, has_performed: bool) -> list[Resection]:
    """Tables of regions in the resection folder, such as plans from a report."""
    found = []
    settings, regions = cohort.settings, sample.values.regions
    surgery = find_resections(settings.resections, person.removeprefix("sub-"))
    for error in surgery.refused.values():
        message = cohort.fail(f"{person} resection", error)
        cohort.warn(message)
        cohort.warn(message, person)
    for file in surgery.files:
        if file.is_mask or entities(file.path).get("atlas", sample.atlas) != sample.atlas:
            wanted = not (has_performed and file.name == PERFORMED)
            if wanted and (measured := _measured(cohort.anatomy(person), sample, file)):
                found.append(measured)
                continue
            why = "--table gives the resection"
            if wanted:
                why = f"the participant level has not measured it as it is, in {sample.atlas}"
            cohort.warn(f"{file.path.name} is not used, as {why}.")
            continue
        if has_performed and file.name == PERFORMED:
            raise DataError(
                "gives the performed resection, and so does --table",
                "Keep one, or name this one with desc-NAME",
                file.path,
            )
        fractions, structures = split_structures(read_resected(file.path))
        if unknown := [region for region in fractions.index if region not in regions]:
            raise DataError(
                f"--table has no region {listing(unknown)}",
                suggestion(unknown[0], regions),
                file.path,
            )
        shares = fractions.reindex(regions, fill_value=0.0).to_numpy()
        deep = structures.get("hippocampus", np.nan)
        found.append(Resection(file.name, "table", shares, hippocampus=deep))
    return found
