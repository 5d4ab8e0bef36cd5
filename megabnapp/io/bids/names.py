"""BIDS file names, and the sidecars that a file inherits."""

import os
import re
from pathlib import Path

from megabnapp.io.bids.index import applying, entities

RECORDING_ENTITIES = ("sub", "ses", "task", "acq", "run")


def stem(values: dict[str, str]) -> str:
    """``<rec>``: the entities that tell one recording from another."""
    return "_".join(f"{key}-{values[key]}" for key in RECORDING_ENTITIES if key in values)


def unsplit(name: str) -> str:
    """The name that all the parts of a split file share."""
    return re.sub(r"_split-\d+", "", name)


def inherited(path: Path, root: Path, endings: tuple[str, ...]) -> list[Path]:
    """The sidecars with these endings that apply to `path`, the most specific last."""
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    candidates = [
        folder / name
        for folder in folders
        for name in sorted(os.listdir(folder))  # noqa: PTH208  quicker among 1000 people's folders
        if name.rpartition("_")[2] in endings and not name.startswith(".")
    ]
    # The space is that of the electrodes, which no recording's name has.
    found = applying(candidates, path, {"space": ("*",)})
    return sorted(found, key=lambda one: (len(one.parts), len(entities(one))))


def natural(name: str) -> list[str]:
    """A key to sort by, so that run-2 comes before run-10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
