"""The participant level for one person: every step that is not up to date, and the report.

Steps import their numerical code when they run, so that a rerun with nothing to do is quick.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import runtime
from megabnapp.dataset import layout, locations, names
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.locations import PERFORMED, ResectionFile
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Manifest, fingerprint
from megabnapp.errors import DataError, MegabnappError, listing
from megabnapp.subject import plan
from megabnapp.subject.plan import Person

if TYPE_CHECKING:
    from megabnapp.subject.brain import Brain

log = logging.getLogger("megabnapp")


@dataclass(frozen=True)
class Failure:
    what: str
    message: str
    exit_code: int


@dataclass(frozen=True)
class Outcome:
    """`made` counts the recordings that have results, and `worked` tells if anything was redone."""

    person: str
    failures: list[Failure]
    made: int = 0
    worked: bool = False


def run_person(person: Person, threads: int) -> Outcome:
    """Whatever goes wrong is in the outcome; nothing is raised."""
    with ExitStack() as stack:
        run = _Run(person, threads, stack)
        with run.guard(person.id):
            stack.enter_context(runtime.log_file(run.out / "logs" / f"{person.id}.log"))
            report = run.out / f"{person.id}.html"
            if not person.settings.reports_only:
                run.compute()
                if paths.failures(run.out, person.id).exists():
                    store.remove(report)
                record_failures(run.out, person.id, run.failures)
            if not person.settings.no_reports and (
                person.settings.reports_only or not report.exists()
            ):
                from megabnapp.reports.person import write_report

                write_report(run.out, person.id)
    return Outcome(person.id, run.failures, run.made, run.changed)


def record_failures(out: Path, person: str, failures: list[Failure]) -> None:
    if failures:
        store.write_record(
            paths.failures(out, person), {"Failures": [asdict(failure) for failure in failures]}
        )
    else:
        store.remove(paths.failures(out, person))


def withdraw(out: Path, person: str) -> None:
    """Remove all of a person's results, for a failure that leaves none of them to be trusted."""
    for path in [*paths.recording_manifests(out, person), paths.anatomy_manifest(out, person)]:
        manifest = Manifest.for_update(path)
        manifest.discard(list(manifest.results))
    paths.remove_report(out, person)
    paths.remove_maps(out, person)


