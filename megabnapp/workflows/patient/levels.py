"""Choose each recording's options, and run the two levels with them."""

import shlex
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from megabnapp import analyses, cli
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import DataError, listing
from megabnapp.records import CohortRecord
from megabnapp.settings import MODALITIES, Settings, flag
from megabnapp.workflows.patient import choices
from megabnapp.workflows.patient.choices import OF_NORMS, Choice, Choices
from megabnapp.workflows.patient.request import Request, words_of
from megabnapp.workflows.patient.sources import Source


class Plan(NamedTuple):
    """The options of one run of the participant level. With no `acqs`, it is of all recordings."""

    chosen: Choices
    acqs: list[str]


def modalities(sources: list[Source], request: Request) -> dict[str, list[Source]]:
    """Those to analyse, with their recordings. The last is the one of the group level."""
    by_kind = {kind: [one for one in sources if one.file.datatype == kind] for kind in MODALITIES}
    present = [kind for kind in reversed(MODALITIES) if by_kind[kind]]
    wanted = request.given.get("modality") or request.of_norms.get("modality")
    is_in_meg = wanted == "eeg" and all("eeg" in one.recording.raw for one in sources)
    if wanted and wanted not in present and not is_in_meg:
        what = "--modality asks for" if "modality" in request.given else "the norms are of"
        raise DataError(
            f"{what} {wanted.upper()}, and the recordings are {present[0].upper()}",
            "Use norms and recordings of one modality",
        )
    kinds = [] if "modality" in request.given else [kind for kind in present if kind != wanted]
    if wanted:
        kinds.append(wanted)
    return {kind: by_kind[kind] or sources for kind in kinds}


def plans(modality: str, sources: list[Source], request: Request, shared: Choices) -> list[Plan]:
    """One run for each range and epoch length, the fullest last. All get the `shared` choices.

    A recording's range and epoch depend on no other's, so adding one changes no earlier result.
    """
    norms = request.norms_for(modality)
    needed_s = norms.get("epoch_length", 0)
    any_has_it = any(one.rest_s >= needed_s for one in sources)
    alike: dict[tuple[int, int], Plan] = {}
    with_work = set()
    for one in sources:
        own = {"modality": Choice(modality, "by the channels")}
        own |= {name: Choice(value, OF_NORMS) for name, value in norms.items()}
        own["max_frequency"] = choices.max_frequency(one, modality, norms.get("max_frequency"))
        if not needed_s or (any_has_it and one.rest_s < needed_s):
            own["epoch_length"] = choices.epoch_length(one)
        for name in own.keys() & request.given.keys():
            own[name] = Choice(request.given[name], "as given")
        key = own["max_frequency"].value, own["epoch_length"].value
        plan = alike.setdefault(key, Plan(own | shared, []))
        plan.acqs.append(one.file.entities.get("acq", ""))
        if _has_work(one, request):
            with_work.add(key)
    found = [alike[key] for key in sorted(with_work or alike)]
    if len(alike) == 1:
        return [found[0]._replace(acqs=[])]
    if not all(acq for plan in found for acq in plan.acqs):
        raise DataError(
            "has recordings that need different options, and one has no acq in its name",
            "Name it as the others are named, or pass --max-frequency and --epoch-length",
            request.output / "bids",
        )
    return found


def _has_work(source: Source, request: Request) -> bool:
    """Whether a chosen analysis can use it. Some need marks, and a run without any fails."""
    names = [name for name in request.given if name.endswith(("events", "analyses"))]
    given = {name: request.given[name] for name in names}
    needs = analyses.needs(Settings(Path(), Path(), "participant", **given))
    return any(need.has_marks is None or need.has_marks(source.recording) for need in needs)


def _has_group_results(request: Request) -> bool:
    """Whether the group level has run for this patient alone, so that it is kept up to date."""
    manifest = Manifest(paths.group_manifest(request.output / "derivatives"))
    return manifest.record(CohortRecord).included == [f"sub-{request.label}"]


def _print_choices(every: list[Plan]) -> None:
    chosen = defaultdict(list)
    for plan in every:
        for name, choice in plan.chosen.items():
            chosen[name, shlex.join(words_of(choice.value)), choice.why].append(plan)
    for (name, value, why), own in sorted(chosen.items(), key=lambda item: item[0][0]):
        acqs = sorted(f"acq-{acq}" for plan in own for acq in plan.acqs)
        whose = f" for {listing(acqs)}" if acqs and len(own) < len(every) else ""
        print(f"{flag(name)} {value}{whose}, {why}.")


def run_levels(request: Request, every: list[Plan], *, has_mask: bool) -> int:
    """Print the choices and the commands, run those, and return the first failure's exit code."""
    _print_choices(every)
    with_group = "norms" in request.given or has_mask or _has_group_results(request)
    codes = []
    for plan in every:
        chosen = {name: choice.value for name, choice in plan.chosen.items()}
        if plan.acqs:
            chosen["acq"] = plan.acqs
        if plan is not every[-1] and "reports_only" not in request.given:
            chosen["no_reports"] = True
        codes.append(_run(request.command("participant", chosen)))
        if codes[-1] == cli.INTERRUPTED:
            return cli.INTERRUPTED
    report = request.output / "derivatives" / f"sub-{request.label}.html"
    # Where there are no results, the participant level has said why.
    if with_group and any(report.parent.glob(f"{report.stem}/*/*_qc.json")):
        codes.append(_run(request.command("group", chosen)))
    if report.exists():
        print(f"{'Not all could be done. ' if any(codes) else ''}The report is {report}")
    return next(filter(None, codes), 0)


def _run(words: list[str]) -> int:
    print(f"megabnapp {shlex.join(words)}", flush=True)
    return cli.main(words)
