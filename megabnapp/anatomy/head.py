"""What every kind of anatomy provides, and the template as the simplest kind.

Surfaces and points are in surface RAS, images in scanner RAS, and both in mm.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property

import numpy as np
from nibabel.affines import from_matvec

from megabnapp.anatomy import template
from megabnapp.anatomy.boundaries import depth_image
from megabnapp.anatomy.cortex import Cortex, Sources, place_sources
from megabnapp.anatomy.geometry import Mesh, Volume, transform
from megabnapp.errors import MegabnappError
from megabnapp.remarks import Remarks


class Anatomy(ABC):
    """One person's head. The rest of the code asks for these parts, and never for the kind.

    Each surface is the template's, carried by `mni305_to_surface`, unless the kind has its own.

    Attributes
    ----------
    kind
        As results record it.
    is_own
        Whether it is in the space of the person's MRI. If not, it is in MNI305 and is scaled to
        each head.
    has_own_folds
        Whether its gyri and sulci are the person's, and so the directions of its sources.
    has_freesurfer_frame
        Whether its surface RAS is FreeSurfer's, which supplied transforms lead to.
    no_aseg
        Why the deep structures are not known, where a user would expect them to be.
    """

    kind = "own"
    is_own = True
    has_own_folds = True
    has_freesurfer_frame = True
    no_aseg: str | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.remarks = Remarks()

    @cached_property
    def cortex(self) -> Cortex:
        """The white and pial surfaces, and their places on fsaverage's sphere."""
        return tuple(hemisphere.moved(self.mni305_to_surface) for hemisphere in template.cortex())

    @cached_property
    def inner_skull(self) -> Mesh:
        """A smooth, closed surface around the brain."""
        return template.inner_skull().moved(self.mni305_to_surface)

    @cached_property
    def scalp(self) -> Mesh:
        """The skin, which may be open at the neck."""
        return template.surface("head").moved(self.mni305_to_surface)

    @cached_property
    def fiducials_mm(self) -> np.ndarray:
        """LPA, nasion and RPA."""
        return transform(self.mni305_to_surface, template.fiducials_mm())

    @property
    @abstractmethod
    def scanner_to_surface(self) -> np.ndarray:
        """The affine from the images' millimetres to the surfaces'."""

    @property
    @abstractmethod
    def mni305_to_surface(self) -> np.ndarray:
        """The affine from the template."""

    @property
    @abstractmethod
    def grid(self) -> Volume:
        """The voxels that maps are written on. For own anatomy it is an image of the head."""

    @property
    def rough_mni305_to_surface(self) -> np.ndarray:
        """An affine good enough for eyes and fiducials, even where the exact one is refused."""
        return self.mni305_to_surface

    @property
    def t1(self) -> Volume:
        """The T1-weighted image. Only own anatomy has one."""
        return self.grid

    @property
    def aseg(self) -> Volume | None:
        """FreeSurfer's labels of the deep structures, if they are known."""
        return None

    @property
    def has_surfaces(self) -> bool:
        """Whether there is a cortex. Some analyses do without."""
        return True

    @cached_property
    def sources(self) -> Sources:
        """The dipoles on the white surface, in fsaverage5's order."""
        return place_sources(self.cortex, template.cortex())

    @cached_property
    def depth(self) -> Volume:
        """Millimetres inside the inner skull, in scanner RAS. Pictures show only the inside."""
        return depth_image(self.inner_skull.moved(np.linalg.inv(self.scanner_to_surface)))

    @property
    def picture(self) -> Volume:
        """The image that reports draw maps on, in scanner RAS."""
        return self.grid

    @property
    def centre_mm(self) -> np.ndarray:
        """The middle of the brain, in scanner RAS."""
        return transform(np.linalg.inv(self.scanner_to_surface), self.inner_skull.vertices.mean(0))

    def prepare(self) -> None:
        """Compute what coregistration needs. Errors are raised later, when a part is used."""
        with suppress(MegabnappError):
            _ = self.inner_skull, self.scalp, self.rough_mni305_to_surface

    def space(self, standard: str) -> str:
        """The ``space`` entity of an output's name: none, or else the standard space given."""
        return "" if self.is_own else f"_space-{standard}"


class Template(Anatomy):
    """fsaverage, whose surface RAS is MNI305."""

    kind = "template"
    is_own = False
    has_own_folds = False
    scanner_to_surface = mni305_to_surface = np.eye(4)

    def __init__(self) -> None:
        super().__init__("fsaverage")

    @cached_property
    def grid(self) -> Volume:
        affine = from_matvec(2 * np.eye(3), [-90, -126, -72])
        return Volume(np.zeros((91, 109, 91), np.uint8), affine)

    @property
    def picture(self) -> Volume:
        return template.brain_image().moved(np.linalg.inv(template.MNI305_TO_152))
