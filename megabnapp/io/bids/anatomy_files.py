"""Find a person's FreeSurfer folder or T1, without reading an image."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import lazy
from megabnapp.errors import DataError, MissingInputError, listing, require
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.layout import t1_images
from megabnapp.io.bids.selection import is_postop, read_selection
from megabnapp.io.folders import visible
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.anatomy.head import Anatomy
    from megabnapp.anatomy.template_fit import TemplateFit

FREESURFER_INPUTS = (
    "surf/?h.white", "surf/?h.pial", "surf/?h.pial.T[12]", "surf/?h.sphere.reg", "mri/T1.mgz",
    "mri/orig.mgz", "mri/brain.mgz", "mri/aseg.mgz", "mri/transforms/talairach.xfm",
    "bem/*head*.fif", "bem/*fiducials.fif", "bem/outer_skin.surf",
)  # fmt: skip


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
        if self.t1w:
            return lazy.T1wAnatomy(self.t1w, known)
        return lazy.FreeSurfer(self.freesurfer) if self.freesurfer else lazy.Template()


def find_anatomy(settings: Settings, person: str) -> AnatomyFiles:
    """Find the kind of anatomy that the settings ask for."""
    if settings.anatomy == "t1w":
        return AnatomyFiles(None, _find_t1(settings, person))
    if settings.anatomy == "template":
        return AnatomyFiles(None)
    return AnatomyFiles(find_freesurfer(settings, person))


def _find_t1(settings: Settings, label: str) -> Path:
    found = t1_images(settings.bids_dir, label, read_selection(settings).t1w)
    sessions = {path: entities(path).get("ses") for path in found}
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
    fewest = min(map(_steps_from_scan, before), default=0)
    before = [path for path in before if _steps_from_scan(path) == fewest]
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
        places += [place for pattern in patterns for place in visible(root.parent, pattern)]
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
