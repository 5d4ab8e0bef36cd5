"""Write files whole or not at all, and read back those that a release of ours wrote."""

import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from zipfile import ZIP_DEFLATED, ZipFile

import msgspec
from msgspec import Struct

from megabnapp import __version__, lazy
from megabnapp.errors import CannotWriteError, DataError, NewerFormatError
from megabnapp.io.text import read_json

FORMAT_VERSION = 1
PARTIAL = ".partial-"
_UNFLUSHED: list[Path] = []  # the folders of `in_bulk`

Part = Struct | Mapping[str, object]
R = TypeVar("R", bound=Struct)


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
            Path(*(part for part in path.parts if not part.startswith(PARTIAL))),
        ) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A hidden path with the same ending, which becomes `path` when the block has filled it."""
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        with writing(path):
            yield partial
            if not any(map(path.is_relative_to, _UNFLUSHED)):
                _flush(partial)
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def in_bulk(folder: Path, pattern: str) -> Iterator[None]:
    """Flush the files that the block writes together, at its end, which is much quicker."""
    _UNFLUSHED.append(folder)
    try:
        yield
    finally:
        _UNFLUSHED.remove(folder)
    with writing(folder), ThreadPoolExecutor(16) as pool:
        list(pool.map(_flush, filter(Path.is_file, folder.glob(pattern))))


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> Path:
    """Write UTF-8 text, whole or not at all."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")
    return path


def write_json(path: Path, content: Mapping[str, object]) -> Path:
    """Write indented JSON, whole or not at all."""
    return write_text(path, msgspec.json.format(_as_json(content), indent=2) + "\n")


def write_record(path: Path, *parts: Part, compact: bool = False) -> Path:
    """Write the parts as one JSON object, which says which release wrote it and in which format."""
    content = merged([{"FormatVersion": FORMAT_VERSION, "Version": __version__}, *parts])
    if compact:
        return write_text(path, _as_json(content))
    return write_json(path, content)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> Path:
    """Write named arrays as ``.npz``, compressed lightly: NumPy's own level is thrice as slow."""
    with atomic(path) as partial, ZipFile(partial, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                lazy.numpy.save(file, array, allow_pickle=False)
    return path


def merged(parts: Iterable[Part]) -> dict[str, Any]:
    """The keys of all the parts, in JSON's own types."""
    return {key: value for part in parts for key, value in plain(part).items()}


def as_record(content: Mapping[str, object], kind: type[R], path: Path) -> R:
    """The keys of `content` that a record of this kind has, checked. `path` is where it is from."""
    try:
        return msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        raise DataError(f"is damaged ({error})", "Remove it and run again", path) from None


def load(path: Path, kind: type[R]) -> R:
    """Read a record from a file of ours."""
    return as_record(read_record(path), kind, path)


def read_record(path: Path) -> dict[str, Any]:
    """Read JSON of ours, refusing a format that is newer than this release's."""
    record = read_json(path)
    version = record.get("FormatVersion")
    if not isinstance(version, int):
        raise DataError(
            "has no FormatVersion, so megabnapp did not write it", "Remove it and run again", path
        )
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"is in format {version}, and this release reads up to {FORMAT_VERSION}",
            f"Upgrade to megabnapp {record.get('Version', '')}".strip(),
            path,
        )
    return record


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for what is not finite."""
    return msgspec.json.decode(_as_json(value))


def _as_json(value: Any) -> str:
    def simpler(one: Any) -> Any:
        return str(one) if isinstance(one, Path) else one.tolist()

    return msgspec.json.encode(value, enc_hook=simpler).decode()
