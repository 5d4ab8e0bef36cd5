"""The record of which results are complete and up to date.

A manifest is written after the files that it lists, and an entry leaves it before its files are
touched. Nothing reads a result that no manifest lists, so a run may be killed at any point.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from megabnapp import __version__
from megabnapp.derivatives import store
from megabnapp.errors import DataError


def fingerprint(settings: object, inputs: Iterable[Path] = ()) -> str:
    """A digest of the release, some settings, and each input's name, size and time of change."""
    stamps = []
    for path in inputs:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            status = file.stat() if file.exists() else None
            stamps.append([file.name, status and status.st_size, status and status.st_mtime_ns])
    text = json.dumps([__version__, store.plain(settings), stamps], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Manifest:
    """A JSON record whose ``Results`` give each result's fingerprint and files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record: dict[str, Any] = store.read_record(path) if path.exists() else {}
        self.results: dict[str, dict[str, Any]] = self.record.setdefault("Results", {})

    @classmethod
    def for_update(cls, path: Path) -> "Manifest":
        """The manifest, or an empty one for a damaged one. A newer format is refused."""
        try:
            return cls(path)
        except DataError as error:
            if error.remedy.startswith("Upgrade"):
                raise
            store.remove(path)
            return cls(path)

    def is_current(self, key: str, wanted: str) -> bool:
        entry = self.results.get(key)
        return entry is not None and entry["Fingerprint"] == wanted and self.is_whole(key)

    def is_whole(self, key: str) -> bool:
        sizes = self.results[key]["Files"].values()
        return all(
            path.is_file() and path.stat().st_size == size
            for path, size in zip(self.files(key), sizes, strict=True)
        )

    def files(self, key: str) -> list[Path]:
        return [self.path.with_name(Path(name).name) for name in self.results[key]["Files"]]

    def file(self, key: str, ending: str) -> Path | None:
        files = self.files(key) if key in self.results else []
        return next((path for path in files if path.name.endswith(ending)), None)

    def add(self, key: str, digest: str, files: Iterable[Path], **facts: Any) -> None:
        sizes = {path.name: path.stat().st_size for path in files}
        self.results[key] = {"Fingerprint": digest, "Files": sizes, **facts}

    def save(self) -> None:
        facts = {
            k: v for k, v in self.record.items() if k not in ("FormatVersion", "Version", "Results")
        }
        store.write_record(self.path, facts | {"Results": self.results})

    def discard(self, keys: Iterable[str]) -> None:
        """Withdraw results, and then delete their files."""
        keys = [key for key in keys if key in self.results]
        if not keys:
            return
        files = [path for key in keys for path in self.files(key)]
        for key in keys:
            del self.results[key]
        # Deleting needs no free space, so the stale entries go even when the disk is full.
        store.remove(self.path)
        for path in files:
            store.remove(path)
        if self.results:
            self.save()
