"""Write what is mapped to a person's anatomy: the template's registration, and each atlas."""

from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp import threads
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.ribbon import by_region
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.anatomy.template_fit import TemplateFit
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.steps import Ledger, Step, StepOutput
from megabnapp.records import AnatomyProvenance, Method, RegionsRecord, RegistrationRecord
from megabnapp.workflows.participant import pictures
from megabnapp.workflows.participant.person import Person


def known_fit(manifest: Path, step: Step) -> TemplateFit | None:
    """The stored registration, if its step is up to date."""
    if not Ledger(manifest).is_current(step):
        return None
    found = Manifest(manifest).facts(step.key, RegistrationRecord)
    return TemplateFit(np.array(found.mni305_to_image), found.fit)


def write_registration(folder: Path, person: Person, brain: ParcellatedAnatomy) -> StepOutput:
    """Record the affine and its fit, and write slices of the T1 with the registered cortex."""
    anatomy = brain.anatomy
    assert isinstance(anatomy, T1wAnatomy)
    cortex = brain.painted(np.ones(len(brain.ribbon.white_mm), np.uint8))
    through = np.linalg.inv(anatomy.scanner_to_surface) @ [32, -15, 5, 1]
    path = folder / f"{person.id}_desc-cortex_picture.npz"
    store.write_arrays(path, pictures.planes(anatomy, cortex, centre=through[:3]))
    found = anatomy.registration
    return StepOutput([path], [RegistrationRecord(anatomy.name, found.affine.tolist(), found.fit)])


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

    def write_surface(number: int) -> Path:
        side, own = "LR"[number], halves[number][: len(anatomy.cortex[number].white_mm)]
        stem = f"{person.id}_hemi-{side}{anatomy.space('fsaverage5')}_atlas-{name}"
        path = folder / f"{stem}_dseg.label.gii"
        return files.write_surface_labels(path, own, side, atlas.regions)

    written += threads.each(write_surface, range(2))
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
