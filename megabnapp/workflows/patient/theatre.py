"""Take in a patient's planned resections and their contacts, without any free text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

import nibabel as nib
import pandas as pd

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.derivatives import files, store
from megabnapp.derivatives.checksums import Checksums, digest
from megabnapp.errors import DataError, UsageError, listing, require, suggestion
from megabnapp.io.bids.implant_files import ImplantFile
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.resection_files import PERFORMED, TABLE, plan_label
from megabnapp.io.tables.contacts import Frame, read_contacts, read_frame
from megabnapp.io.tables.regional import read_resected, read_vertices, split_structures
from megabnapp.remarks import Remarks
from megabnapp.workflows.patient import images
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.identity import has_name
from megabnapp.workflows.patient.request import Request

# The words that a plan's file, or an electrode, may be called by without naming anyone
WORDS = (
    "plan|option|resection|mask|left|right|small|large|wide|narrow|standard|extended|selective|"
    "minimal|maximal|anterior|posterior|superior|inferior|middle|mesial|medial|lateral|basal|"
    "frontal|orbito|temporal|parietal|occipital|insula|insular|cingulate|hippocampus|amygdala|"
    "pole|lobectomy|lesionectomy|lesion|grid|strip|depth|atl|sah"
)
PLAN = rf"(?i)(?:{WORDS})*(?:v?\d{{1,2}}|[a-z])?"
SHAFT = rf"[A-Z]{{0,5}}|[LR]?[A-Za-z]{{0,3}}|(?i:[lr]?[ _-]?(?:(?:{WORDS})[ _-]?)+)"
CONTACT = rf"(?:[LR][ _-])?(?:{SHAFT})(?:[_-][LR])?['\u2019]?[ _-]?\d{{0,3}}['\u2019]?"


@dataclass(frozen=True)
class Plan:
    """A checked plan, with the `entities` and the `content` that it will be written with."""

    path: Path
    entities: str
    content: nib.Nifti1Image | pd.DataFrame


@dataclass(frozen=True)
class Implant:
    path: Path
    contacts: pd.DataFrame
    frame: Frame


def read_plans(request: Request, anatomy: str, has_t1: bool) -> list[Plan]:
    """Refuse whatever the participant level would, as far as that shows without the anatomy."""
    plans = []
    for path in dict.fromkeys(request.plan):
        require(path, "Give a plan as a mask, or as the planner's table")
        if not re.fullmatch(TABLE, path.name.lower()):
            image, space = images.read_resection(path, anatomy, has_t1)
            plans.append(Plan(path, f"_space-{space}" if space else "", image))
        elif (label := entities(path).get("sub", request.label)) != request.label:
            fault = f"was planned for sub-{label}, and this is sub-{request.label}"
            raise UsageError(fault, "Give this patient's own plan, or their --label", path)
        else:
            plans.append(_table_plan(path, has_own_atlas="atlas" in request.given))
    return plans


def _table_plan(path: Path, *, has_own_atlas: bool) -> Plan:
    fractions, atlas = read_resected(path), entities(path).get("atlas")
    known = {region for name in BUNDLED for region in bundled(name).regions}
    unknown = [region for region in split_structures(fractions)[0].index if region not in known]
    if unknown and not has_own_atlas:
        near = suggestion(unknown[0], sorted(known))
        remedy = f"Name them as the planner's file does, or give their --atlas. {near}"
        raise DataError(f"has unknown regions: {listing(unknown, 4)}", remedy, path)
    table = fractions.rename("resected_fraction").rename_axis("region").reset_index()
    if exact := read_vertices(path):
        texts = {
            region: " ".join(f"v{vertex}={share}" for vertex, share in own.items()) or "none"
            for region, own in exact.items()
        }
        table["vertices"] = table["region"].map(texts)
    return Plan(path, f"_atlas-{atlas}" if atlas else "", table)


def add_plans(folder: PatientFolder, plans: list[Plan]) -> None:
    """Write each plan, unless it was given before. It replaces an earlier one of its name."""
    private, record, taken = folder.private, folder.private.record, set()
    for plan in plans:
        name = next(one for one in _names(plan.path, record.plans) if one.lower() not in taken)
        taken.add(name.lower())
        earlier = [one for one in folder.resections() if entities(one).get("desc") == name]
        given = digest(list(Checksums().of([plan.path]).values()))
        said = f"{plan.path.name} is the plan {name}."
        if not (earlier and record.planned.get(name) == given):
            said += f" The last of that name is kept in {private.keep(earlier)}." if earlier else ""
            _write_plan(folder, plan, name, earlier)
        record.plans[str(plan.path)], record.planned[name] = name, given
        private.save()
        print(said)


def _names(path: Path, known: dict[str, str]) -> Iterator[str]:
    """What a plan may be called, the best first. A file's name may well be the patient's."""
    if str(path) in known:
        yield known[str(path)]
    coded = [name for other, name in known.items() if name != _own_name(Path(other))]
    if (name := _own_name(path)).lower() not in ("", "resection", PERFORMED, *coded):
        yield name
    yield from (f"plan{number}" for number in count(1) if f"plan{number}" not in known.values())


def _own_name(path: Path) -> str:
    """The name that a plan's file states, or its own if that is of usual words; else empty."""
    stated, stem = entities(path).get("desc"), path.name.partition(".")[0]
    words = re.sub(r"(?i)[\W_]|mask$|regions$", "", stem)
    return plan_label(stated) if stated else words if re.fullmatch(PLAN, words) else ""


