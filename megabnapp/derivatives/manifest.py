"""The record of which results are complete.

A manifest is written after the files that it lists, and an entry leaves it before its files are
touched. Nothing reads a result that no manifest lists, so a run may be killed at any point.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from megabnapp.derivatives import store
from megabnapp.derivatives.records import Record
from megabnapp.errors import DataError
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
    """A result's fingerprint, the size of each file, and the fingerprints of what it rests on."""

    fingerprint: str
    files: dict[str, int]
    after: list[str] | None = None


class Manifest:
    """A JSON file with a record of its own, and for each result an `Entry` and further records."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._own: dict[str, Any] = store.read_record(path) if path.exists() else {}
        listed = self._own.pop("Results", {})
        self._results = {Key(*text.split("/")): facts for text, facts in listed.items()}

    @classmethod
    def for_update(cls, path: Path) -> "Manifest":
        """Open the manifest, or an empty one for a damaged one. A newer format is refused."""
        try:
            manifest = cls(path)
            for key in manifest.results():
                manifest.facts(key, Entry)
        except DataError as error:
            if error.remedy.startswith("Upgrade"):
                raise
            store.remove(path)
            return cls(path)
        return manifest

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
        return store.as_record(self._own, kind, self.path)

    def facts(self, key: Key, kind: type[R]) -> R:
        """One of a result's records."""
        return store.as_record(self._results[key], kind, self.path)

    def is_whole(self, key: Key) -> bool:
        """Whether each of the result's files is there, at the size that it was written with."""
        sizes = self.facts(key, Entry).files.values()
        return all(
            path.is_file() and path.stat().st_size == size
            for path, size in zip(self.files(key), sizes, strict=True)
        )

    def files(self, key: Key) -> list[Path]:
        """The result's files; none if there is no such result."""
        listed = self.facts(key, Entry).files if key in self else {}
        return [self.path.with_name(Path(name).name) for name in listed]

    def file(self, key: Key, ending: str) -> Path | None:
        """The result's file whose name ends so."""
        return next((path for path in self.files(key) if path.name.endswith(ending)), None)

    def describe(self, *records: Struct) -> None:
        """Replace the manifest's own record."""
        self._own = store.merged(records)

    def add(self, key: Key, entry: Entry, *records: Struct) -> None:
        """List a result, whose files must be complete."""
        self._results[key] = store.merged([entry, *records])

    def save(self) -> None:
        """Write the manifest."""
        own = {k: v for k, v in self._own.items() if k not in ("FormatVersion", "Version")}
        listed = {"/".join(filter(None, key)): facts for key, facts in self._results.items()}
        store.write_record(self.path, own, {"Results": listed})

    def discard(self, keys: Iterable[Key], spared: Iterable[Path] = ()) -> None:
        """Withdraw results, and then delete their files."""
        keys = [key for key in dict.fromkeys(keys) if key in self]
        if not keys:
            return
        files = {path for key in keys for path in self.files(key)} - set(spared)
        for key in keys:
            del self._results[key]
        # Deleting needs no free space, so the stale entries go even when the disk is full.
        store.remove(self.path)
        for path in files:
            store.remove(path)
        if self._results:
            self.save()
