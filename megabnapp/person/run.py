"""The bookkeeping of one person's run: failures that stop nothing else, and what has changed."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import runtime
from megabnapp.dataset.locations import AnatomyFiles
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.records import Failure, Failures
from megabnapp.derivatives.steps import Ledger, Made, Step
from megabnapp.errors import DataError, MegabnappError
from megabnapp.person.plan import Person

if TYPE_CHECKING:
    from megabnapp.anatomy.template_fit import TemplateFit
    from megabnapp.person.brain import Brain

log = logging.getLogger("megabnapp")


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
        self._threads = threads
        self._stack = stack
        self._brain: Brain | None = None

    def ledger(self, path: Path) -> Ledger:
        """The ledger of one of the person's manifests."""
        return Ledger(path, force=self.person.settings.force, before_change=self._take_down)

    def brain(self, anatomy: AnatomyFiles) -> "Brain":
        """The person's anatomy. The first step with work asks, so threads are limited here."""
        from megabnapp.person.brain import Brain

        if self._brain is None:
            self._stack.enter_context(runtime.thread_limit(self._threads))
            self._brain = Brain(self.person, anatomy.open(self._known_fit(anatomy)))
        return self._brain

    def registration(self, anatomy: AnatomyFiles) -> Step:
        """The step that keeps the template's registration to a T1, which all others start from."""

        def write() -> Made:
            from megabnapp.person.carried_files import write_registration

            return write_registration(self.brain(anatomy))

        return Step(Key("registration"), write, files=anatomy.inputs())

    @contextmanager
    def guard(self, what: str) -> Iterator[None]:
        """Record a failure in the block, and go on."""
        try:
            yield
        except Exception as error:
            failure = _as_failure(what, error)
            if failure.message not in [earlier.message for earlier in self.failures]:
                self.failures.append(failure)
            with suppress(MegabnappError):
                self._take_down()

    def _known_fit(self, anatomy: AnatomyFiles) -> "TemplateFit | None":
        if anatomy.t1w is None or self.person.settings.force:
            return None
        from megabnapp.person.carried_files import known_fit

        return known_fit(
            paths.anatomy_manifest(self.out, self.person.id), self.registration(anatomy)
        )

    def _take_down(self) -> None:
        """Take the report and maps away before anything that they show is changed."""
        self.changed = True
        paths.remove_report(self.out, self.person.id)
        paths.remove_maps(self.out, self.person.id)


def record_failures(out: Path, person: str, failures: list[Failure]) -> None:
    """Replace the list of a person's failures, which the reports and the group level read."""
    if failures:
        store.write_record(paths.failures(out, person), Failures(failures))
    else:
        store.remove(paths.failures(out, person))


def withdraw(out: Path, person: str) -> None:
    """Remove all of a person's results, for a failure that leaves none of them to be trusted."""
    for path in [*paths.recording_manifests(out, person), paths.anatomy_manifest(out, person)]:
        Ledger(path).withdraw()
    paths.remove_report(out, person)
    paths.remove_maps(out, person)


def _as_failure(what: str, error: Exception) -> Failure:
    if isinstance(error, MegabnappError):
        log.debug(f"{what}: {error}")
        return Failure(what, str(error), error.exit_code)
    if isinstance(error, MemoryError):
        message = "Ran out of memory. Lower --nprocs, or give the job more."
        return Failure(what, message, DataError.exit_code)
    log.debug(f"{what}: unexpected failure", exc_info=True)
    message = (
        f"Unexpected {type(error).__name__}: {error}. This is a bug; please report it with the log."
    )
    return Failure(what, message, MegabnappError.exit_code)
