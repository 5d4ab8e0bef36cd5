"""What the validations share: heads to plant foci in, and a way to the scan without its files."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from megabnapp import cli
from megabnapp.analyses import focus
from megabnapp.analyses.focus.cohort import PersonMap
from megabnapp.analyses.focus.measure import peak_table, scan_cortex
from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_names import DEFAULT_ATLAS
from megabnapp.anatomy.boundaries import depth_inside, envelope
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.io.bids.anatomy_files import find_anatomy
from megabnapp.io.bids.inputs import find_inputs
from megabnapp.participant.batch import find_people
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.pipeline import prepare
from megabnapp.sensors.operators import sensor_picks
from megabnapp.simulation.head import Head
from megabnapp.sources.search_grid import grid


class SolvedHead(Head):
    """A head whose fields are all computed at once, as many foci are planted in it."""

    def field(self, sources: np.ndarray) -> np.ndarray:
        if "all" not in self._fields:
            self._fields["all"] = super().field(np.arange(len(self.sources.positions_mm)))
        return self._fields["all"][:, sources]

    @property
    def mni_mm(self) -> np.ndarray:
        return transform(np.linalg.inv(self.mni305_to_surface), self.sources.positions_mm)

    def places(self, kind: str) -> np.ndarray:
        """The cortical sources that are ``lateral``, ``medial`` or ``deep``."""
        lateral = np.abs(self.mni_mm[self.background, 0]) > 20
        depth = depth_inside(self.inner_skull, self.sources.positions_mm[self.background])
        return self.background[{"lateral": lateral, "medial": ~lateral, "deep": depth > 30}[kind]]


def solved(head: Head) -> SolvedHead:
    return SolvedHead(head.info, head.cortex, head.inner_skull, head.mni305_to_surface)


def real_recording(data: Path) -> tuple[mne.io.BaseRaw, SolvedHead]:
    """The recording, and the template's cortex in that person's skull at their true position.

    Its fields are from a boundary element model of the true skull, which the analysis lacks.
    """
    path = next(data.glob("real-bids/sub-neuromag/meg/*_meg.fif"))
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    anatomy = FreeSurfer(data / "freesurfer" / "sample")
    to_surface = anatomy.mni305_to_surface
    cortex = tuple(hemisphere.moved(to_surface) for hemisphere in template.cortex())
    points = [anatomy.inner_skull.vertices, *(hemisphere.pial_mm for hemisphere in cortex)]
    info = mne.pick_info(raw.info, sensor_picks(raw.info))
    info["bads"] = []
    head = SolvedHead(info, cortex, envelope(np.vstack(points), 1), to_surface)
    to_mri = mne.read_trans(anatomy.folder / "sample-trans.fif", verbose="error")["trans"]
    head.__dict__["to_head"] = np.linalg.inv(to_mri) @ np.diag([1e-3, 1e-3, 1e-3, 1])
    marks = np.array([point["r"] for point in raw.info["dig"][:3]])
    head.__dict__["fiducials_mm"] = transform(np.linalg.inv(head.to_head), marks)
    return raw, head


def prepared_from(root: Path, *flags: str) -> CleanedRecording:
    """Read, coregister and clean the one recording of a dataset."""
    settings = cli.parse([str(root), str(root.parent / "out"), "participant", *flags])
    (person,), _ = find_people(settings)
    brain = ParcellatedAnatomy(person, find_anatomy(settings, person.label).open())
    inputs = find_inputs(settings, person.chosen[0], person.files, person.images)
    return prepare(inputs, brain, [focus.ANALYSIS.need(settings)])


def scanned(prepared: CleanedRecording) -> tuple[PersonMap, pd.DataFrame]:
    """The scan's map and its table of peaks, without the files."""
    found = scan_cortex(prepared)
    table = peak_table(prepared, found, DEFAULT_ATLAS)
    allowed = grid().away_from(
        found.scores.contrast.max(axis=0), [peak.source for peak in found.peaks if peak.is_outside]
    )
    return PersonMap(found.scores.contrast, allowed), table
