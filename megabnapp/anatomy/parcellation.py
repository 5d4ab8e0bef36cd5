"""One person's anatomy and atlases, each part made once and shared by every step."""

from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas import Atlas, VolumeAtlas
from megabnapp.anatomy.atlas_files import read_aal, read_atlas
from megabnapp.anatomy.atlas_names import AAL, AtlasSpec
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.anatomy.geometry import Volume
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.ribbon import Ribbon
from megabnapp.errors import MegabnappError


class ParcellatedAnatomy:
    """An anatomy, and the atlases that `specs` ask for."""

    def __init__(self, anatomy: Anatomy, specs: list[AtlasSpec]) -> None:
        self.specs = {spec.name: spec for spec in specs}
        self.cortical_specs = [spec for spec in specs if spec.name != AAL]
        self.anatomy = anatomy
        self._atlases: dict[str, Atlas] = {}
        self._labels: dict[str, np.ndarray] = {}

    @cached_property
    def ribbon(self) -> Ribbon:
        """The cortex as columns from the white to the pial surface."""
        return Ribbon(self.anatomy.cortex) if self.anatomy.is_own else _template_ribbon()

    @cached_property
    def voxel_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """`Ribbon.voxel_columns` on the anatomy's grid."""
        grid = self.anatomy.grid.moved(self.anatomy.scanner_to_surface)
        return self.ribbon.voxel_columns(grid)

    def painted(self, by_column: np.ndarray) -> Volume:
        """A value for each of the ribbon's columns, on the anatomy's grid; zero elsewhere."""
        grid, (columns, first) = self.anatomy.grid, self.voxel_columns
        data = np.zeros(grid.data.shape, by_column.dtype, order="F")  # as NIfTI stores it
        box = tuple(map(slice, first, first + columns.shape))
        data[box] = np.insert(by_column, 0, 0).take(columns.T).T  # in the order of memory
        return Volume(data, grid.affine)

    @cached_property
    def column_sources(self) -> np.ndarray:
        """The source that is nearest to each of the ribbon's columns."""
        source = template.nearest_coarse(SOURCES_PER_HEMISPHERE)
        left, right = self.ribbon.standard
        return np.r_[source[left], SOURCES_PER_HEMISPHERE + source[right]]

    @cached_property
    def aal(self) -> VolumeAtlas:
        """The atlas of the brain's volume."""
        return read_aal(self.specs[AAL].files[0])

    def prepare(self) -> None:
        """Compute what maps are drawn with. Errors are raised later, when a part is used."""
        with suppress(MegabnappError):
            if self.cortical_specs:
                _ = self.voxel_columns, self.column_sources, self.anatomy.depth

    def atlas(self, name: str) -> Atlas:
        """The person's cortical atlas of this name."""
        if name not in self._atlases:
            self._atlases[name] = read_atlas(self.specs[name], self.anatomy)
        return self._atlases[name]

    def column_labels(self, atlas: Atlas) -> np.ndarray:
        """The region of each of the ribbon's columns."""
        if atlas.name not in self._labels:
            self._labels[atlas.name] = self.ribbon.labels(atlas)
        return self._labels[atlas.name]

    def identity(self, name: str) -> str:
        """The name, with a digest that tells two atlases of that name apart."""
        return f"{name} ({(self.aal if name == AAL else self.atlas(name)).identity})"


@cache
def _template_ribbon() -> Ribbon:
    return Ribbon(template.cortex())