def _write_plan(folder: PatientFolder, plan: Plan, name: str, earlier: list[Path]) -> None:
    stem = f"sub-{folder.label}{plan.entities}_label-resection_desc-{name}"
    if isinstance(plan.content, pd.DataFrame):
        files.write_bids_table(path := folder.mask().with_name(f"{stem}_regions.tsv"), plan.content)
    else:
        with store.atomic(path := folder.mask().with_name(f"{stem}_mask.nii.gz")) as unfinished:
            nib.save(plan.content, unfinished)
    for other in set(earlier) - {path}:
        other.unlink()


def read_implant(path: Path, has_own_head: bool, remarks: Remarks) -> Implant:
    """A table is in the T1's scanner RAS, unless it is BIDS's, whose sidecar says its frame."""
    require(path, "Give a table with the columns name, x, y and z")
    file, contacts = ImplantFile(path), read_contacts(path, remarks)
    is_bids = path.name.endswith("electrodes.tsv") and (
        file.sidecar.exists() or "space" in entities(path)
    )
    frame = read_frame(file.sidecar) if is_bids else Frame()
    if frame.images and not (frame.is_standard or any("T1w" in one for one in frame.images)):
        fault = f"is in the frame of {listing(frame.images)}, which is no T1w"
        raise DataError(fault, "Carry the contacts to the T1, and name that as IntendedFor", path)
    if contacts.empty:
        raise DataError("has no contact with a place", "Fill in x, y and z", path)
    if not (has_own_head or frame.is_standard):
        raise UsageError(
            "cannot be placed without the T1 that it is of", "Give that with --t1w", path
        )
    return Implant(path, contacts, frame)


def add_implant(folder: PatientFolder, implant: Implant) -> None:
    """Write the contacts in place of any earlier ones, unless they were given before."""
    private, frame = folder.private, implant.frame
    place = folder.t1.parents[1] / "ieeg"
    earlier = [*place.glob("*_electrodes.tsv"), *place.glob("*_coordsystem.json")]
    given = digest([implant.contacts.to_csv(), frame])
    if earlier and private.record.implant == given:
        return
    if earlier:
        print(f"The last contacts are kept in {private.keep(earlier)}.")
    names = implant.contacts["name"]
    is_plain = names.str.fullmatch(CONTACT) & ~names.map(partial(has_name, private.record))
    codes = names.where(is_plain, [f"contact {n + 1}" for n in names.index])
    if not is_plain.all():
        print(f"{listing(names[~is_plain], 4)} could name someone. codes.tsv has their new names.")
    private.record.channels["contacts"] = dict(
        zip(codes[codes != names], names[codes != names], strict=True)
    )
    table = implant.contacts.assign(name=codes)
    table.insert(4, "size", None)
    file = ImplantFile(
        place / f"sub-{folder.label}_space-{plan_label(frame.system)}_electrodes.tsv"
    )
    stated = {"iEEGCoordinateSystem": frame.system, "iEEGCoordinateUnits": frame.unit}
    if frame.images and folder.t1.exists():  # which is taken to be the T1w that it names
        stated["IntendedFor"] = f"bids::{folder.t1.relative_to(folder.root).as_posix()}"
    store.write_json(file.sidecar, stated)
    files.write_bids_table(file.path, table)
    for other in set(earlier) - {file.path, file.sidecar}:
        other.unlink()
    private.record.implant = given
    private.save()
