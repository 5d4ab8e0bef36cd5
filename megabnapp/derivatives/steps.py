"""The one mechanism that skips what is up to date, withdraws what is not, and saves the rest."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from msgspec import Struct

from megabnapp import __version__
from megabnapp.derivatives import store
from megabnapp.derivatives.manifest import Entry, Key, Manifest


@dataclass(frozen=True)
class Made:
    """What a step wrote: files beside the manifest, and records to list with them."""

    files: Sequence[Path] = ()
    records: Sequence[Struct] = ()


@dataclass(frozen=True)
class Step:
    """A piece of work, and all that it reads: files, settings and earlier steps."""

    key: Key
    make: Callable[[], Made] = Made
    files: Sequence[Path] = ()
    settings: object = None
    after: Sequence["Step"] = ()

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the release, the settings, and each file's name, size and time of change."""
        stamps = []
        for path in self.files:
            for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                status = file.stat() if file.exists() else None
                stamps.append([file.name, status and status.st_size, status and status.st_mtime_ns])
        earlier = [step.fingerprint for step in self.after]
        read = [__version__, self.key, store.plain(self.settings), stamps, earlier]
        return hashlib.sha256(json.dumps(read, sort_keys=True).encode()).hexdigest()[:16]


class Ledger:
    """Keeps a manifest true to its steps. `before_change` is called before any file is touched."""

    def __init__(
        self, path: Path, *, force: bool = False, before_change: Callable[[], None] = lambda: None
    ) -> None:
        self.manifest = Manifest.for_update(path)
        self._force = force
        self._before_change = before_change

    def is_current(self, step: Step) -> bool:
        """Whether the step's result is listed, whole, and made from what the step now reads."""
        return self._matches(step) and self.manifest.is_whole(step.key)

    def outdated(self, steps: Iterable[Step]) -> list[Step]:
        """The steps that have to be made."""
        return [step for step in steps if self._force or not self.is_current(step)]

    def refresh(self, steps: Sequence[Step]) -> None:
        """Withdraw the results of outdated steps. Where their inputs changed, all that follows."""
        entries = {key: self.manifest.facts(key, Entry) for key in self.manifest.results()}
        known = {step.fingerprint for step in steps} | {e.fingerprint for e in entries.values()}
        # An earlier release did not say what a result rests on.
        unfounded = [
            key for key, entry in entries.items() if entry.after is None or set(entry.after) - known
        ]
        self.withdraw(unfounded + [step.key for step in steps if not self._matches(step)])
        self._discard([step.key for step in self.outdated(steps)])

    def run(self, steps: Sequence[Step]) -> bool:
        """Make and save each outdated step in turn; return whether there was any."""
        todo = self.outdated(steps)
        self.refresh(steps)
        for step in todo:
            self._before_change()
            self.enter(step, step.make())
            self.manifest.save()
        return bool(todo)

    def enter(self, step: Step, made: Made) -> None:
        """List what a step has made. It counts once the manifest is saved."""
        sizes = {path.name: path.stat().st_size for path in made.files}
        after = [earlier.fingerprint for earlier in step.after]
        self.manifest.add(step.key, Entry(step.fingerprint, sizes, after), *made.records)

    def withdraw(self, keys: Iterable[Key] | None = None) -> None:
        """Withdraw these results, or all, and every result that rests on them."""
        entries = {key: self.manifest.facts(key, Entry) for key in self.manifest.results()}
        gone = set(entries if keys is None else keys) & entries.keys()
        following = gone
        while following:
            fingerprints = {entries[key].fingerprint for key in following}
            following = {
                key
                for key, entry in entries.items()
                if key not in gone and fingerprints & set(entry.after or ())
            }
            gone = gone | following
        self._discard(list(gone))

    def _matches(self, step: Step) -> bool:
        return (
            step.key in self.manifest
            and self.manifest.facts(step.key, Entry).fingerprint == step.fingerprint
        )

    def _discard(self, keys: list[Key]) -> None:
        if any(key in self.manifest for key in keys):
            self._before_change()
            self.manifest.discard(keys)
