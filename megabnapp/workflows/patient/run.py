"""One call on a patient's folder: take in the files, and analyse the dataset as it then is."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from megabnapp.derivatives.locks import locked
from megabnapp.errors import MissingInputError, UsageError
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.remarks import Remarks
from megabnapp.settings import flag
from megabnapp.workflows.patient import (
    choices,
    flag_labels,
    levels,
    masks,
    migrate,
    receiving,
    remembering,
    sharing,
)
from megabnapp.workflows.patient.choices import Choices
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.events_file import events_path, read_events, update_events
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.request import Request
from megabnapp.workflows.patient.sources import Source, open_source
from megabnapp.workflows.patient.visit import Visit, printed_remarks

WRONG_OPTIONS = (UsageError.exit_code, MissingInputError.exit_code)


def run_patient(request: Request) -> int:
    """Do it all, and return the exit code. Nothing is written until every input has been read."""
    folder = PatientFolder(request.output / "bids", request.label)
    with _alone_in(request.output):
        folder.check()
        private, files = Private.open(request.output, request.label), folder.recordings()
        if not (request.recordings or files):
            fault = f"holds no recording of sub-{request.label}"
            raise UsageError(fault, "Give one", request.output)
        before = dict(private.record.options)
        request = remembering.with_remembered(request, private.record)
        norms = choices.of_norms(request.given["norms"]) if "norms" in request.given else {}
        visit = Visit(request, folder, private, norms)
        with printed_remarks() as remarks:
            if files and not (private.record.recordings or migrate.old_recordings(files)):
                remarks.warn(
                    f"{private.folder} is missing, so the patient, the options and the marks' "
                    "words are not known."
                )
                migrate.reserve_codes(files, private)
            anatomy = receiving.take_files(visit, files, remarks)
        for name in (name for name in before if private.record.options.get(name) == before[name]):
            words = shlex.join([flag(name), *before[name]])
            print(f"{words}, as before. --forget {flag(name)[2:]} drops it.")
        code = _analyse(visit, {"anatomy": anatomy} | masks.carried_mask(visit, anatomy))
        if code in WRONG_OPTIONS:
            private.record.options = {
                name: before[name] for name in before if name not in request.forget
            }
            private.save()
        return code


@contextmanager
def _alone_in(output: Path) -> Iterator[None]:
    """Lock the folder, and leave none behind if nothing was written."""
    made = [one for one in (output, *output.parents) if not one.exists()]
    lock = output / ".lock"
    with locked(lock, "in this folder"):
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
                for folder in made:
                    folder.rmdir()


def _with_recovery(
    visit: Visit, files: dict[str, RecordingFile], opened: Callable[[RecordingFile], Source]
) -> list[Source]:
    """Open the recordings, with a postictal mark where the one before ends in a seizure."""
    sources = {stem: opened(file) for stem, file in files.items()}
    recordings = {stem: one.recording for stem, one in sources.items()}
    for stem in sharing.carry_recovery(visit.private.record, recordings):
        update_events(visit.private, stem, events_path(files[stem]), Remarks())
        sources[stem] = opened(files[stem])
    return list(sources.values())


def _analyse(visit: Visit, shared: Choices) -> int:
    """Run the levels on the dataset as it now is, with the `shared` choices for all recordings."""
    request, record = visit.request, visit.private.record
    files = visit.folder.recordings()
    present = {
        one for file in files.values() for one in read_events(events_path(file))["trial_type"]
    }
    coded = flag_labels.coded_flags(request, record, present)
    visit.private.save()
    with printed_remarks() as remarks:
        flag_labels.note_unknown(record, present, coded, remarks)
    request = replace(request, flags=request.flags | coded)
    # Which state is wanted does not shorten the epoch: a recording may well be without it.
    settling = {name: own for name, own in coded.items() if name != "only_events"}
    with ExitStack() as stack:
        sources = _with_recovery(
            visit, files, lambda file: stack.enter_context(open_source(file.path, settling))
        )
        plans = [
            replace(plan, chosen=plan.chosen | shared)
            for modality, own in levels.modalities(sources, request, visit.norms).items()
            for plan in levels.plans(
                modality, own, request, levels.norms_for(modality, visit.norms)
            )
        ]
    with_group = (
        "norms" in request.given or visit.folder.masks() or levels.has_group_results(request)
    )
    with printed_remarks() as remarks:
        flag_labels.warn_of_labels(visit.request, record, present, coded, remarks)
        return levels.run_levels(request, plans, with_group=bool(with_group))
