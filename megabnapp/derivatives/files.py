"""Tables and images, each with the sidecar that explains it."""

import base64
import csv
import io
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

import msgspec
import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip, isal_zlib

from megabnapp import __version__
from megabnapp.anatomy.geometry import Volume
from megabnapp.derivatives import store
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
)
NIFTI_OFFSET = 352  # of the voxels, in bytes
QUOTED = ("'=", "'+", "'-", "'@")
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
    # The sidecar comes first, so that no table is ever found without its settings.
    sidecar = store.write_record(sidecar_of(path), *records, SoftwareRecord(software()), columns)
    with store.atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(table.columns)
        writer.writerows(zip(*(_cells(column, digits) for _, column in table.items()), strict=True))
    return [path, sidecar]


def write_bids_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table of a raw dataset: its cells as they are, and ``n/a`` for those missing."""
    store.write_text(path, table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n"))


def _cells(column: pd.Series, digits: int) -> list[object]:
    """A column as it is written. pandas's own writer takes thrice as long over the numbers."""
    cells = column.tolist()
    if column.dtype.kind == "f":
        cells = list(map(f"%.{digits}g".__mod__, column.to_numpy(float).tolist()))
    for row in np.flatnonzero(pd.isna(column.array)):
        cells[row] = "n/a"
    return cells


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with a quote before each cell that a spreadsheet would run as a formula."""
    table = table.copy()
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        risky = [
            cell
            for cell in table[name].unique()
            if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@"))
        ]
        if risky:
            table[name] = table[name].replace({cell: f"'{cell}" for cell in risky})
    return table


def read_result(path: Path) -> pd.DataFrame:
    """Read a table that `write_table` wrote."""
    with reading(path, "a table of results"):
        content = path.read_bytes()
        columns = content[: content.find(b"\n")].decode().split("\t")
        texts = [name for name in columns if name in TEXT_COLUMNS]
        table = pd.read_csv(
            io.BytesIO(content),
            sep="\t",
            na_values=["n/a"],
            keep_default_na=False,
            dtype=dict.fromkeys(texts, str),
        )
    for name in texts if b"'" in content else ():
        quoted = [cell for cell in table[name].dropna().unique() if cell.startswith(QUOTED)]
        table[name] = table[name].replace({cell: cell[1:] for cell in quoted})
    return table


def read_spectra(path: Path) -> pd.DataFrame:
    """Read a ``psd`` table, indexed by epoch and region, with a column per frequency in Hz.

    Its numbers are valid JSON, which is read many times faster than pandas reads so wide a table.
    """
    with reading(path, "a table of results"):
        heading, *lines = path.read_text("utf-8").splitlines()
        epochs, regions, numbers = zip(*(line.split("\t", 2) for line in lines), strict=True)
        cells = ",".join(numbers).replace("\t", ",").replace("n/a", "null")
        values = np.array(msgspec.json.decode(f"[{cells}]"), float).reshape(len(lines), -1)
        names = [name[1:] if name.startswith(QUOTED) else name for name in regions]
        index = pd.MultiIndex.from_arrays([np.array(epochs, int), names], names=["epoch", "region"])
        return pd.DataFrame(values, index, np.array(heading.split("\t")[2:], float))


def write_volume(path: Path, volume: Volume, template: bool) -> Path:
    """Write a ``.nii.gz``, in the scanner's space or else in the template's."""
    image = nib.Nifti1Image(volume.data, volume.affine)
    image.set_qform(volume.affine, "aligned" if template else "scanner")
    image.set_sform(volume.affine, "aligned" if template else "scanner")
    image.header.set_xyzt_units("mm")
    header = io.BytesIO()
    image.header["vox_offset"] = NIFTI_OFFSET
    image.header.set_slope_inter(1, 0)
    image.header.write_to(header)
    # Maps are mostly zeros, which ISA-L compresses many times faster than zlib does.
    with (
        store.atomic(path) as partial,
        partial.open("wb") as file,
        igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed,
    ):
        packed.write(header.getvalue().ljust(NIFTI_OFFSET, b"\0"))
        packed.write(np.ascontiguousarray(volume.data.T).data.cast("B"))
    return path


def write_surface_labels(path: Path, labels: np.ndarray, side: str, names: tuple[str, ...]) -> Path:
    """Write one label per vertex, which counts `names` from 1."""
    array = nib.gifti.GiftiDataArray(labels.astype(np.int32), "NIFTI_INTENT_LABEL")
    image = _on_hemisphere(side, [array])
    colours = np.random.default_rng(0).uniform(0.2, 1, (len(names) + 1, 3)).round(2)
    for key, name in enumerate(("unknown", *names)):
        label = nib.gifti.GiftiLabel(key, *colours[key], float(key > 0))
        label.label = name
        image.labeltable.labels.append(label)
    with store.atomic(path) as partial:
        nib.save(image, partial)
    return path


def write_surface_values(path: Path, values: np.ndarray, side: str) -> Path:
    """Write one value per vertex. A cohort has thousands of these, so ISA-L compresses them."""
    before, after = _around_values(side, len(values))
    packed = base64.b64encode(isal_zlib.compress(values.astype(np.float32).tobytes()))
    return store.write_text(path, before + packed.decode() + after)


@cache
def _around_values(side: str, count: int) -> tuple[str, str]:
    """The XML of a GIfTI shape, before and after its compressed values."""
    array = nib.gifti.GiftiDataArray(np.zeros(count, np.float32), "NIFTI_INTENT_SHAPE")
    xml = _on_hemisphere(side, [array]).to_xml().decode()
    return xml[: xml.index("<Data>")] + "<Data>", xml[xml.index("</Data>") :]


def write_surface_maps(path: Path, maps: dict[str, np.ndarray], side: str) -> Path:
    """Write several named shapes, each with one value per vertex."""
    arrays = [
        nib.gifti.GiftiDataArray(
            values.astype(np.float32), "NIFTI_INTENT_SHAPE", meta={"Name": name}
        )
        for name, values in maps.items()
    ]
    with store.atomic(path) as partial:
        nib.save(_on_hemisphere(side, arrays), partial)
    return path


def write_surface(path: Path, vertices_mm: np.ndarray, faces: np.ndarray, side: str) -> Path:
    """Write a hemisphere's mesh."""
    meta = {"AnatomicalStructurePrimary": STRUCTURES[side], "GeometricType": "Anatomical"}
    arrays = [
        nib.gifti.GiftiDataArray(
            vertices_mm.astype(np.float32), "NIFTI_INTENT_POINTSET", meta=meta
        ),
        nib.gifti.GiftiDataArray(faces.astype(np.int32), "NIFTI_INTENT_TRIANGLE"),
    ]
    with store.atomic(path) as partial:
        nib.save(_on_hemisphere(side, arrays), partial)
    return path


def _on_hemisphere(side: str, arrays: list[nib.gifti.GiftiDataArray]) -> nib.gifti.GiftiImage:
    meta = nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=STRUCTURES[side])
    return nib.gifti.GiftiImage(meta=meta, darrays=arrays)


def describe_atlas(out: Path, name: str, regions: int) -> None:
    """Write the description that BIDS asks of an atlas, unless it is there."""
    path = out / f"atlas-{name}_description.json"
    lausanne = name in ("Lausanne68", "Lausanne114", "Lausanne216", "Lausanne446")
    if not path.exists():
        origin = (
            "The symmetric Lausanne 2018 parcellation, from Connectome Mapper 3"
            if lausanne
            else "Supplied by the user"
        )
        licence = "BSD-3-Clause" if lausanne else "That of the supplied files"
        store.write_json(
            path, {"Name": name, "Description": f"{origin}; {regions} regions.", "License": licence}
        )
