"""One person's anatomy and atlases, each part made once and shared by every step."""

from functools import cached_property
from pathlib import Path

import numpy as np

from megabnapp.anatomy.atlas import Atlas, VolumeAtlas
from megabnapp.anatomy.cortex import Sources
from megabnapp.anatomy.ribbon import Ribbon, make_ribbon
from megabnapp.dataset import template
from megabnapp.dataset.atlas_names import AAL
from megabnapp.dataset.atlases import read_aal, read_atlas
from megabnapp.dataset.freesurfer import Anatomy, FreeSurfer, Template
from megabnapp.subject.plan import Person


class Brain:
    def __init__(self, person: Person, freesurfer: Path | None) -> None:
        self.person = person
        self.anatomy: Anatomy = FreeSurfer(freesurfer) if freesurfer else Template()
        self._atlases: dict[str, Atlas] = {}
        self._labels: dict[str, np.ndarray] = {}

    @cached_property
    def sources(self) -> Sources:
        return self.anatomy.sources

    @cached_property
    def ribbon(self) -> Ribbon:
        return make_ribbon(self.anatomy.cortex, template.sphere())

    @cached_property
    def voxel_columns(self) -> np.ndarray:
        grid = self.anatomy.grid.moved(self.anatomy.scanner_to_surface)
        return np.asfortranarray(self.ribbon.voxel_columns(grid))  # as NIfTI stores it

    @cached_property
    def aal(self) -> VolumeAtlas:
        assert self.person.aal is not None
        return read_aal(self.person.aal.files[0])

    def atlas(self, name: str) -> Atlas:
        if name not in self._atlases:
            spec = next(spec for spec in self.person.atlases if spec.name == name)
            self._atlases[name] = read_atlas(spec, self.anatomy)
        return self._atlases[name]

    def column_labels(self, atlas: Atlas) -> np.ndarray:
        """The region of each of the ribbon's columns."""
        if atlas.name not in self._labels:
            self._labels[atlas.name] = self.ribbon.labels(atlas, template.sphere())
        return self._labels[atlas.name]

    def identity(self, name: str) -> str:
        """The name, with a digest that tells two atlases of that name apart."""
        return f"{name} ({(self.aal if name == AAL else self.atlas(name)).identity})"
