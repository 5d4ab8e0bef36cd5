"""Write files whole or not at all, and read back those that a release of ours wrote."""

import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from megabnapp import __version__
from megabnapp.dataset.text import read_json
from megabnapp.errors import CannotWriteError, DataError

FORMAT_VERSION = 1
PARTIAL = ".partial-"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the folder of `path`, and turn a failure to write in the block into a refusal."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise CannotWriteError(
            f"cannot be written ({error.strerror or error})",
            "Give this user write access and free space there, or choose another output folder",
            path,
        ) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A hidden path with the same ending, which becomes `path` when the block has filled it."""
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        with writing(path):
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> Path:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")
    return path


def write_json(path: Path, content: dict[str, Any]) -> Path:
    return write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def write_record(path: Path, content: dict[str, Any]) -> Path:
    """JSON that says which release wrote it, and in which format."""
    return write_json(path, {"FormatVersion": FORMAT_VERSION, "Version": __version__} | content)


def read_record(path: Path) -> dict[str, Any]:
    record = read_json(path)
    version = record.get("FormatVersion")
    if not isinstance(version, int):
        raise DataError(
            "has no FormatVersion, so megabnapp did not write it", "Remove it and run again", path
        )
    if version > FORMAT_VERSION:
        raise DataError(
            f"is in format {version}, and this release reads up to {FORMAT_VERSION}",
            f"Upgrade to megabnapp {record.get('Version', '')}".strip(),
            path,
        )
    return record


def remove(path: Path) -> None:
    if path.exists():
        with writing(path):
            path.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
