"""The template's registration to a T1, kept so that it is made once and can be looked at."""

from pathlib import Path

import numpy as np

from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.anatomy.template_fit import TemplateFit
from megabnapp.derivatives import store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.steps import Ledger, Step, StepOutput
from megabnapp.records import RegistrationRecord
from megabnapp.workflows.participant import pictures
from megabnapp.workflows.participant.person import Person


def known_fit(manifest: Path, step: Step) -> TemplateFit | None:
    """The fit that an earlier run of this very step has listed."""
    if not Ledger(manifest).is_current(step):
        return None
    found = Manifest(manifest).facts(step.key, RegistrationRecord)
    return TemplateFit(np.array(found.mni305_to_image), found.fit)


def write_registration(folder: Path, person: Person, brain: ParcellatedAnatomy) -> StepOutput:
    """List the affine and its fit, and write planes of the T1 with the carried cortex."""
    anatomy = brain.anatomy
    assert isinstance(anatomy, T1wAnatomy)
    cortex = brain.painted(np.ones(len(brain.ribbon.white_mm), np.uint8))
    through = np.linalg.inv(anatomy.scanner_to_surface) @ [32, -15, 5, 1]
    path = folder / f"{person.id}_desc-cortex_picture.npz"
    planes = pictures.planes(anatomy, cortex, centre=through[:3])
    store.write_arrays(path, planes)
    found = anatomy.registration
    return StepOutput([path], [RegistrationRecord(anatomy.name, found.affine.tolist(), found.fit)])
