"""Choose each recording's options, and run the two levels with them."""

import shlex
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from megabnapp import analyses, cli
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import DataError, listing
from megabnapp.records import CohortRecord
from megabnapp.settings import MODALITIES, Settings, flag
from megabnapp.workflows.patient import choices
from megabnapp.workflows.patient.choices import Choice, Choices
from megabnapp.workflows.patient.request import Request, words_of
from megabnapp.workflows.patient.sources import Source


@dataclass(frozen=True)
class Plan:
    """The options of one run of the participant level. With no `acqs`, it is of all recordings."""

    chosen: Choices
    acqs: tuple[str, ...] = ()


def modalities(sources: list[Source], request: Request, norms: Choices) -> dict[str, list[Source]]:
    """Those to analyse, with their recordings. The last is the one of the group level."""
    present = [kind for kind in MODALITIES[::-1] if any(one.datatype == kind for one in sources)]
    wanted = request.given.get("modality") or ("modality" in norms and norms["modality"].value)
    is_in_meg = wanted == "eeg" and all("eeg" in one.recording.raw for one in sources)
    if wanted and wanted not in present and not is_in_meg:
        what = "--modality asks for" if "modality" in request.given else "the norms are of"
        raise DataError(
            f"{what} {wanted.upper()}, and the recordings are {present[0].upper()}",
            "Use norms and recordings of one modality",
        )
    others = [] if "modality" in request.given else [kind for kind in present if kind != wanted]
    return {
        kind: [one for one in sources if one.datatype == kind] or sources
        for kind in ([*others, str(wanted)] if wanted else others)
    }


def norms_for(modality: str, norms: Choices) -> Choices:
    """None, if they are of the other modality."""
    return norms if "modality" not in norms or norms["modality"].value == modality else {}


def plans(modality: str, sources: list[Source], request: Request, norms: Choices) -> list[Plan]:
    """A recording's range and epoch depend on no other's, so adding one changes no earlier result.

    Those with the same go together, and the fullest come last.
    """
    shared = {"modality": Choice(modality, "by the channels")} | norms
    decided = (shared.keys() | {"max_frequency", "epoch_length"}) & request.given.keys()
    given = {name: Choice(request.given[name], "as given") for name in decided}
    needed_s = norms["epoch_length"].value if "epoch_length" in norms else 0
    any_has_it = any(choices.rest_s(one) >= needed_s for one in sources)
    alike = defaultdict(list)
    for one in sources:
        own = shared | {"max_frequency": choices.max_frequency(one, modality, norms)}
        if not needed_s or (any_has_it and choices.rest_s(one) < needed_s):
            own["epoch_length"] = choices.epoch_length(one)
        own |= given
        alike[own["max_frequency"].value, own["epoch_length"].value].append((own, one))
    groups = [own for _, own in sorted(alike.items())]
    wanted = [own for own in groups if any(_has_work(one, request) for _, one in own)] or groups
    found = [
        Plan(own[0][0], tuple(one.file.entities.get("acq", "") for _, one in own)) for own in wanted
    ]
    if len(groups) > 1 and not all(acq for one in found for acq in one.acqs):
        raise DataError(
            "has recordings that need different options, and one has no acq in its name",
            "Name it as the others are named, or pass --max-frequency and --epoch-length",
            request.output / "bids",
        )
    return found if len(groups) > 1 else [replace(found[0], acqs=())]


def _has_work(source: Source, request: Request) -> bool:
    """A run fails if it is only to localise marks, and none of its recordings has any."""
    given = {
        name: one for name, one in request.given.items() if name.endswith(("events", "analyses"))
    }
    needs = analyses.needs(Settings(Path(), Path(), "participant", **given))
    return any(need.has_marks is None or need.has_marks(source.recording) for need in needs)


def has_group_results(request: Request) -> bool:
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


def run_levels(request: Request, every: list[Plan], *, with_group: bool) -> int:
    """Print the choices and the commands, run those, and return the first failure's exit code."""
    commands = []
    _print_choices(every)
    for plan in every:
        chosen = {name: choice.value for name, choice in plan.chosen.items()}
        only = {"acq": plan.acqs} if plan.acqs else {}
        is_early = plan is not every[-1] and "reports_only" not in request.given
        commands.append(
            request.command(
                "participant", chosen | only | ({"no_reports": True} if is_early else {})
            )
        )
    commands += [request.command("group", chosen)] if with_group else []
    report = request.output / "derivatives" / f"sub-{request.label}.html"
    codes: list[int] = []
    for words in commands:
        if words[2] == "group" and not any(report.parent.glob(f"{report.stem}/*/*_qc.json")):
            break  # the participant level has said why
        print(f"megabnapp {shlex.join(words)}", flush=True)
        codes.append(cli.main(words))
    if report.exists():
        print(f"{'Not all could be done. ' if any(codes) else ''}The report is {report}")
    return next(filter(None, codes), 0)
