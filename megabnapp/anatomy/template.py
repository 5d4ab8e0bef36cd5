"""fsaverage, put together from the files that nilearn and MNE ship."""

import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from isal import igzip

from megabnapp import mne_private
from megabnapp.anatomy.boundaries import envelope
from megabnapp.anatomy.cortex import Cortex, Hemisphere, nearest
from megabnapp.anatomy.geometry import Mesh, Volume, unit

SIDES = ("left", "right")
# FreeSurfer's own figures, from its page on coordinate systems.
MNI305_TO_152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)


def shipped(package: str, path: str) -> Path:
    """A file within an installed package."""
    spec = find_spec(package)  # importing nilearn would take a second
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent / path


@cache
def arrays(kind: str, side: str) -> tuple[np.ndarray, ...]:
    """The arrays of one of fsaverage5's files, such as ``infl`` or ``sulc``."""
    image = nib.load(shipped("nilearn", f"datasets/data/fsaverage5/{kind}_{side}.gii.gz"))
    return tuple(array.data for array in image.darrays)


@cache
def cortex() -> Cortex:
    """fsaverage5."""
    return tuple(
        Hemisphere(
            white_mm=arrays("white", side)[0].astype(float),
            pial_mm=arrays("pial", side)[0].astype(float),
            sphere=unit(arrays("sphere", side)[0].astype(float)),
            faces=arrays("white", side)[1],
        )
        for side in SIDES
    )


@cache
def inner_skull() -> Mesh:
    """The envelope of the pial surfaces."""
    return envelope(np.vstack([hemisphere.pial_mm for hemisphere in cortex()]))


@cache
def sphere() -> np.ndarray:
    """The 163,842 vertices of either of fsaverage's hemispheres on the unit sphere."""
    with tempfile.TemporaryDirectory() as scratch:  # MNE would unpack it again at every seek
        path = Path(scratch) / "icos.fif"
        path.write_bytes(igzip.decompress(shipped("mne", "data/icos.fif.gz").read_bytes()))
        return mne_private.unchecked_vertices(path, 9007)


@cache
def nearest_coarse(n_vertices: int) -> np.ndarray:
    """For each vertex of `sphere`, the nearest on the coarser mesh of its first `n_vertices`."""
    return nearest(sphere()[:n_vertices], sphere())


@cache
def surface(name: str) -> Mesh:
    """The ``head`` or the ``inner_skull-bem``, in mm."""
    return read_bem_surface(shipped("mne", f"data/fsaverage/fsaverage-{name}.fif"))


@cache
def brain_image() -> Volume:
    """The T1 of MNI152's brain, without skull."""
    name = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
    image = nib.load(shipped("nilearn", name))
    return Volume(np.asarray(image.dataobj, np.float32), image.affine)


@cache
def fiducials_mm() -> np.ndarray:
    """LPA, nasion and RPA."""
    return read_fiducials(shipped("mne", "data/fsaverage/fsaverage-fiducials.fif"))


def read_bem_surface(path: Path) -> Mesh:
    """The first surface of a FIF file, in mm."""
    found = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")[0]
    return Mesh(1000 * found["rr"], found["tris"])


def read_fiducials(path: Path) -> np.ndarray:
    """LPA, nasion and RPA of a FIF file, in mm."""
    points = sorted(mne.io.read_fiducials(path, verbose="error")[0], key=lambda p: p["ident"])
    return 1000 * np.array([point["r"] for point in points], float).reshape(3, 3)
