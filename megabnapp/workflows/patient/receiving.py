"""Check all the files of one call, and then write them into the patient's folder."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path

from megabnapp.errors import listing
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.side_files import CONVERSION_WARNINGS
from megabnapp.io.start_times import CLOCK
from megabnapp.remarks import Remarks
from megabnapp.workflows.patient import choices, images, levels, migrate, placing, sharing, theatre
from megabnapp.workflows.patient.choices import Choice
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.events_file import update_events
from megabnapp.workflows.patient.headers import Stated, stated_in
from megabnapp.workflows.patient.identity import Identity, check_one_patient
from megabnapp.workflows.patient.intake import SAMPLES, Arrival, Intake
from megabnapp.workflows.patient.mark_tables import read_marks
from megabnapp.workflows.patient.request import Request
from megabnapp.workflows.patient.sources import Source, open_source
from megabnapp.workflows.patient.storing import remove_recording, store_recording


def take_files(
    request: Request, folder: PatientFolder, files: dict[str, RecordingFile], remarks: Remarks
) -> Choice:
    """Check all that is given, add it to the dataset's `files`, and return the anatomy to use."""
    private = folder.private
    t1, imaged = images.read_t1(request.t1w, request.series) if request.t1w else (None, Stated())
    if t1:
        images.check_t1(folder, t1)
        images.check_placed(folder, request)
    has_t1 = bool(t1) or folder.t1.exists()
    anatomy = choices.anatomy(request, has_t1)
    mask = images.read_resection(request.mask, anatomy.value, has_t1) if request.mask else None
    plans = theatre.read_plans(request, anatomy.value, has_t1)
    has_own_head = has_t1 or anatomy.value == "freesurfer"
    implant = request.implant and theatre.read_implant(request.implant, has_own_head, remarks)
    tables = {path: read_marks(path) for path in request.marks}
    with ExitStack() as stack:
        opened = cache(lambda path: stack.enter_context(open_source(path)))
        new = list(map(opened, dict.fromkeys(request.recordings)))
        others = {path: one.patient for path, one in tables.items()}
        if request.t1w:
            others[request.t1w] = imaged
        people = _one_patient(request, folder, new, others)
        earlier = {stem: opened(file.path) for stem, file in files.items()}
        mains = _mains(request, new, list(earlier.values()))
        arrivals = Intake(folder, earlier).take(new)
        named = {str(one.file.path) for one in new}
        rows, placed = {path: one.rows for path, one in tables.items()}, Remarks()
        waiting = placing.enter_tables(private, named, rows, placed)

        if old := migrate.old_recordings(files):
            kept = migrate.migrate(folder, old)
            print(f"The patient's free text is moved to {kept}, with results that are now redone.")
        if labels := migrate.yet_to_migrate(folder):
            remarks.warn(
                f"Free text is still in this folder until it is run with --label {listing(labels)}."
            )
        private.record.options = request.to_remember()
        for one in people:
            folder.describe(one.age, one.sex, overrule=False)
        folder.describe(request.age, request.sex, overrule=True)
        folder.note_simulated(new)
        placing.keep_tables(private, list(tables))
        private.save()
        for arrival in arrivals:
            _store(request, folder, arrival, mains[arrival.source], remarks)
    private.record.waiting = waiting
    remarks.include(placed)  # only now are the tables' marks sure to be written
    _update_marks(folder, [stem for one in arrivals for stem in one.replaced], remarks)
    if t1:
        folder.add_t1(t1)
    if mask:
        images.add_mask(folder, *mask)
    theatre.add_plans(folder, plans)
    if implant:
        theatre.add_implant(folder, implant)
    return anatomy


def _update_marks(folder: PatientFolder, replaced: list[str], remarks: Remarks) -> None:
    """Bring every ``events.tsv`` up to date, and remove the clips that give way."""
    private, files = folder.private, folder.recordings()
    sharing.share_marks(private.record, files)
    for stem in replaced:
        print(f"{stem} is moved to {remove_recording(private, files[stem])}.")
    for stem in private.record.recordings:
        if absent := migrate.adopt_marks(private.record, files[stem]):
            remarks.warn(
                f"{stem}: its file has {absent}. Its events.tsv has not, and stays as it is."
            )
        update_events(private, files[stem], remarks)
    private.save()


def _one_patient(
    request: Request, folder: PatientFolder, sources: list[Source], others: dict[Path, Stated]
) -> list[Identity]:
    """The headers' identities, which must agree where the user has not overruled them."""
    found = [
        Identity.of(one.file.path, stated, one.day)
        for one in sources
        for stated in stated_in(one.file.path, one.recording.raw.info)
    ]
    found += [Identity.of(path, stated, None) for path, stated in others.items()]
    overruled = {name: None for name in ("age", "sex") if getattr(request, name) is not None}
    found = [replace(one, **overruled) for one in found]  # type: ignore[arg-type]
    age, sex = folder.age_and_sex()
    check_one_patient(found, folder.private.record, age, sex, overrule=request.same_patient)
    return found


def _mains(request: Request, new: list[Source], earlier: list[Source]) -> dict[Source, Choice]:
    """Each new recording's mains frequency. Norms that do not suit the recordings are refused."""
    given, top = request.given.get("line_freq"), request.given.get("max_frequency")
    tops = dict.fromkeys(new, 0)
    for modality, own in levels.modalities(earlier + new, request).items():
        norms_hz = request.norms_for(modality).get("max_frequency")
        if norms_hz and not top:
            choices.check_reach(own, norms_hz)
        for one in tops.keys() & own:
            tops[one] = choices.max_frequency(one, modality, norms_hz).value
    return {one: choices.mains(one, given, top or tops[one]) for one in new}


def _store(
    request: Request, folder: PatientFolder, arrival: Arrival, mains: Choice, remarks: Remarks
) -> None:
    source, stem = arrival.source, arrival.stem
    said = f"{source.file.path.name} {arrival.said}."
    lasting = list(source.remarks.lasting)
    if (endings := source.unread_marks) and not request.marks:
        lasting.append(
            f"The marks in the {' and '.join(endings)} beside it are not read. Give them in a "
            "table, with --marks."
        )
    if stem is None or source.file.root == folder.root:
        print(said, flush=True)
        for text in lasting:
            remarks.warn(f"{source.file.path.name}: {text}")
        return
    facts: dict[str, object] = {
        SAMPLES: source.samples_digest,
        CONVERSION_WARNINGS: lasting,
        CLOCK: folder.private.record.recordings[stem].clock,
    }
    if arrival.is_new or "line_freq" in request.given:
        facts["PowerLineFrequency"] = mains.value
        said += f" Mains: {mains.value} Hz, {mains.why}."
    if kept := store_recording(folder, source, stem, facts, is_new=arrival.is_new):
        said += f" Its channels are read otherwise now, and its last sidecars are in {kept}."
    print(said, flush=True)
    for aside in filter(None, map(source.remarks.asides.get, lasting)):
        remarks.warn(f"{source.file.path.name}: {aside}")
