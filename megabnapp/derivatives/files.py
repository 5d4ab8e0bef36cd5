"""Tables and images, each with the sidecar that explains it."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip, isal_zlib
from nibabel.gifti import GiftiDataArray

from megabnapp import __version__
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.geometry import Volume
from megabnapp.derivatives import store
from megabnapp.derivatives.checksums import OF_TABLE
from megabnapp.derivatives.columns import Meanings, describe
from megabnapp.errors import reading
from megabnapp.records import SoftwareRecord

LIBRARIES = ("mne", "mne-bids", "nibabel", "numpy", "scipy", "pandas", "scikit-learn")
TEXT_COLUMNS = (
    "participant_id",
    "region",
    "resection",
    "name",
    "band",
    "status",
    "time_of_day",
    "peak_region",
    "regions",
    "label",
    "electrodes",
    "contact",
)
FORMULA = ("=", "+", "-", "@")  # how a spreadsheet's begins
STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}


@cache
def software() -> dict[str, str]:
    """The release of each library that shapes results."""
    return {"megabnapp": __version__} | {name: version(name) for name in LIBRARIES}


def sidecar_of(path: Path) -> Path:
    """Where a file's JSON sidecar goes."""
    return path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")


def write_table(
    path: Path,
    table: pd.DataFrame,
    records: Sequence[store.Part],
    digits: int = 10,
    meanings: Meanings | None = None,
) -> list[Path]:
    """Write a table and its sidecar, and return both.

    `records` give at least ``Sources`` and ``Settings``. `meanings` explain any columns that the
    common list lacks.
    """
    table = defused(table)
    kind = path.stem.rpartition("_")[2]
    columns = {
        name: {"Description": describe(name, kind, meanings or {})} for name in table.columns
    }
    text = as_text(table, f"%.{digits}g")
    checksum = {OF_TABLE: isal_zlib.crc32(text.encode(errors="replace"))}
    # The sidecar comes first, so that no table is ever found without its settings.
    sidecar = store.write_record(
        sidecar_of(path), *records, SoftwareRecord(software()), checksum, columns
    )
    return [store.write_text(path, text), sidecar]


def write_bids_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table of a raw dataset: its cells as they are, and ``n/a`` for those missing."""
    store.write_text(path, as_text(table))


def as_text(table: pd.DataFrame, number: str | None = None) -> str:
    """As a TSV file has it, with its fractions in the format `number`."""
    return table.to_csv(
        sep="\t", index=False, na_rep="n/a", float_format=number, lineterminator="\n"
    )


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a quote before each cell that a spreadsheet would run as a formula."""
    texts = set(table.select_dtypes(exclude="number").to_numpy().ravel())
    risky = [cell for cell in texts if isinstance(cell, str) and cell.startswith(FORMULA)]
    return table.replace({cell: f"'{cell}" for cell in risky}) if risky else table


def read_result(path: Path) -> pd.DataFrame:
    """Read a table that `write_table` wrote."""
    texts = dict.fromkeys(TEXT_COLUMNS, _text)
    with reading(path, "a table of results"):
        return pd.read_csv(
            path,
            sep="\t",
            na_values="n/a",
            keep_default_na=False,
            converters=texts,
            low_memory=False,
        )


def read_spectra(path: Path) -> pd.DataFrame:
    """Read a ``psd`` table, indexed by epoch and region, with a column per frequency in Hz."""
    # NumPy reads so many columns five times as fast as pandas does.
    with reading(path, "a table of results"):
        header, *lines = path.read_text("utf-8").replace("\tn/a", "\tnan").splitlines()
        freqs = np.array(header.split("\t")[2:], float)
        kinds = [("epoch", int), ("region", object), ("power", float, freqs.shape)]
        rows = np.loadtxt(lines, kinds, None, "\t", quotechar='"', ndmin=1)
    index = pd.MultiIndex.from_arrays([rows["epoch"], list(map(_text, rows["region"]))])
    return pd.DataFrame(rows["power"], index.set_names(["epoch", "region"]), freqs)


