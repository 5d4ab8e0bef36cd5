"""Find the masks and tables of a person's resections, without reading them."""

import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from megabnapp.errors import DataError, listing, reading
from megabnapp.io.bids.index import entities
from megabnapp.io.folders import visible
from megabnapp.remarks import Remarks
from megabnapp.settings import Settings

PERFORMED = "performed"
MASK = r".*_mask\.(nii|nii\.gz|mgz|nrrd|seg\.nrrd)"
TABLE = r".*\.(tsv|csv|xlsx)"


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
    remarks: Remarks = field(default_factory=Remarks)


def resection_candidates(root: Path, label: str) -> list[Path]:
    """A person's files in the resection folder, in a folder of their own or directly in it."""
    own = [
        path
        for folder in (f"sub-{label}", label)
        for place in ("anat/", "ses-*/anat/", "ses-*/", "")
        for path in visible(root / folder, f"{place}*")
    ]
    return [
        path
        for path in own + visible(root, f"sub-{label}_*")
        if path.suffix != ".json" and not path.is_dir()
    ]


def find_resections(root: Path, label: str) -> Surgery:
    """A person's resections. Refusing a misnamed or duplicate file leaves the others usable."""
    surgery = Surgery()
    named = defaultdict(list)
    for path in resection_candidates(root, label):
        if "resection" in path.name.lower():
            desc = entities(path).get("desc", "resection")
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
    values = entities(path)
    marked = "resection" in (values.get("label"), values.get("desc"))
    readable = (marked and re.fullmatch(MASK, path.name)) or re.fullmatch(TABLE, path.name)
    plain = re.fullmatch(r"[^_.]+(_[a-z]+-[^_.]+)*_[a-z]+\.[a-z.]+", path.name)
    is_own = values.get("sub") == label
    return bool(readable and plain) and is_own and values.get("desc") != PERFORMED


def find_surgery(settings: Settings, person: str, later_images: list[Path]) -> Surgery:
    """A person's resections; without a performed one, their post-operative image too."""
    surgery = find_resections(settings.resections, person)
    others = resection_candidates(settings.resections, person)
    if others and not (surgery.files or surgery.refused):
        surgery.remarks.warn(
            f"{listing(path.name for path in others)} in {others[0].parent} is not "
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
