"""BIDS file names, and the sidecars that a file inherits."""

import re
from pathlib import Path
from typing import Any

from megabnapp.io.text import read_json

RECORDING_ENTITIES = ("sub", "ses", "task", "acq", "run")


def entities(path: Path) -> dict[str, str]:
    """The key-value pairs of a BIDS file name."""
    parts = (part.partition("-") for part in path.name.split(".")[0].split("_"))
    return {key: value for key, dash, value in parts if dash}


def stem(values: dict[str, str]) -> str:
    """``<rec>``: the entities that tell one recording from another."""
    return "_".join(f"{key}-{values[key]}" for key in RECORDING_ENTITIES if key in values)


def same(key: str, one: str | None, other: str | None) -> bool:
    """Whether two values of an entity agree: runs as numbers, tasks in any letter case."""
    if one is None or other is None:
        return one == other
    if key == "run":
        return one.lstrip("0") == other.lstrip("0")
    return one.lower() == other.lower() if key == "task" else one == other


def applies(sidecar: Path, path: Path) -> bool:
    """Whether each entity of the sidecar's name is also the file's."""
    own = entities(path)
    stated = entities(sidecar)
    if path.parent.name == "eeg" or sidecar.name.endswith("electrodes.tsv"):
        stated.pop("space", None)  # of the electrodes, which no recording's name has
    return all(same(key, value, own.get(key)) for key, value in stated.items())


def unsplit(name: str) -> str:
    """The name that all the parts of a split file share."""
    return re.sub(r"_split-\d+", "", name)


def visible(folder: Path, pattern: str) -> list[Path]:
    """Matches in order of name, without hidden files such as the ``._`` ones of macOS."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def inherited(path: Path, root: Path, ending: str) -> list[Path]:
    """The files named ``…ending`` that apply to `path`, the most specific last."""
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    return [
        sidecar
        for folder in folders
        for sidecar in sorted(visible(folder, f"*{ending}"), key=lambda p: len(entities(p)))
        if sidecar.name.rpartition("_")[2] == ending and applies(sidecar, path)
    ]


def metadata(sidecars: list[Path] | tuple[Path, ...]) -> dict[str, Any]:
    """Merge JSON sidecars, in which later ones override earlier ones."""
    return {key: value for sidecar in sidecars for key, value in read_json(sidecar).items()}
