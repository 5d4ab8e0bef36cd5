"""A cleaned recording's head as MNE's BEM and Forward. A template is scaled as it was fitted."""

import tempfile
from pathlib import Path

import mne
import numpy as np

from megabnapp.anatomy import template
from megabnapp.anatomy.geometry import Mesh
from megabnapp.coregistration.electrodes import shells_of
from megabnapp.forward.bem import solve_bem
from megabnapp.forward.shells import Shells
from megabnapp.preprocessing.cleaned import CleanedRecording


def as_bem(recording: CleanedRecording) -> mne.bem.ConductorModel:
    """In the MRI's frame: the three shells of EEG, or for MEG the innermost of such shells."""
    anatomy, scale = recording.anatomy, recording.placement.fit.scale
    if recording.sensors.are_electrodes:
        shells: Shells = shells_of(anatomy, recording.options.skull_conductivity)
        layers = (Mesh(one.vertices * scale, one.faces) for one in shells.surfaces)
        return solve_bem(*layers, conductivities=shells.conductivities)
    skull = anatomy.inner_skull
    return solve_bem(Mesh(skull.vertices * scale / 1000, skull.faces))


def source_space(recording: CleanedRecording) -> mne.SourceSpaces:
    """The person's white surface at fsaverage5's vertices, numbered as fsaverage's are."""
    sources = recording.anatomy.sources.scaled(recording.placement.fit.scale)
    halves = np.split(sources.positions_mm, 2)
    with tempfile.TemporaryDirectory() as subjects:  # MNE takes surfaces only from files
        folder = Path(subjects, "fsaverage/surf")
        folder.mkdir(parents=True)
        for side, places_mm, standard in zip(("lh", "rh"), halves, template.cortex(), strict=True):
            mne.write_surface(folder / f"{side}.white", places_mm, standard.faces)
        space = mne.setup_source_space("fsaverage", "all", subjects_dir=subjects, add_dist=False)
    for half, normals in zip(space, np.split(sources.normals, 2), strict=True):
        half["nn"] = normals.astype(float)
    return space
