"""Write an atlas on a person's T1 and surfaces, with each region's size."""

from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.ribbon import by_region
from megabnapp.derivatives import files, paths
from megabnapp.derivatives.steps import StepOutput
from megabnapp.records import AnatomyProvenance, Method, RegionsRecord
from megabnapp.workflows.participant.person import Person


def write_atlas(folder: Path, person: Person, brain: ParcellatedAnatomy, name: str) -> StepOutput:
    """Write the atlas as a volume, as surface labels and as a table."""
    anatomy = brain.anatomy
    atlas = brain.atlas(name)
    labels = brain.column_labels(atlas)
    n_regions = len(atlas.regions)
    stem = f"{person.id}{anatomy.space('MNI305')}_atlas-{name}"

    image = brain.painted((labels + 1).astype(np.uint8 if n_regions < 256 else np.int16))
    written = [files.write_volume(folder / f"{stem}_dseg.nii.gz", image, not anatomy.is_own)]
    sizes = {
        "index": np.arange(1, n_regions + 1),
        "name": atlas.regions,
        "area_mm2": by_region(brain.ribbon.areas_mm2, labels, n_regions),
        "volume_mm3": by_region(brain.ribbon.volumes_mm3.sum(axis=0), labels, n_regions),
    }
    source = provenance(person, brain, [], {"atlas": brain.identity(name)})
    written += files.write_table(folder / f"{stem}_dseg.tsv", pd.DataFrame(sizes), [source], 6)

    halves = np.split(labels + 1, [len(brain.ribbon.standard[0])])
    for side, half, hemisphere in zip("LR", halves, anatomy.cortex, strict=True):
        stem = f"{person.id}_hemi-{side}{anatomy.space('fsaverage5')}_atlas-{name}"
        own = half[: len(hemisphere.white_mm)]
        path = folder / f"{stem}_dseg.label.gii"
        written.append(files.write_surface_labels(path, own, side, atlas.regions))
    files.describe_atlas(person.settings.output_dir, name, n_regions)
    if name in BUNDLED:
        return StepOutput(written)
    drawn = " ".join(map(str, atlas.source_labels(anatomy.sources)))
    return StepOutput(written, [RegionsRecord(template_labels=drawn)])


def provenance(
    person: Person, brain: ParcellatedAnatomy, sources: list[str], settings: Method
) -> AnatomyProvenance:
    """Say where a result on the anatomy comes from."""
    simulated = paths.is_simulated(person.settings.bids_dir)
    return AnatomyProvenance(sources, brain.anatomy.name, settings, simulated)
