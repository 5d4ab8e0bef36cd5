"""Find a person's FreeSurfer folder and resections, without reading an image."""

import hashlib
import logging
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp.dataset import names
from megabnapp.dataset.layout import t1_images
from megabnapp.dataset.selection import is_postop, read_selection
from megabnapp.errors import DataError, MissingInputError, listing, reading, require
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.anatomy.template_fit import TemplateFit
    from megabnapp.dataset.head_anatomy import Anatomy

PERFORMED = "performed"
MASK = r".*_mask\.(nii|nii\.gz|mgz)"
TABLE = r".*\.(tsv|csv|xlsx)"
FREESURFER_INPUTS = (
    "surf/?h.white", "surf/?h.pial", "surf/?h.pial.T[12]", "surf/?h.sphere.reg", "mri/T1.mgz",
    "mri/orig.mgz", "mri/brain.mgz", "mri/aseg.mgz", "mri/transforms/talairach.xfm",
    "bem/*head*.fif", "bem/*fiducials.fif", "bem/outer_skin.surf",
)  # fmt: skip

log = logging.getLogger("megabnapp")


@dataclass(frozen=True)
class ResectionFile:
    """A mask or a table of regions; `name` is ``performed`` or that of a plan.

    If `is_image`, the file is a post-operative T1w to propose a cavity from.
    """

    name: str
    path: Path
    is_image: bool = False

    @property
    def is_mask(self) -> bool:
        """Whether it is an image of the resection, and not a table."""
        return bool(re.fullmatch(MASK, self.path.name))

    @property
    def sidecar(self) -> Path:
        """Where its JSON would be."""
        return self.path.with_name(self.path.name.split(".")[0] + ".json")

    @property
    def folder_session(self) -> str | None:
        """The session of the folder that it lies in."""
        found = re.search(r"/ses-([^/]+)(/anat)?$", self.path.parent.as_posix())
        return found[1] if found else None

    def checksum(self) -> str:
        """A digest of its content."""
        with reading(self.path, "a resection"), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Surgery:
    """A person's resections, the performed one first, and why others are `refused`.

    `namesakes` are the files that are refused for claiming the same resection.
    """

    files: list[ResectionFile] = field(default_factory=list)
    refused: dict[str, DataError] = field(default_factory=dict)
    namesakes: list[ResectionFile] = field(default_factory=list)


@dataclass(frozen=True)
class AnatomyFiles:
    """Where a person's anatomy is to come from: a FreeSurfer folder, a T1, or the template."""

    freesurfer: Path | None
    t1w: Path | None = None

    def inputs(self, annotation: str | None = None) -> list[Path]:
        """The files that it is read from; or those of one of the person's annotations."""
        if self.t1w:
            return [self.t1w]
        patterns = [f"label/?h.{annotation}.annot"] if annotation else FREESURFER_INPUTS
        folder = self.freesurfer
        return [path for one in patterns for path in sorted(folder.glob(one))] if folder else []

    def open(self, known: "TemplateFit | None" = None) -> "Anatomy":
        """The anatomy, whose parts are read as needed. A T1's registration may be `known`."""
        from megabnapp.dataset.carried import Carried
        from megabnapp.dataset.freesurfer import FreeSurfer
        from megabnapp.dataset.head_anatomy import Template

        if self.t1w:
            return Carried(self.t1w, known)
        return FreeSurfer(self.freesurfer) if self.freesurfer else Template()


def find_anatomy(settings: Settings, person: str) -> AnatomyFiles:
    """Find the kind of anatomy that the settings ask for."""
    if settings.anatomy == "t1w":
        return AnatomyFiles(None, _find_t1(settings, person))
    return AnatomyFiles(None if settings.template_anatomy else find_freesurfer(settings, person))


def _find_t1(settings: Settings, label: str) -> Path:
    found = t1_images(settings.bids_dir, label, read_selection(settings).t1w)
    sessions = {path: names.entities(path).get("ses") for path in found}
    before = [path for path in found if not is_postop(sessions[path], settings.postop_session)]
    folder = settings.bids_dir / f"sub-{label}"
    if not before:
        raise MissingInputError(
            "holds no pre-operative T1w, which --anatomy t1w needs",
            "Add one as anat/sub-X_T1w.nii.gz, or use --anatomy template for the whole cohort",
            folder,
        )
    if len(before) > 1:
        raise DataError(
            f"holds several pre-operative T1w: {listing(path.name for path in before)}",
            'Choose one under "t1w" in --bids-filter-file, or give --postop-session',
            folder,
        )
    return require(before[0], "Fetch it")


def find_freesurfer(settings: Settings, label: str) -> Path:
    """Find the person's one pre-operative FreeSurfer folder, refusing none or several."""
    if chosen := settings.override(label).freesurfer:
        return require(chosen, "Correct freesurfer in the config")
    root, found = _person_folders(settings, label)
    before = []
    for path in found:
        session = re.search(r"ses-([A-Za-z0-9+]+)", str(path.relative_to(root)))
        if not is_postop(session and session[1], settings.postop_session):
            before.append(path)
    before = [
        path for path in before if _steps_from_scan(path) == min(map(_steps_from_scan, before))
    ]
    if len(before) == 1:
        return before[0]
    remedy = f'Name the pre-operative one in the config: [subjects.{label}] freesurfer = "…"'
    if before:
        folders = listing(path.relative_to(root) for path in before)
        raise DataError(
            f"holds several folders for sub-{label}: {folders}",
            remedy + ", or give --postop-session",
            root,
        )
    raise MissingInputError(
        f"holds {'only post-operative' if found else 'no'} FreeSurfer output for sub-{label}",
        "Run recon-all and point --fs-subjects-dir at its output, or for the whole cohort use "
        "--anatomy t1w, which needs only a T1, or --template-anatomy",
        root,
    )


