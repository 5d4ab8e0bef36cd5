"""The record of which results are complete.

A manifest is written after the files that it lists, and is taken away before any of them is
touched. Nothing reads a result that no manifest lists, so a run may be killed at any point.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from megabnapp.derivatives import store
from megabnapp.derivatives.checksums import is_edited
from megabnapp.records import Record
from megabnapp.settings import DEFAULT_ATLAS

R = TypeVar("R", bound=Struct)


class Key(NamedTuple):
    """Names a result: an analysis and its atlas, say, or a resection, its name and an atlas."""

    kind: str
    name: str = ""
    part: str = ""

    def __str__(self) -> str:
        return " in ".join(filter(None, self))


class Entry(Record, frozen=True):
    """A result's fingerprint, the size of each file, and the fingerprints of what it rests on.

    `read` has its inputs' checksums, and `method` is a digest of its release and settings.
    """

    fingerprint: str
    files: dict[str, int]
    after: list[str] | None = None
    read: dict[str, str | None] | None = None
    method: str | None = None


class Manifest:
    """A JSON file with a record of its own, and for each result an `Entry` and further records."""

    def __init__(self, path: Path, content: dict[str, Any] | None = None) -> None:
        self.path = path
        if content is None:
            content = store.read_record(path) if path.exists() else {}
        self._own = dict(content)
        listed = self._own.pop("Results", {})
        self._results = {Key(*text.split("/")): facts for text, facts in listed.items()}
        self._read: dict[tuple[Key | None, type], Any] = {}

    def __contains__(self, key: Key) -> bool:
        return key in self._results

    def results(self, kind: str | None = None) -> list[Key]:
        """All the results; or those of one kind without their parts, the default atlas first."""
        if kind is None:
            return list(self._results)
        own = [key for key in self._results if key.kind == kind and not key.part]
        return sorted(own, key=lambda key: key.name != DEFAULT_ATLAS)

    def record(self, kind: type[R]) -> R:
        """The manifest's own record."""
        if (None, kind) not in self._read:
            self._read[None, kind] = store.as_record(self._own, kind, self.path)
        return self._read[None, kind]

    def facts(self, key: Key, kind: type[R]) -> R:
        """One of a result's records."""
        if (key, kind) not in self._read:
            self._read[key, kind] = store.as_record(self._results[key], kind, self.path)
        return self._read[key, kind]

    def is_whole(self, key: Key) -> bool:
        """Whether each of the result's files is there, at the size that it was written with."""
        pairs = zip(self.files(key), self._sizes(key).values(), strict=True)
        return all(path.is_file() and path.stat().st_size == size for path, size in pairs)

    def edited(self, key: Key) -> list[Path]:
        """The result's files that have another size, or as tables other cells, than they had."""
        pairs = zip(self.files(key), self._sizes(key).values(), strict=True)
        present = ((path, size) for path, size in pairs if path.is_file())
        return [path for path, size in present if path.stat().st_size != size or is_edited(path)]

    def files(self, key: Key) -> list[Path]:
        """The result's files; none if there is no such result."""
        return list(map(self._beside, self._sizes(key)))

    def has_files(self, key: Key) -> bool:
        """Whether there is such a result, and it is not empty."""
        return bool(self._sizes(key))

    def file(self, key: Key, ending: str) -> Path | None:
        """The result's file whose name ends so."""
        return next((self._beside(one) for one in self._sizes(key) if one.endswith(ending)), None)

    def describe(self, *records: Struct) -> None:
        """Replace the manifest's own record."""
        self._own = store.merged(records)
        self._read.clear()

    def add(self, key: Key, entry: Entry, *records: Struct) -> None:
        """List a result, whose files must be complete."""
        self._results[key] = store.merged([entry, *records])
        self._read.clear()

    def without(self, keys: Sequence[Key]) -> "Manifest":
        """A copy that does not list these results."""
        other = Manifest(self.path, self._own)
        other._results = {key: own for key, own in self._results.items() if key not in keys}
        return other

    def agrees(self, other: "Manifest", key: Key) -> bool:
        """Whether both say the same of a result."""
        return self._results.get(key) == other._results.get(key)

    def save(self, folder: Path | None = None) -> Path:
        """Write the manifest, in its own place or under its name in another folder."""
        own = {k: v for k, v in self._own.items() if k not in ("FormatVersion", "Version")}
        listed = {"/".join(filter(None, key)): facts for key, facts in self._results.items()}
        path = (folder or self.path.parent) / self.path.name
        return store.write_record(path, own, {"Results": listed})

    def _sizes(self, key: Key) -> dict[str, int]:
        return self.facts(key, Entry).files if key in self else {}

    def _beside(self, name: str) -> Path:
        """A listed name never leads out of the manifest's folder."""
        return self.path.with_name(name.rpartition("/")[2])
