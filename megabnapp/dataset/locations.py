"""Find a person's FreeSurfer folder and resections, without reading an image."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from megabnapp.dataset import names
from megabnapp.dataset.selection import is_postop
from megabnapp.errors import DataError, MissingInputError, listing, reading, require
from megabnapp.settings import Settings

PERFORMED = "performed"
MASK = r".*_mask\.(nii|nii\.gz|mgz)"
TABLE = r".*\.(tsv|csv|xlsx)"
FREESURFER_INPUTS = (
    "surf/?h.white", "surf/?h.pial", "surf/?h.pial.T[12]", "surf/?h.sphere.reg", "mri/T1.mgz",
    "mri/orig.mgz", "mri/brain.mgz", "mri/aseg.mgz", "mri/transforms/talairach.xfm",
    "bem/*head*.fif", "bem/*fiducials.fif", "bem/outer_skin.surf", "label/?h.*.annot",
)  # fmt: skip


@dataclass(frozen=True)
class ResectionFile:
    """A mask or a table of regions; `name` is ``performed`` or that of a plan."""

    name: str
    path: Path

    @property
    def is_mask(self) -> bool:
        return bool(re.fullmatch(MASK, self.path.name))

    @property
    def sidecar(self) -> Path:
        return self.path.with_name(self.path.name.split(".")[0] + ".json")

    @property
    def folder_session(self) -> str | None:
        found = re.search(r"/ses-([^/]+)(/anat)?$", self.path.parent.as_posix())
        return found[1] if found else None

    def checksum(self) -> str:
        with reading(self.path, "a resection"), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def find_freesurfer(settings: Settings, subject: str) -> Path:
    if chosen := settings.override(subject).freesurfer:
        return require(chosen, "Correct freesurfer in the config")
    root, found = _subject_folders(settings, subject)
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
    remedy = f'Name the pre-operative one in the config: [subjects.{subject}] freesurfer = "…"'
    if before:
        folders = listing(path.relative_to(root) for path in before)
        raise DataError(
            f"holds several folders for sub-{subject}: {folders}",
            remedy + ", or give --postop-session",
            root,
        )
    raise MissingInputError(
        f"holds {'only post-operative' if found else 'no'} FreeSurfer output for sub-{subject}",
        "Run recon-all and point --fs-subjects-dir at its output, or use --template-anatomy for "
        "the whole cohort",
        root,
    )


def _subject_folders(settings: Settings, subject: str) -> tuple[Path, list[Path]]:
    """The person's folders in the first place that has any, and the folder that holds them all."""
    root = settings.freesurfer
    places = [root, root / "subjects"]
    if found := _named_for(subject, places):
        return root, found
    places = [root / "sourcedata" / "freesurfer", root / "freesurfer"]
    if not settings.fs_subjects_dir:
        patterns = ("*/sourcedata/freesurfer", "sourcedata/freesurfer", "freesurfer?*")
        places += [place for pattern in patterns for place in names.visible(root.parent, pattern)]
    found = _named_for(subject, places)
    return (root.parent if found else root), found


def _named_for(subject: str, places: list[Path]) -> list[Path]:
    patterns = [
        f"{name}{tail}"
        for name in (f"sub-{subject}", subject)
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


def freesurfer_inputs(folder: Path | None) -> list[Path]:
    return (
        [path for pattern in FREESURFER_INPUTS for path in sorted(folder.glob(pattern))]
        if folder
        else []
    )


def resection_candidates(root: Path, subject: str) -> list[Path]:
    """A person's files in the resection folder, in a folder of their own or directly in it."""
    own = [
        path
        for folder in (f"sub-{subject}", subject)
        for place in ("anat/", "ses-*/anat/", "ses-*/", "")
        for path in names.visible(root / folder, f"{place}*")
    ]
    return [
        path
        for path in own + names.visible(root, f"sub-{subject}_*")
        if path.suffix != ".json" and not path.is_dir()
    ]


def find_resections(root: Path, subject: str) -> list[ResectionFile]:
    """The performed resection first, then the plans."""
    found: dict[str, ResectionFile] = {}
    for path in resection_candidates(root, subject):
        values = names.entities(path)
        if "resection" not in path.name.lower():
            continue
        marked = "resection" in (values.get("label"), values.get("desc"))
        name = PERFORMED if values.get("desc", "resection") == "resection" else values["desc"]
        readable = (marked and re.fullmatch(MASK, path.name)) or re.fullmatch(TABLE, path.name)
        plain = (
            re.fullmatch(r"[^_.]+(_[a-z]+-[^_.]+)*_[a-z]+\.[a-z.]+", path.name)
            and values.get("desc") != PERFORMED
        )
        if not readable or not plain or values.get("sub") != subject:
            raise DataError(
                "looks like a resection, but is not named as one",
                f"Name it sub-{subject}_label-resection[_desc-NAME]_mask.nii.gz, or …_regions.tsv "
                "for a table",
                path,
            )
        label = plan_label(name)
        if label in found:
            raise DataError(
                f"{found[label].path.name} and {path.name} are both the resection '{label}'",
                "Keep one, or give each plan its own desc-NAME",
                path.parent,
            )
        found[label] = ResectionFile(name, path)
    return sorted(found.values(), key=lambda file: (file.name != PERFORMED, file.name))


def plan_label(name: str) -> str:
    """A plan's name as it may stand in an output's file name."""
    return re.sub(r"[^A-Za-z0-9]", "", name) or "plan"
