"""Read the patient's files, choose the options, write the dataset, and run the levels."""

import re
import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib

from megabnapp import cli
from megabnapp.errors import DataError, UsageError
from megabnapp.io.bids.index import entities
from megabnapp.patient import choices, images
from megabnapp.patient.choices import Choice, Choices
from megabnapp.patient.dataset import PatientFolder
from megabnapp.patient.identity import Identity
from megabnapp.patient.request import Request
from megabnapp.patient.sources import Source, open_source
from megabnapp.resection.masks import STANDARD
from megabnapp.settings import MODALITIES, flag

CARRIED = "template-masks"  # the folder of masks that were carried from the T1 to the template


def run_patient(request: Request) -> int:
    """Do it all, and return the exit code. Nothing is written until every input has been read."""
    folder = PatientFolder(request.output / "bids", request.label)
    folder.check()
    given = request.given
    norms = choices.of_norms(given["norms"]) if "norms" in given else {}
    t1 = images.read_t1(request.t1w, request.series) if request.t1w else None
    if t1:
        folder.check_t1(t1)
    anatomy = choices.anatomy(given, norms, bool(t1) or folder.t1.exists())
    mask = _read_mask(request, folder, anatomy, bool(t1) or folder.t1.exists())
    with ExitStack() as stack:
        new, earlier = (
            [stack.enter_context(open_source(path)) for path in dict.fromkeys(paths)]
            for paths in (request.recordings, folder.recordings())
        )
        plans = {
            modality: _plan(modality, earlier + new, request, norms) | {"anatomy": anatomy}
            for modality in _modalities(earlier + new, request, norms)
        }
        _add_recordings(
            new, folder, request, max(one["max_frequency"].value for one in plans.values())
        )
    if t1:
        folder.add_t1(t1)
    if mask:
        folder.add_mask(*mask)
    for plan in plans.values():
        plan |= _carried_mask(folder, anatomy, request)
    return _run_levels(request, plans, with_group="norms" in given or bool(folder.masks()))


def _read_mask(
    request: Request, folder: PatientFolder, anatomy: Choice, has_t1: bool
) -> tuple[nib.Nifti1Image, Path] | None:
    """The mask, and where it is to be written."""
    if request.mask is None:
        return None
    space = entities(request.mask).get("space", "")
    is_standard = bool(re.fullmatch(STANDARD, space))
    if is_standard and anatomy.value != "template":
        raise UsageError(
            f"is in the space {space}, but the patient's own anatomy is used",
            "Give the mask on the T1, or pass --anatomy template",
            request.mask,
        )
    if not (is_standard or has_t1 or anatomy.value == "freesurfer"):
        raise UsageError(
            "cannot be placed without the T1 that it was drawn on",
            "Give that with --t1w; a mask in MNI space needs space-MNI152 in its name",
            request.mask,
        )
    return images.read_resection(request.mask), folder.mask(space if is_standard else None)


def _modalities(sources: list[Source], request: Request, norms: Choices) -> list[str]:
    """Those to analyse. The last is the one of the group level."""
    present = [kind for kind in MODALITIES[::-1] if any(one.datatype == kind for one in sources)]
    wanted = request.given.get("modality") or ("modality" in norms and norms["modality"].value)
    if not wanted:
        return present
    if wanted not in present and not (
        wanted == "eeg" and all("eeg" in one.recording.raw for one in sources)
    ):
        what = "--modality asks for" if "modality" in request.given else "the norms are of"
        raise DataError(
            f"{what} {wanted.upper()}, and the recordings are {present[0].upper()}",
            "Use norms and recordings of one modality",
        )
    others = [] if "modality" in request.given else [kind for kind in present if kind != wanted]
    return [*others, wanted]


def _plan(modality: str, sources: list[Source], request: Request, norms: Choices) -> Choices:
    """The options for one modality."""
    own = [one for one in sources if one.datatype == modality] or sources
    if "modality" in norms and norms["modality"].value != modality:
        norms = {}
    plan = {
        "modality": Choice(modality, "by the channels"),
        "epoch_length": choices.epoch_length(own),
    }
    plan |= norms
    if "max_frequency" not in request.given:
        plan["max_frequency"] = choices.max_frequency(own, modality, norms)
    decided = (plan.keys() | {"max_frequency"}) & request.given.keys()
    return plan | {name: Choice(request.given[name], "as given") for name in decided}


def _add_recordings(
    sources: list[Source], folder: PatientFolder, request: Request, top_hz: int
) -> None:
    mains = [choices.mains(one, request.given.get("line_freq"), top_hz) for one in sources]
    for known in _one_patient(sources, folder, request):
        folder.describe(known.age, known.sex, overrule=False)
    folder.describe(request.age, request.sex, overrule=True)
    folder.note_simulated(sources)
    for source, line in zip(sources, mains, strict=True):
        done = folder.add_recording(source, line.value)
        print(f"{source.file.path.name} {done}. Mains: {line.value} Hz, {line.why}.", flush=True)


def _one_patient(sources: list[Source], folder: PatientFolder, request: Request) -> list[Identity]:
    """The headers' identities, which must agree where the user has not overruled them."""
    overruled = {name: None for name in ("age", "sex") if getattr(request, name) is not None}
    known = [folder.identity()]
    for source in sources:
        own = replace(Identity.of(source), **overruled)  # type: ignore[arg-type]
        if any(map(own.contradicts, known)):
            raise UsageError(
                "seems to be of another patient than the other recordings, by its sex or age",
                "Give each patient their own --output or --label; if it is the same patient, "
                "pass --age and --sex",
                source.file.path,
            )
        known.append(own)
    return known[1:]


def _carried_mask(folder: PatientFolder, anatomy: Choice, request: Request) -> Choices:
    """On the template, a mask that was drawn on the T1 is needed in the template's space."""
    if anatomy.value != "template" or not (folder.mask().exists() and folder.t1.exists()):
        return {}
    carried = folder.mask("MNI305", CARRIED)
    if not carried.exists() or carried.stat().st_mtime_ns < folder.mask().stat().st_mtime_ns:
        folder.add_mask(images.on_template(folder.mask(), folder.t1), carried)
    why = "which has the mask, carried from the T1 to the template"
    return (
        {}
        if "resection_dir" in request.given
        else {"resection_dir": Choice(carried.parents[2], why)}
    )


def _run_levels(request: Request, plans: dict[str, Choices], *, with_group: bool) -> int:
    commands = []
    for plan in plans.values():
        for name, choice in plan.items():
            print(f"{flag(name)} {_spoken(choice.value)}, {choice.why}.")
        chosen = {name: choice.value for name, choice in plan.items()}
        commands.append(request.command("participant", chosen))
    commands += [request.command("group", chosen)] * with_group
    report = request.output / "derivatives" / f"sub-{request.label}.html"
    codes: list[int] = []
    for words in commands:
        if words[2] == "group" and not any(report.parent.glob(f"{report.stem}/*/*_qc.json")):
            break  # the participant level has said why
        print(f"megabnapp {shlex.join(words)}", flush=True)
        codes.append(cli.main(words))
    if report.exists():
        print(f"{'Not all could be done. ' * any(codes)}The report is {report}")
    return next(filter(None, codes), 0)


def _spoken(value: Any) -> str:
    return shlex.join(map(str, value if isinstance(value, list | tuple) else [value]))
