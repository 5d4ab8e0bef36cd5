"""Steps, and the ledger that skips those that are up to date and replaces the results of others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from msgspec import Struct

from megabnapp import __version__
from megabnapp.derivatives import migrate
from megabnapp.derivatives.checksums import Contents, code_digest, digest
from megabnapp.derivatives.manifest import Entry, Key, Manifest
from megabnapp.errors import DataError, NewerFormatError


@dataclass(frozen=True)
class StepOutput:
    """What a step wrote: files, records to list with them, and perhaps the manifest's own."""

    files: Sequence[Path] = ()
    records: Sequence[Struct] = ()
    description: Struct | None = None


@dataclass(frozen=True)
class Step:
    """A piece of work, and all that it reads: files, settings and earlier steps.

    `make` is given the folder to write in. `title` names the step in a failure.
    """

    key: Key
    make: Callable[[Path], StepOutput] = lambda folder: StepOutput()
    files: Contents = field(default_factory=dict)
    settings: object = None
    after: Sequence["Step"] = ()
    title: str = ""

    @cached_property
    def method(self) -> str:
        """A digest of the release, its code and the settings."""
        return digest([__version__, code_digest(), self.key, self.settings])

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that it reads."""
        return digest([self.method, self.files, [step.fingerprint for step in self.after]])


@dataclass(frozen=True)
class Change:
    """What a run does to a manifest: results that are `made`, and others that are `retired`.

    Those that are `kept` failed, and an earlier result stands in for them.
    """

    made: dict[Key, tuple[Step, StepOutput]]
    retired: list[Key]
    kept: list[Key]


class Ledger:
    """A manifest, held against the steps that would make its results.

    A damaged manifest counts as empty. One of a newer format is refused.
    """

    def __init__(self, path: Path, *, force: bool = False) -> None:
        self._force = force
        self.is_damaged = False
        try:
            self.manifest = Manifest(path)
            self.entries = {key: self.manifest.facts(key, Entry) for key in self.manifest.results()}
        except NewerFormatError:
            raise
        except DataError:
            self.manifest, self.entries, self.is_damaged = Manifest(path, {}), {}, True

    def is_current(self, step: Step) -> bool:
        """Whether the step's result is listed, whole, and made from what the step now reads."""
        entry = self.entries.get(step.key)
        matches = entry is not None and entry.fingerprint == step.fingerprint
        return matches and self.manifest.is_whole(step.key)

    def to_do(self, steps: Iterable[Step]) -> list[Step]:
        """The steps that have to be made."""
        return [step for step in steps if self._force or not self.is_current(step)]

    def change(
        self, tried: Sequence[Step], made: dict[Key, StepOutput], gone: Iterable[Key]
    ) -> Change:
        """Decide what becomes of each result, given what was `made` of the steps `tried`.

        `gone` are the results whose input has been removed.
        """
        made = dict(made)
        for step in reversed(tried):
            following = [one for one in tried if step in one.after]
            all_failed = following and not any(one.key in made for one in following)
            if all_failed and step.key in self.entries and not self._is_outdated(step):
                # Replacing it would outdate the old results of the steps that follow it.
                made.pop(step.key, None)
        failed = [step for step in tried if step.key not in made and step.key in self.entries]
        retired = {*gone, *(step.key for step in failed if self._is_outdated(step))}
        standing = {key: entry for key, entry in self.entries.items() if key not in made}
        new = {step.fingerprint for step in tried if step.key in made}
        while True:
            bases = new | {one.fingerprint for key, one in standing.items() if key not in retired}
            baseless = {
                key
                for key, entry in standing.items()
                if migrate.lacks_basis(entry, bases, is_renewed=bool(new))
            }
            if baseless <= retired:
                break
            retired |= baseless
        retired |= {key for key in made if self.manifest.files(key) and not made[key].files}
        return Change(
            {step.key: (step, made[step.key]) for step in tried if step.key in made},
            [key for key in self.entries if key in retired],
            [step.key for step in failed if step.key not in retired],
        )

    def successor(self, change: Change) -> Manifest:
        """The manifest as it is after a change."""
        manifest = self.manifest.without(change.retired)
        for step, made in change.made.values():
            enter(manifest, step, made)
        return manifest

    def _is_outdated(self, step: Step) -> bool:
        """Whether its files are known to have changed. One that is out of reach is not."""
        entry = self.entries[step.key]
        if entry.read is None or not self.manifest.is_whole(step.key):  # so nothing is known
            return not self.is_current(step)
        return any(
            entry.read[name] != checksum if name in entry.read else entry.method == step.method
            for name, checksum in step.files.items()
            if checksum
        )


def enter(manifest: Manifest, step: Step, made: StepOutput) -> None:
    """List what a step has made. It counts once the manifest is in place."""
    sizes = {path.name: path.stat().st_size for path in made.files}
    after = [earlier.fingerprint for earlier in step.after]
    manifest.add(
        step.key, Entry(step.fingerprint, sizes, after, step.files, step.method), *made.records
    )
    if made.description:
        manifest.describe(made.description)