def _person_folders(settings: Settings, label: str) -> tuple[Path, list[Path]]:
    """The person's folders in the first place that has any, and the folder that holds them all."""
    root = settings.freesurfer
    places = [root, root / "subjects"]
    if found := _named_for(label, places):
        return root, found
    places = [root / "sourcedata" / "freesurfer", root / "freesurfer"]
    if not settings.fs_subjects_dir:
        patterns = ("*/sourcedata/freesurfer", "sourcedata/freesurfer", "freesurfer?*")
        places += [place for pattern in patterns for place in names.visible(root.parent, pattern)]
    found = _named_for(label, places)
    return (root.parent if found else root), found


def _named_for(label: str, places: list[Path]) -> list[Path]:
    patterns = [
        f"{name}{tail}"
        for name in (f"sub-{label}", label)
        for tail in ("", "_ses-*", "/ses-*", "/ses-*/anat", "/anat", ".long.*")
    ]
    found = {
        path.resolve(): path
        for place in places
        for pattern in patterns
        for path in place.glob(pattern)
        if (path / "mri").is_dir() or (path / "surf").is_dir()
    }
    return sorted(found.values())


def _steps_from_scan(folder: Path) -> int:
    """How far a folder is from the scan: a longitudinal run resamples it, and its base averages."""
    return 2 if (folder / "base-tps").exists() else int(".long." in folder.name)


def resection_candidates(root: Path, label: str) -> list[Path]:
    """A person's files in the resection folder, in a folder of their own or directly in it."""
    own = [
        path
        for folder in (f"sub-{label}", label)
        for place in ("anat/", "ses-*/anat/", "ses-*/", "")
        for path in names.visible(root / folder, f"{place}*")
    ]
    return [
        path
        for path in own + names.visible(root, f"sub-{label}_*")
        if path.suffix != ".json" and not path.is_dir()
    ]


def find_resections(root: Path, label: str) -> Surgery:
    """A person's resections. A file that is misnamed, or shares its name, costs no other."""
    surgery = Surgery()
    named = defaultdict(list)
    for path in resection_candidates(root, label):
        if "resection" in path.name.lower():
            desc = names.entities(path).get("desc", "resection")
            file = ResectionFile(PERFORMED if desc == "resection" else desc, path)
            if _is_named_well(path, label):
                named[plan_label(file.name)].append(file)
                continue
            surgery.refused[path.name] = DataError(
                "looks like a resection, but is not named as one",
                f"Name it sub-{label}_label-resection[_desc-NAME]_mask.nii.gz, or …_regions.tsv "
                "for a table",
                path,
            )
    for plan, files in sorted(named.items(), key=lambda item: (item[0] != PERFORMED, item[0])):
        if len(files) == 1:
            surgery.files.extend(files)
            continue
        surgery.namesakes.extend(files)
        surgery.refused[plan] = DataError(
            f"{files[0].path.name} and {files[1].path.name} are both the resection '{plan}'",
            "Keep one, or give each plan its own desc-NAME",
            files[1].path.parent,
        )
    return surgery


def _is_named_well(path: Path, label: str) -> bool:
    values = names.entities(path)
    marked = "resection" in (values.get("label"), values.get("desc"))
    readable = (marked and re.fullmatch(MASK, path.name)) or re.fullmatch(TABLE, path.name)
    plain = re.fullmatch(r"[^_.]+(_[a-z]+-[^_.]+)*_[a-z]+\.[a-z.]+", path.name)
    return (
        bool(readable and plain) and values.get("desc") != PERFORMED and values.get("sub") == label
    )


def find_surgery(settings: Settings, person: str, later_images: list[Path]) -> Surgery:
    """A person's resections; without a performed one, their post-operative image too."""
    surgery = find_resections(settings.resections, person)
    others = resection_candidates(settings.resections, person)
    if others and not (surgery.files or surgery.refused):
        log.warning(
            f"sub-{person}: {listing(path.name for path in others)} in {others[0].parent} is not "
            "used, as a resection has label-resection in its name."
        )
    given = [file.name for file in surgery.files + surgery.namesakes]
    if PERFORMED in given or surgery.refused.keys() - set(map(plan_label, given)):
        return surgery  # a misnamed file may be the performed resection
    if len(later_images) > 1:
        surgery.refused[PERFORMED] = DataError(
            f"holds several post-operative images: {listing(path.name for path in later_images)}",
            'Choose one under "t1w" in --bids-filter-file',
            later_images[0].parent,
        )
    else:
        surgery.files.extend(ResectionFile(PERFORMED, path, is_image=True) for path in later_images)
    return surgery


def plan_label(name: str) -> str:
    """A plan's name as it may stand in an output's file name."""
    return re.sub(r"[^A-Za-z0-9]", "", name) or "plan"
