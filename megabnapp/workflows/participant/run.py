"""The bookkeeping of one person's run: failures that stop nothing else, and what has changed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import structs

from megabnapp import lazy
from megabnapp.derivatives import paths, replacing
from megabnapp.derivatives.checksums import Checksums
from megabnapp.derivatives.failures import as_failure
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.steps import Change, Ledger, Step, StepOutput
from megabnapp.errors import listing, needing_room
from megabnapp.io.bids.anatomy_files import AnatomyFiles
from megabnapp.records import Failure
from megabnapp.remarks import warn
from megabnapp.workflows.participant.person import Person

if TYPE_CHECKING:
    from megabnapp.anatomy.parcellation import ParcellatedAnatomy
    from megabnapp.anatomy.template_fit import TemplateFit

KEPT = "The results of an earlier run stay in place."


@dataclass(frozen=True)
class Outcome:
    """`made` counts the recordings that have results, and `worked` tells if anything was redone."""

    person: str
    failures: list[Failure]
    made: int = 0
    worked: bool = False


class Run:
    """One person's run. `stack` holds what must last until its end."""

    def __init__(self, person: Person, threads: int, stack: ExitStack) -> None:
        self.person = person
        self.out = person.settings.output_dir
        self.failures: list[Failure] = []
        self.made = 0
        self.changed = False
        self.checksums = Checksums(self.out / "logs" / f"{person.id}_checksums.json")
        self._threads = threads
        self._stack = stack
        self._brain: ParcellatedAnatomy | None = None
        stack.callback(self.checksums.save)

    def ledger(self, path: Path) -> Ledger:
        """The ledger of one of the person's manifests."""
        return Ledger(path, force=self.person.settings.force)

    def update(self, ledger: Ledger, steps: Sequence[Step], gone: Iterable[Key] = ()) -> list[Key]:
        """Make the outdated steps, each failing alone, and only then replace their results.

        `gone` are results whose input has been removed. It returns the steps that failed.
        """
        tried = ledger.to_do(steps)
        made: dict[Key, StepOutput] = {}
        failed: list[Key] = []
        n_before = len(self.failures)
        with replacing.staging(ledger.manifest.path.parent) as stage:
            for step in tried:
                if not any(earlier.key in failed for earlier in step.after):
                    with self.guard(step.title):
                        made[step.key] = step.make(stage)
                if step.key not in made:
                    failed.append(step.key)
            change = ledger.change(tried, made, gone)
            if change.made or change.retired or ledger.is_damaged:
                self._apply(ledger, change, stage)
        if set(change.kept) & set(failed):
            self.failures[n_before:] = [
                structs.replace(one, message=f"{one.message} {KEPT}")
                for one in self.failures[n_before:]
            ]
        return failed

    def brain(self, anatomy: AnatomyFiles) -> "ParcellatedAnatomy":
        """The person's anatomy. The first step with work asks, so threads are limited here."""
        if self._brain is None:
            self._stack.enter_context(lazy.thread_limit(self._threads))
            self._brain = lazy.ParcellatedAnatomy(
                anatomy.open(self._known_fit(anatomy)), self.person.atlases
            )
        return self._brain

    def anatomy_steps(self, anatomy: AnatomyFiles) -> list[Step]:
        """What all results on the anatomy start from: its files, and for a T1 the registration."""

        def write(folder: Path) -> StepOutput:
            return lazy.write_registration(folder, self.person, self.brain(anatomy))

        basis = Step(
            Key("anatomy"),
            files=self.checksums.of(anatomy.inputs()),
            settings=self.person.settings.anatomy,
        )
        title = f"{self.person.id} anatomy"
        registration = Step(Key("registration"), write, after=[basis], title=title)
        return [basis, registration] if anatomy.t1w else [basis]

    @contextmanager
    def guard(self, what: str) -> Iterator[None]:
        """Record a failure in the block, and go on."""
        try:
            with needing_room():
                yield
        except Exception as error:
            self.fail(what, error)

    def fail(self, what: str, error: Exception) -> None:
        """Record a failure, unless an earlier one says the same."""
        failure = as_failure(what, error)
        if not any(earlier.message.startswith(failure.message) for earlier in self.failures):
            self.failures.append(failure)

    def _known_fit(self, anatomy: AnatomyFiles) -> "TemplateFit | None":
        if anatomy.t1w is None or self.person.settings.force:
            return None
        manifest = paths.anatomy_manifest(self.out, self.person.id)
        return lazy.known_fit(manifest, self.anatomy_steps(anatomy)[-1])

    def _apply(self, ledger: Ledger, change: Change, stage: Path) -> None:
        """Set aside what has no successor, and move the staged results in."""
        person = self.person.id
        old, new = ledger.manifest, ledger.successor(change)
        staged = [path for _, made in change.made.values() for path in made.files]
        staged += [new.save(stage)] if new.results() else []
        replaced = [key for key in old.results() if not new.agrees(old, key)]
        # The group level's maps rest on the recordings and the anatomy, and on no resection.
        is_redrawn = any(key.kind != "resection" for key in replaced)
        maps = paths.maps_of(self.out, person) if is_redrawn else []
        retired = [path for key in change.retired for path in old.files(key)]
        is_changed = bool(replaced) or new.results() != old.results()
        edited = [path for key in change.made for path in old.edited(key)]
        cohort = paths.cohort_report_of(self.out, person) if is_changed else []
        if retired or maps or edited or cohort or ledger.is_damaged:
            shown = [old.path, self.out / f"{person}.html", *cohort]
            folder = replacing.set_aside(self.out, [*retired, *maps, *edited, *shown], person)
            names = [str(key) for key in change.retired if old.files(key)]
            names += ["the group level's maps"] if maps else []
            names += [path.name for path in (*cohort, *edited)]
            warn(
                f"{old.path.stem.rpartition('_')[0]}: what was edited, or is outdated and was not "
                f"made again, is set aside in {folder}: "
                f"{listing(names or ['a damaged list of results'])}."
            )
        if cohort:
            replacing.remove_report(self.out, "group")
        if is_changed:
            replacing.remove_report(self.out, person)
            replacing.remove_summaries(self.out, person)
        superseded = [path for key in change.made for path in old.files(key)]
        moves = {path: old.path.with_name(path.name) for path in staged}
        replacing.put_in_place(old.path, moves, [*superseded, *retired, *maps])
        self.changed = True
