"""Read atlases: the bundled ones, annotations, and AAL."""

import re
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np

from megabnapp.anatomy.atlas import NO_REGION, Atlas, VolumeAtlas
from megabnapp.anatomy.atlas_names import BUNDLED, AtlasSpec
from megabnapp.anatomy.cortex import HEMISPHERES
from megabnapp.anatomy.freesurfer import MAX_SURFACE_MB, FreeSurfer
from megabnapp.anatomy.geometry import Volume
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.images import read_volume
from megabnapp.anatomy.template import MNI305_TO_152
from megabnapp.errors import DataError, UsageError, listing, reading, require
from megabnapp.io.text import check_size, read_text

NOT_CORTEX = r"(?i)unknown|corpus_?callosum.*|\?+|.*medial[ ._]?wall.*|background.*"
FSAVERAGE_VERTICES = [10242, 40962, 163842]
N_AAL = 90


@cache
def bundled(name: str) -> Atlas:
    """Read one of the Lausanne scales that come with the package."""
    with np.load(Path(__file__).parent / "data" / "lausanne2018.npz") as data:
        sides = [
            (data[f"{name}_{side}_labels"], list(data[f"{name}_{side}_names"]))
            for side in HEMISPHERES
        ]
    return _assemble(name, sides, native=False)


def read_atlas(spec: AtlasSpec, anatomy: Anatomy | None = None) -> Atlas:
    """Read a cortical atlas. A person's own annotation needs their `anatomy`."""
    if spec.files:
        sides = [_read_annotation(path, FSAVERAGE_VERTICES, "fsaverage") for path in spec.files]
        return _assemble(spec.name, sides, native=False)
    name = spec.annotation
    if name is None:
        return bundled(spec.name)
    if not isinstance(anatomy, FreeSurfer):
        raise UsageError(
            f"atlas {name} is not bundled, and there is no label/ folder to take it from",
            f"Choose from {listing(BUNDLED)}, or give NAME=path/{{hemi}}.x.annot on fsaverage",
        )
    remedy = f"Choose an annotation that is there, or one of {listing(BUNDLED)}"
    paths = [require(anatomy.annotation(side, name), remedy) for side in HEMISPHERES]
    sides = [
        _read_annotation(path, [len(hemisphere.white_mm)], "this person's surface")
        for path, hemisphere in zip(paths, anatomy.cortex, strict=True)
    ]
    return _assemble(spec.name, sides, native=True)


def _read_annotation(path: Path, sizes: list[int], surface: str) -> tuple[np.ndarray, list[str]]:
    with reading(path, "a FreeSurfer annotation"):
        check_size(path, path.stat().st_size, MAX_SURFACE_MB)
        labels, _, names = nib.freesurfer.read_annot(path)
        if len(labels) not in sizes:
            raise DataError(
                f"labels {len(labels)} vertices, where the surface has {listing(sizes)}",
                f"Give an annotation on {surface}",
            )
        return labels, [name.decode().strip() for name in names]


def read_aal(path: Path) -> VolumeAtlas:
    """AAL's 90 cerebral regions in MNI305, named by the text file beside the image."""
    image = read_volume(path)
    stem = path.name.split(".")[0]
    lists = [path.with_name(stem + ending) for ending in (".nii.txt", ".txt", ".xml")]
    source = next(filter(Path.exists, lists), lists[0])
    require(source, "Put AAL's list of labels beside the image")
    text = read_text(source, "AAL's list of labels")
    without_tags = re.sub(r"</index>\s*|<[^>]*>", " ", text)  # in XML, a name follows its index
    rows = [row.split() for row in without_tags.splitlines()]
    entries = [
        (name, [int(word) for word in row if word.isdigit()])
        for row in rows
        for name in row
        if re.fullmatch(r"[A-Z][a-z]\w+_[LR]", name)
    ][:N_AAL]
    values = np.maximum(image.data, 0).astype(np.uint16)
    present = set(np.flatnonzero(np.bincount(values[::2, ::2, ::2].ravel())))
    for column in (0, -1):  # editions store either the running number or the four-digit code
        codes = [numbers[column] for _, numbers in entries if numbers]
        if len(codes) == N_AAL and present.issuperset(codes) and entries[-1][0] == "Temporal_Inf_R":
            lookup = np.zeros(2**16, np.uint8)
            lookup[codes] = np.arange(1, N_AAL + 1)
            labels = Volume(lookup[values], np.linalg.inv(MNI305_TO_152) @ image.affine)
            return VolumeAtlas(tuple(name for name, _ in entries), labels)
    raise DataError(
        f"with {source.name} it does not give the first edition's 90 regions, Precentral_L to "
        "Temporal_Inf_R",
        "Supply AAL's first edition, as in MRIcron",
        path,
    )


def _assemble(name: str, sides: list[tuple[np.ndarray, list[str]]], native: bool) -> Atlas:
    regions: list[str] = []
    labels = []
    for side, (indices, names) in zip(HEMISPHERES, sides, strict=True):
        used = [i for i in np.unique(indices) if i >= 0 and not re.fullmatch(NOT_CORTEX, names[i])]
        own = sorted({str(names[i]) for i in used})
        lookup = np.full(len(names) + 1, NO_REGION, np.int16)
        lookup[used] = [len(regions) + own.index(names[i]) for i in used]
        labels.append(lookup[indices])
        regions += [f"{region}-{side}" for region in own]
    return Atlas(name, tuple(regions), tuple(labels), native)