class _Run:
    def __init__(self, person: Person, threads: int, stack: ExitStack) -> None:
        self.person, self.threads, self.stack = person, threads, stack
        self.settings, self.out = person.settings, person.settings.output_dir
        self.failures: list[Failure] = []
        self.made, self.changed = 0, False
        self.freesurfer: Path | None = None

    def compute(self) -> None:
        person = self.person
        for partial in (self.out / person.id).rglob(f"{store.PARTIAL}*"):
            store.remove(partial)
        recordings = []
        with self.guard(person.id):
            if not self.settings.template_anatomy:
                self.freesurfer = locations.find_freesurfer(self.settings, person.label)
            recordings = layout.distinct(person.chosen)
        if self.failures:
            withdraw(self.out, person.id)
            return
        present = {recording.stem for recording in person.files}
        for path in paths.recording_manifests(self.out, person.id):
            if names.stem(names.entities(path)) not in present:
                self._discard(manifest := Manifest.for_update(path), list(manifest.results))
        for recording in recordings:
            with self.guard(recording.stem):
                self._recording(recording)
                self.made += 1
        with self.guard(f"{person.id} anatomy"):
            self._anatomy()

    @contextmanager
    def guard(self, what: str) -> Iterator[None]:
        """Record a failure and go on."""
        try:
            yield
            return
        except MegabnappError as error:
            failure = Failure(what, str(error), error.exit_code)
            log.debug(f"{what}: {error}")
        except MemoryError:
            failure = Failure(
                what,
                "Ran out of memory. Lower --nprocs, or give the job more.",
                DataError.exit_code,
            )
        except Exception as error:
            log.debug(f"{what}: unexpected failure", exc_info=True)
            message = (
                f"Unexpected {type(error).__name__}: {error}. This is a bug; please report it "
                "with the log."
            )
            failure = Failure(what, message, MegabnappError.exit_code)
        if failure.message not in [earlier.message for earlier in self.failures]:
            self.failures.append(failure)
        with suppress(MegabnappError):
            self._begin()

    @cached_property
    def brain(self) -> "Brain":
        """The first step with work to do asks for this, so the threads are limited here."""
        from megabnapp.subject.brain import Brain

        self.stack.enter_context(runtime.thread_limit(self.threads))
        return Brain(self.person, self.freesurfer)

    def _recording(self, recording: Recording) -> None:
        manifest = Manifest.for_update(paths.recording_manifest(self.out, recording.entities))
        try:
            if not self.settings.skip_bids_validation:
                layout.check_name(recording)
            inputs = plan.find_inputs(self.person, recording)
            base = plan.recording_fingerprint(self.person, inputs, self.freesurfer)
            wanted = plan.wanted_results(self.person, base, self.freesurfer)
        except MegabnappError:
            self._discard(manifest, list(manifest.results))
            raise
        if not manifest.is_current("recording", base):
            self._discard(manifest, list(manifest.results))
        todo = {
            key: digest
            for key, digest in wanted.items()
            if self.settings.force or not manifest.is_current(key, digest)
        }
        if not todo:
            log.info(f"{recording.stem}: up to date")
            return
        self._discard(
            manifest,
            list(todo)
            if manifest.results.keys() - {"recording", *todo}
            else list(manifest.results),
        )
        from megabnapp.subject.recording import analyse

        self._begin()
        analyse(self.person, inputs, self.brain, manifest, base, todo)

    def _anatomy(self) -> None:
        person, settings = self.person, self.settings
        manifest = Manifest.for_update(paths.anatomy_manifest(self.out, person.id))
        base = fingerprint(
            settings.template_anatomy,
            [p for p in locations.freesurfer_inputs(self.freesurfer) if p.suffix != ".annot"],
        )
        if manifest.record.get("Anatomy") != base:
            self._discard(manifest, list(manifest.results))
        manifest.record["Anatomy"] = base
        if settings.postop_session not in (None, manifest.record.get("PostopSession")):
            manifest.record["PostopSession"] = (
                settings.postop_session
            )  # the group level leaves it out
            manifest.save()
        specs = person.atlases + ([person.aal] if person.aal else [])
        atlases = {spec.name: plan.atlas_fingerprint(spec, self.freesurfer) for spec in specs}
        resections = []
        with self.guard(f"{person.id} resection"):
            resections = self._resections()
            there = {f"resection/{file.name}" for file, _ in resections}
            if gone := [
                e["File"] for k, e in manifest.results.items() if "File" in e and k not in there
            ]:
                log.warning(
                    f"{person.id}: the results of {listing(gone)} are withdrawn, as it is no "
                    f"longer found. Resections are looked for in {settings.resections}."
                )
        sources = {file.name: self._source_fingerprint(file) for file, _ in resections}
        self._discard(
            manifest,
            [
                key
                for key, entry in manifest.results.items()
                if "Source" in entry and entry["Source"] != sources.get(key.split("/")[1])
            ],
        )
        if not self.made:
            return
        for spec in person.atlases:
            if settings.force or not manifest.is_current(f"atlas/{spec.name}", atlases[spec.name]):
                from megabnapp.subject.resection import write_atlas

                self._discard(manifest, [f"atlas/{spec.name}"])
                self._begin()
                write_atlas(self.brain, spec.name, manifest, atlases[spec.name])
                manifest.save()
        for file, proposed in resections:
            key, source = f"resection/{file.name}", sources[file.name]
            whole = not settings.force and manifest.is_current(key, source)
            todo = {
                name: digest
                for name, digest in atlases.items()
                if not (whole and manifest.is_current(f"{key}/{name}", digest))
            }
            if not todo or (whole and manifest.results[key]["Origin"] == "none"):
                continue
            from megabnapp.subject.resection import write_resection

            stale = [key, *(f"{key}/{name}" for name in todo)]
            self._discard(manifest, stale)
            with self.guard(f"{person.id} resection {file.name}"):
                self._begin()
                try:
                    write_resection(self.brain, file, proposed, manifest, source, todo)
                    manifest.save()
                except MegabnappError:
                    with suppress(MegabnappError):
                        manifest.discard(stale)
                    raise

    def _resections(self) -> list[tuple[ResectionFile, bool]]:
        """Each resection, and whether its file is an image to propose a cavity from."""
        settings = self.settings
        found = [
            (file, False)
            for file in locations.find_resections(settings.resections, self.person.label)
        ]
        if not found and (
            others := locations.resection_candidates(settings.resections, self.person.label)
        ):
            log.warning(
                f"{self.person.id}: {listing(path.name for path in others)} in {others[0].parent} "
                "is not used, as a resection has label-resection in its name."
            )
        if PERFORMED not in [file.name for file, _ in found]:
            images = self.person.later_images
            if len(images) > 1:
                raise DataError(
                    f"holds several post-operative images: {listing(path.name for path in images)}",
                    'Choose one under "t1w" in --bids-filter-file',
                    images[0].parent,
                )
            found += [(ResectionFile(PERFORMED, path), True) for path in images]
        return found

    def _source_fingerprint(self, file: ResectionFile) -> str:
        settings = self.settings
        used = [
            settings.postop_session,
            settings.postop_registration,
            settings.random_seed,
            file.folder_session,
        ]
        return fingerprint(
            used,
            [file.path, file.sidecar, *layout.t1_images(settings.bids_dir, self.person.label, {})],
        )

    def _discard(self, manifest: Manifest, keys: list[str]) -> None:
        if manifest.results.keys() & keys:
            self._begin()
            manifest.discard(keys)

    def _begin(self) -> None:
        """Take the report and maps away before anything that they show is changed."""
        self.changed = True
        paths.remove_report(self.out, self.person.id)
        paths.remove_maps(self.out, self.person.id)