def _text(cell: str) -> str | None:
    """A cell of text as it was before `defused`."""
    if cell.startswith("'") and cell[1:].startswith(FORMULA):
        return cell[1:]
    return None if cell == "n/a" else cell


def write_volume(path: Path, volume: Volume, template: bool) -> Path:
    """Write a ``.nii.gz``, in the scanner's space or else in the template's."""
    image = nib.Nifti1Image(volume.data, volume.affine)
    image.set_qform(volume.affine, "aligned" if template else "scanner")
    image.set_sform(volume.affine, "aligned" if template else "scanner")
    image.header.set_xyzt_units("mm")
    image.header.set_slope_inter(1, 0)
    # Maps are mostly zeros, which ISA-L compresses many times faster than zlib does.
    with (
        store.atomic(path) as partial,
        partial.open("wb") as file,
        igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed,
    ):
        # nibabel's own writer would take longer to copy the voxels than this takes to pack them.
        image.header.write_to(packed)
        packed.write(np.asfortranarray(volume.data, image.get_data_dtype()).T.data)
    return path


def write_surface_labels(path: Path, labels: np.ndarray, side: str, names: tuple[str, ...]) -> Path:
    """Write one label per vertex, which counts `names` from 1."""
    array = GiftiDataArray(labels.astype(np.int32), "NIFTI_INTENT_LABEL")
    table = nib.gifti.GiftiLabelTable()
    colours = np.random.default_rng(0).uniform(0.2, 1, (len(names) + 1, 3)).round(2)
    for key, name in enumerate(("unknown", *names)):
        label = nib.gifti.GiftiLabel(key, *colours[key], float(key > 0))
        label.label = name
        table.labels.append(label)
    return _write_gifti(path, side, array, labeltable=table)


def write_surface_maps(path: Path, maps: dict[str, np.ndarray], side: str) -> Path:
    """Write several named shapes, each with one value per vertex."""
    arrays = [
        GiftiDataArray(values.astype(np.float32), "NIFTI_INTENT_SHAPE", meta={"Name": name})
        for name, values in maps.items()
    ]
    return _write_gifti(path, side, *arrays)


def write_surface(path: Path, vertices_mm: np.ndarray, faces: np.ndarray, side: str) -> Path:
    """Write a hemisphere's mesh."""
    meta = {"AnatomicalStructurePrimary": STRUCTURES[side], "GeometricType": "Anatomical"}
    points = GiftiDataArray(vertices_mm.astype(np.float32), "NIFTI_INTENT_POINTSET", meta=meta)
    triangles = GiftiDataArray(faces.astype(np.int32), "NIFTI_INTENT_TRIANGLE")
    return _write_gifti(path, side, points, triangles)


def read_gifti(path: Path) -> list[np.ndarray]:
    """The arrays of a surface file. The parser's usual buffer is slow to allocate."""
    with reading(path, "a surface file"):
        return [one.data for one in nib.GiftiImage.from_filename(path, 2**20).darrays]


def _write_gifti(path: Path, side: str, *arrays: GiftiDataArray, **parts: Any) -> Path:
    meta = nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=STRUCTURES[side])
    image = nib.GiftiImage(meta=meta, darrays=list(arrays), **parts)
    return store.write_text(path, image.to_bytes().decode())


def describe_atlas(out: Path, name: str, regions: int) -> None:
    """Write the description that BIDS asks of an atlas, unless it is there."""
    path = out / f"atlas-{name}_description.json"
    origin, licence = "Supplied by the user", "That of the supplied files"
    if name in BUNDLED:
        origin = "The symmetric Lausanne 2018 parcellation, from Connectome Mapper 3"
        licence = "BSD-3-Clause"
    if not path.exists():
        described = {"Name": name, "Description": f"{origin}; {regions} regions."}
        store.write_json(path, described | {"License": licence})
