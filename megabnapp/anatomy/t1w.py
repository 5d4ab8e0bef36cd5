"""Anatomy from a T1 alone: the template's surfaces, carried to it by an affine."""

import logging
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from megabnapp.anatomy import template
from megabnapp.anatomy.boundaries import depth_inside, extract_scalp
from megabnapp.anatomy.geometry import Mesh, Volume, fit_rigid, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.images import read_volume
from megabnapp.anatomy.template_fit import TemplateFit, fit_template
from megabnapp.errors import DataError, about

THIN_SCALP_MM = 6.0  # a scalp thinner than the template's by more is a loose skull-stripping

log = logging.getLogger("megabnapp")


class T1wAnatomy(Anatomy):
    """The folds are the template's. Surface RAS is the T1's space, rotated to be upright.

    `known` is the fit from MNI305 to the T1, if an earlier run has made it.
    """

    kind = "t1w"
    has_own_folds = False
    has_freesurfer_frame = False
    no_aseg = "they need FreeSurfer's aseg.mgz, which a T1 alone does not give"

    def __init__(self, path: Path, known: TemplateFit | None = None) -> None:
        super().__init__(path.name)
        self.path = path
        self._known = known

    @cached_property
    def registration(self) -> TemplateFit:
        """From MNI305 to the T1's millimetres."""
        if self._known:
            return self._known
        log.info(f"{self.name}: registering the template")
        with about(self.path):
            found = fit_template(template.brain_image(), self.grid)
        # Rounded as it is stored, so that a later run has the very same anatomy
        return TemplateFit((found.affine @ template.MNI305_TO_152).round(6), round(found.fit, 3))

    @cached_property
    def grid(self) -> Volume:
        return read_volume(self.path)

    @cached_property
    def scanner_to_surface(self) -> np.ndarray:
        standard = template.inner_skull().vertices
        return fit_rigid(transform(self.registration.affine, standard), standard)

    @cached_property
    def mni305_to_surface(self) -> np.ndarray:
        return self.scanner_to_surface @ self.registration.affine

    @cached_property
    def scalp(self) -> Mesh:
        """The T1's own if it shows one, and else the template's."""
        carried = template.surface("head").moved(self.mni305_to_surface)
        image = self.grid.moved(self.scanner_to_surface)
        with suppress(DataError):
            own = extract_scalp(image, self.inner_skull)
            if self._thickness_mm(own) > self._thickness_mm(carried) - THIN_SCALP_MM:
                return own
        self.remarks.warn(f"{self.name} shows no whole scalp, so the template's is carried to it.")
        return carried

    def space(self, standard: str) -> str:
        return f"_space-{standard}" if standard.startswith("fsaverage") else ""

    def _thickness_mm(self, scalp: Mesh) -> float:
        top = scalp.vertices[scalp.vertices[:, 2] > self.inner_skull.vertices[:, 2].mean() + 20]
        return -float(np.median(depth_inside(self.inner_skull, top)))

    def prepare(self) -> None:
        """Do nothing ahead: every part needs the registration, which uses all the threads."""
