"""Run the participant level for many people: in turn, in processes, or on a Dask cluster."""

import logging
import multiprocessing
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from pathlib import Path

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from megabnapp import analyses, lazy, processes
from megabnapp.derivatives import paths
from megabnapp.derivatives.failures import record_failures
from megabnapp.errors import (
    CannotWriteError,
    DataError,
    MegabnappError,
    MissingInputError,
    NothingMatchedError,
    UsageError,
    suggestion,
)
from megabnapp.io.bids import layout
from megabnapp.io.bids.implant_files import find_implants
from megabnapp.io.bids.index import select
from megabnapp.io.bids.resection_files import resection_candidates
from megabnapp.io.bids.selection import read_selection
from megabnapp.progress import progress
from megabnapp.records import Failure
from megabnapp.remarks import warn
from megabnapp.settings import Settings
from megabnapp.workflows import runtime
from megabnapp.workflows.participant.person import Person
from megabnapp.workflows.participant.run import Outcome
from megabnapp.workflows.participant.steps import retire_all, run_person

CONNECT_SECONDS = 20

log = logging.getLogger("megabnapp")


def run_participants(settings: Settings) -> int:
    """Run the participant level for everyone who is selected, and return its exit code."""
    people, outcomes = find_people(settings)
    out = settings.output_dir
    if settings.reports_only and not any((out / person.id).is_dir() for person in people):
        raise MissingInputError("holds no results to report on", "Run without --reports-only", out)
    _check_resection_folder(settings)
    paths.describe_dataset(out, settings.bids_dir, analyses.outputs())
    for outcome in outcomes:  # who were not run, so that any earlier results stand
        _record(settings, outcome, listed=not paths.has_results(out, outcome.person))
    count, threads = processes.share_out(settings, len(people))
    if settings.scheduler:
        running = _on_cluster(people, settings.scheduler, settings.omp_nthreads or 1)
    elif len(people) > 1:
        running = _in_processes(people, count, threads)
    else:
        running = (run_person(person, threads) for person in people)
    outcomes += progress(running, len(people), "Participants")
    return _conclude(settings, sorted(outcomes, key=lambda outcome: outcome.person))


def _check_dataset(settings: Settings) -> None:
    root = settings.bids_dir
    if not settings.skip_bids_validation:
        layout.check_description(root)
    for label in settings.subjects:
        if not (root / f"sub-{label}").is_dir():
            raise UsageError(
                f"{settings.config_names}: names sub-{label}, who is not in the dataset",
                suggestion(label, layout.person_labels(root, ())),
            )
    for stem in settings.recordings:
        label = stem.partition("_")[0].removeprefix("sub-")
        is_known = label in layout.person_labels(root, ())
        own = layout.index_person(root, label, settings.datatype) if is_known else []
        if stem not in (stems := [file.stem for file in own]):
            raise UsageError(
                f"{settings.config_names}: names the recording {stem}, which is not in the dataset",
                suggestion(stem, stems) if stems else "Write its stem, such as sub-01_task-rest",
            )
    if settings.postop_session and not any(root.glob(f"sub-*/ses-{settings.postop_session}")):
        raise NothingMatchedError(
            f"has no session {settings.postop_session}", "Correct --postop-session", root
        )


def find_people(settings: Settings) -> tuple[list[Person], list[Outcome]]:
    """Find those with recordings that match, and those who were asked for and cannot be run."""
    root = settings.bids_dir
    _check_dataset(settings)
    atlases = analyses.atlases(settings)
    files = {}
    failed = []
    for label in layout.person_labels(root, settings.participant_label):
        try:
            files[label] = layout.index_person(root, label, settings.datatype)
        except MegabnappError as error:
            failed.append(_failed(f"sub-{label}", error))
    candidates = [file.path for own in files.values() for file in own if not file.is_noise]
    selection = read_selection(settings).with_task(candidates)
    selected = set(select(candidates, selection.meg))
    what = f"{settings.datatype.upper()} recording"
    ages = _ages(root / "participants.tsv", [f"sub-{label}" for label in files])
    people = []
    without = []
    for label, own in files.items():
        chosen = [file for file in own if file.path in selected]
        # A dataset may have many with intracranial EEG alone, so those count only if named.
        is_implanted = settings.participant_label and find_implants(root, label, on_template=False)
        if chosen or (
            not own and (is_implanted or resection_candidates(settings.resections, label))
        ):
            aged = replace(settings, age=ages.get(f"sub-{label}"))
            people.append(Person(aged, label, atlases, own, chosen, selection.t1w))
        else:
            present = [file.path for file in own]
            refusal = selection.nothing(present, what, root / f"sub-{label}")
            without.append((label, refusal))
    if not people and not failed:
        raise selection.nothing(candidates, what, root)
    for label, refusal in without:
        if settings.participant_label:
            failed.append(_failed(f"sub-{label}", refusal))
        else:
            warn(f"Skipped: {refusal}")
        if not (files[label] or settings.reports_only):
            failed += retire_all(Person(settings, label))
    return people, failed


def _ages(table: Path, people: list[str]) -> dict[str, float]:
    """Those that the participants table has. Only the group level needs the rest of it."""
    if not table.exists():
        return {}
    try:
        return lazy.read_participants(table, people).ages().dropna().to_dict()
    except MegabnappError as error:
        warn(f"No ages are known, so the scan judges everyone as an adult. {error}")
        return {}


