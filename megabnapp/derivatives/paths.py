"""Where things lie in the output folder."""

import hashlib
from pathlib import Path

from megabnapp import __version__
from megabnapp.dataset import names
from megabnapp.dataset.text import read_json
from megabnapp.derivatives import store
from megabnapp.errors import DataError, UsageError

IGNORED = (
    "*.html", "logs", "group", "figures", "*_qc.json", "*_trans.fif", "*_anatomy.json",
    "*_bandpower.*", "*_psd.*", "*_hubs.*", "*_localization.*", "*_relmat.*", "*_resection.*",
    "*_statmap.*", "*.shape.gii", "*.label.gii", "*_slices.npz", "*_traces.json",
)  # fmt: skip


def recording_manifest(out: Path, values: dict[str, str]) -> Path:
    folders = (f"{key}-{values[key]}" for key in ("sub", "ses") if key in values)
    return out.joinpath(*folders, "meg", f"{names.stem(values)}_qc.json")


def recording_manifests(out: Path, person: str) -> list[Path]:
    return [
        path
        for place in ("meg", "ses-*/meg")
        for path in names.visible(out / person, f"{place}/*_qc.json")
    ]


def anatomy_manifest(out: Path, person: str) -> Path:
    return out / person / "anat" / f"{person}_anatomy.json"


def group_manifest(out: Path) -> Path:
    return out / "group" / "cohort.json"


def stamp(out: Path, person: str) -> str:
    """A digest that changes whenever the participant level changes any of a person's results."""
    present = [
        path
        for path in (*recording_manifests(out, person), anatomy_manifest(out, person))
        if path.exists()
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in present)).hexdigest()[:16]


def failures(out: Path, person: str) -> Path:
    return out / "logs" / f"{person}_failures.json"


def is_simulated(dataset: Path) -> bool:
    path = dataset / "dataset_description.json"
    try:
        return path.exists() and read_json(path).get("Simulated") is True
    except DataError:
        return False


def describe_dataset(out: Path, bids: Path) -> None:
    """Mark `out` as our derivative, refusing a folder that is another program's."""
    path = out / "dataset_description.json"
    if path.exists() and "megabnapp" not in str(read_json(path).get("GeneratedBy")):
        raise UsageError(
            "describes another dataset", "Choose an output folder of megabnapp's own", path
        )
    simulated = is_simulated(bids)
    description = {
        "Name": "megabnapp results" + (" of simulated data" if simulated else ""),
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "megabnapp", "Version": __version__}],
        "FormatVersion": store.FORMAT_VERSION,
        "Simulated": simulated,
    }
    if not path.exists() or read_json(path) != description:
        store.write_json(path, description)
    ignore = out / ".bidsignore"
    present = ignore.read_text().splitlines() if ignore.exists() else []
    if not set(IGNORED) <= set(present):
        store.write_text(ignore, "\n".join(dict.fromkeys([*present, *IGNORED])) + "\n")


def group_stem(key: str) -> str:
    """How the group files of an ``analysis/atlas`` begin."""
    analysis, atlas = key.split("/")
    return f"atlas-{atlas}" + ("" if analysis == "abnormality" else f"_desc-{analysis}")


def remove_maps(out: Path, person: str, atlas: str = "*") -> None:
    """Delete what the group level drew on a person's anatomy."""
    for ending in ("_statmap.*", ".shape.gii"):
        for path in (out / person / "anat").glob(f"*_atlas-{atlas}_*{ending}"):
            store.remove(path)


def remove_report(out: Path, person: str) -> None:
    for path in (out / f"{person}.html", *(out / person / "figures").glob("*")):
        store.remove(path)
