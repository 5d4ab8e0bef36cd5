"""Know input files by their content, wherever they lie and whenever they were copied."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from isal import isal_zlib

from megabnapp.derivatives import store
from megabnapp.errors import MegabnappError

LARGE_BYTES = 2**20
SOURCE_FILES = (".py", ".npz")
OF_TABLE = "TableChecksum"  # in a sidecar: that of its table, as it was written

Contents = dict[str, str | None]  # by file name; None for a file that cannot be read


def digest(value: object) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(store.plain(value), sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_digest() -> str:
    """A digest of the whole package, so that no result outlives a change of the code."""
    package = Path(__file__).parents[1]
    sources = sorted(path for path in package.rglob("*.*") if path.suffix in SOURCE_FILES)
    return digest(list(map(_crc, sources)))


def is_edited(table: Path) -> bool:
    """Whether a file is a table of ours that has changed since it was written."""
    with suppress(MegabnappError, OSError):
        sidecar = store.read_record(table.with_suffix(".json")) if table.suffix == ".tsv" else {}
        return OF_TABLE in sidecar and sidecar[OF_TABLE] != isal_zlib.crc32(table.read_bytes())
    return False


class Checksums:
    """Files' sizes and CRC-32, which is as fast as reading them.

    Those of large files are remembered in `memory`, until their path, size or time changes.
    """

    def __init__(self, memory: Path | None = None) -> None:
        self._memory = memory
        self._known: dict[str, str] = {}
        with suppress(MegabnappError):
            self._known = store.read_record(memory).get("Checksums", {}) if memory else {}
        self._saved = len(self._known)

    def of(self, paths: Iterable[Path]) -> Contents:
        """The checksum of each file, and of each file within a folder."""
        found: Contents = {}
        for path in dict.fromkeys(paths):
            for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                name = file.name
                while name in found:
                    name += "+"
                found[name] = self._checksum(file)
        return found

    def save(self) -> None:
        """Keep what is new for the next run, if there is room."""
        if self._memory and len(self._known) > self._saved:
            with suppress(MegabnappError):
                store.write_record(self._memory, {"Checksums": self._known})

    def _checksum(self, path: Path) -> str | None:
        try:
            status = path.stat()
            if status.st_size < LARGE_BYTES:
                return _crc(path)
            key = digest([path, status.st_size, status.st_mtime_ns, status.st_ctime_ns])
            if key not in self._known:
                self._known[key] = _crc(path)
            return self._known[key]
        except OSError:
            return None


def _crc(path: Path) -> str:
    crc = size = 0
    with path.open("rb") as file:
        while block := file.read(16 * LARGE_BYTES):
            crc = isal_zlib.crc32(block, crc)
            size += len(block)
    return f"{size}-{crc:08x}"