def _check_resection_folder(settings: Settings) -> None:
    """Warn of a near miss, which would otherwise pass for a cohort without surgery."""
    folder = settings.resections
    if settings.resection_dir:
        labels = layout.person_labels(settings.bids_dir, ())
        if not any(resection_candidates(folder, label) for label in labels):
            warn(f"{folder} holds nobody's resection; they go in sub-X/anat within it.")
    elif not folder.exists():
        for other in folder.parent.glob("*[Rr]esect*"):
            warn(f"{other} is not read. Name it {folder.name}, or pass it as --resection-dir.")


def _failed(person: str, error: MegabnappError) -> Outcome:
    return Outcome(person, [Failure(person, str(error), error.exit_code)])


def _record(settings: Settings, outcome: Outcome, *, listed: bool = True) -> Outcome:
    """Log a failure that the person's own run could not; if `listed`, for the reports too."""
    with suppress(MegabnappError), runtime.log_file(settings, outcome.person):
        log.debug(outcome.failures[0].message)
        if listed:
            record_failures(settings, outcome.person, outcome.failures)
    return outcome


def _died(person: Person, how: str) -> Outcome:
    error = DataError(
        f"The process for {person.id} {how}",
        "If memory ran out, lower --nprocs or give the job more",
    )
    return _record(person.settings, _failed(person.id, error))


def _in_processes(people: list[Person], count: int, threads: int) -> Iterator[Outcome]:
    """Workers are replaced when they die, so a crash or the memory killer costs one person only."""
    context = multiprocessing.get_context("spawn")
    waiting = deque(people)
    busy: dict[Connection, Person] = {}
    workers = []
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                ours, theirs = context.Pipe()
                worker = context.Process(target=_serve, args=(theirs, threads), daemon=True)
                worker.start()
                workers.append(worker)
                theirs.close()
                busy[ours] = waiting.popleft()
                ours.send(busy[ours])
            for connection in wait(list(busy)):
                assert isinstance(connection, Connection)
                person = busy.pop(connection)
                try:
                    outcome, warnings = connection.recv()
                except (EOFError, OSError):
                    connection.close()
                    yield _died(person, "was killed or crashed")
                    continue
                for level, message in warnings:
                    log.log(level, message)
                if waiting:
                    busy[connection] = waiting.popleft()
                    connection.send(busy[connection])
                else:
                    connection.close()
                yield outcome
    finally:
        for worker in workers:
            worker.kill()
            worker.join()


def _serve(connection: Connection, threads: int) -> None:
    processes.die_with_parent()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            connection.send(_run_remotely(connection.recv(), threads))


def _run_remotely(person: Person, threads: int) -> tuple[Outcome, list[tuple[int, str]]]:
    """The outcome, and the messages that the main process is to print."""
    with runtime.collected() as messages:
        return run_person(person, threads), messages


def _on_cluster(people: list[Person], address: str, threads: int) -> Iterator[Outcome]:
    try:
        dask = lazy.distributed
    except ImportError:
        raise UsageError("--scheduler needs Dask", "Install megabnapp[cluster]") from None
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise MissingInputError(
            f"no Dask scheduler answers at {address} ({error})", "Start it, or correct --scheduler"
        ) from None
    with client:
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        if any(worker["nthreads"] > 1 for worker in workers):
            raise UsageError(
                "a Dask worker has several threads, and each person needs a process",
                "Start workers with --nthreads 1",
            )
        if not workers:
            warn(f"Waiting for a worker to join {address}.")
        futures = {client.submit(_run_remotely, one, threads, pure=False): one for one in people}
        for future in dask.as_completed(futures):
            try:
                outcome, messages = future.result()
            except Exception as error:  # Dask has by now tried other workers
                how = f"failed on the cluster ({type(error).__name__}: {error})"
                yield _died(futures[future], how)
                continue
            for level, message in messages:
                log.log(level, message)
            yield outcome


def _conclude(settings: Settings, outcomes: list[Outcome]) -> int:
    failures = [failure for outcome in outcomes for failure in outcome.failures]
    done = [outcome for outcome in outcomes if not outcome.failures]
    said = f"{len(done)} of {len(outcomes)} people finished"
    if done and not settings.reports_only:
        said += f", {sum(not outcome.worked for outcome in done)} of them up to date already"
    print(f"{said}. Results and logs: {settings.output_dir}")
    is_of_marks = all(analysis.needs_marks for analysis in analyses.chosen(settings))
    if is_of_marks and not (failures or settings.reports_only or any(one.made for one in outcomes)):
        raise DataError(
            f"no recording has marks enough for {' or '.join(settings.analyses)}",
            "See the warnings for the labels seen, and name yours with --spike-events or "
            "--seizure-events",
        )
    if not failures:
        return 0
    _print_failures(failures)
    codes = {failure.exit_code for failure in failures}
    is_the_only_fault = len(codes) == 1 and not any(outcome.made for outcome in outcomes)
    is_out_of_room = codes == {CannotWriteError.exit_code}
    return codes.pop() if is_the_only_fault or is_out_of_room else DataError.exit_code


def _print_failures(failures: list[Failure]) -> None:
    """As a table on a terminal, and else as a line each, which a script can search."""
    if sys.stderr.isatty():
        table = Table("Failed", Column("Why", overflow="fold"), show_lines=True)
        for failure in failures:
            table.add_row(Text(failure.what), Text(failure.message))
        Console(stderr=True).print(table)
        return
    width = max(len(failure.what) for failure in failures)
    for failure in [Failure("Failed", "Why", 0), *failures]:
        print(f"{failure.what:<{width}}  {failure.message}", file=sys.stderr)
