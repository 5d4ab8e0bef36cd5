"""One call on a patient's folder: take in the files, and analyse the dataset as it then is."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from megabnapp.cli import INTERRUPTED
from megabnapp.derivatives.locks import locked
from megabnapp.errors import MissingInputError, UsageError, listing
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.remarks import Remarks
from megabnapp.settings import flag
from megabnapp.workflows.patient import choices, codes, images, levels, migrate, sharing
from megabnapp.workflows.patient.choices import Choice
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.events_file import read_events, update_events
from megabnapp.workflows.patient.receiving import take_files
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.request import Request, typed
from megabnapp.workflows.patient.reviews import configs_for
from megabnapp.workflows.patient.sources import Source, open_source

WRONG_OPTIONS = (UsageError.exit_code, MissingInputError.exit_code)


def run_patient(request: Request) -> int:
    """Do it all, and return the exit code. Nothing is written until every input has been read."""
    with _alone_in(request.output):
        folder = PatientFolder.open(request.output, request.label)
        private, record, files = folder.private, folder.private.record, folder.recordings()
        if not (request.recordings or files):
            fault = f"holds no recording of sub-{request.label}"
            raise UsageError(fault, "Give one", request.output)
        migrate.respell_options(record)
        before = dict(record.options)
        configs = configs_for(request, private, files)
        request = request.with_remembered(before)
        if configs:  # only now, as an earlier config must not displace the flags that overrode it
            request = replace(request, flags=request.flags | {"config": configs})
        if "norms" in request.given:
            request = replace(request, of_norms=choices.of_norms(request.given["norms"]))
        with _printed_remarks() as remarks:
            if files and not (record.recordings or migrate.old_recordings(files)):
                remarks.warn(
                    f"{private.folder} is missing, so the patient, the options and the marks' "
                    "words are not known."
                )
                migrate.reserve_codes(files, private)
            anatomy = take_files(request, folder, files, remarks)
        for name, words in before.items():
            if record.options.get(name) == words:
                given = shlex.join(typed(name, words))
                print(f"{given}, as before. --forget {flag(name)[2:]} drops it.")
        code = _analyse_until_settled(request, folder, anatomy)
        if code in WRONG_OPTIONS:
            record.options = {name: before[name] for name in before if name not in request.forget}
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


@contextmanager
def _printed_remarks() -> Iterator[Remarks]:
    """Remarks to print when the block ends. They enter no file, so they may quote labels."""
    remarks = Remarks()
    try:
        yield remarks
    finally:
        for text in remarks.notes:
            print(text, flush=True)
        for text in remarks.warnings:
            print(f"Warning: {text}", file=sys.stderr, flush=True)


def _analyse_until_settled(request: Request, folder: PatientFolder, anatomy: Choice) -> int:
    """Only a run shows whether a recording begins soon after a seizure that nobody has marked."""
    out, person = request.output / "derivatives", f"sub-{folder.label}"
    known = sharing.after_candidates(folder.private.record, out, person)
    code = _analyse(request, folder, anatomy, known)
    found = sharing.after_candidates(folder.private.record, out, person)
    if found == known or code in (*WRONG_OPTIONS, INTERRUPTED):
        return code
    changed = listing(sorted({stem for stem, _ in found.items() ^ known.items()}))
    print(f"Running again, as the recovery from a candidate has changed what is rest in {changed}.")
    return _analyse(request, folder, anatomy, found)


def _analyse(
    request: Request, folder: PatientFolder, anatomy: Choice, postictal: dict[str, int]
) -> int:
    """Run the levels on the dataset as it now is. `postictal` is from `after_candidates`."""
    shared = {"anatomy": anatomy}
    is_on_t1 = folder.t1.exists() and any(map(images.is_on_t1, folder.resections()))
    if anatomy.value == "template" and is_on_t1:
        carried = images.carry_masks(folder)
        if "resection_dir" not in request.given:
            why = "which has the masks, carried from the T1 to the template"
            shared["resection_dir"] = Choice(carried, why)
    record, files = folder.private.record, folder.recordings()
    present = {label for file in files.values() for label in read_events(file)["trial_type"]}
    coded = codes.coded_flags(request, record, present)
    folder.private.save()
    with _printed_remarks() as remarks:
        codes.note_unknown(record, present, coded, remarks)
    with_codes = replace(request, flags=request.flags | coded)
    plans = []
    with _opened(folder.private, files, coded, postictal) as sources:
        for modality, own in levels.modalities(sources, with_codes).items():
            plans += levels.plans(modality, own, with_codes, shared)
    with _printed_remarks() as remarks:
        codes.warn_of_labels(request, record, present, coded, remarks)
        return levels.run_levels(with_codes, plans, has_mask=bool(folder.masks()))


@contextmanager
def _opened(
    private: Private, files: dict[str, RecordingFile], coded: codes.Coded, postictal: dict[str, int]
) -> Iterator[list[Source]]:
    """Open the recordings, with a postictal mark where the one before ends in a seizure."""
    # Which state is wanted does not shorten the epoch: a recording may well be without it.
    labels = coded | {"only_events": ()}
    with ExitStack() as stack:
        sources = {}
        for stem, file in files.items():
            sources[stem] = stack.enter_context(open_source(file.path, **labels))
        recordings = {stem: one.recording for stem, one in sources.items()}
        for stem in sharing.carry_recovery(private.record, recordings, postictal):
            update_events(private, files[stem], Remarks())
            sources[stem] = stack.enter_context(open_source(files[stem].path, **labels))
        yield list(sources.values())
