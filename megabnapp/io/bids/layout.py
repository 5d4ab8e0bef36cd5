"""Find a person's recordings in a BIDS dataset, with the files that belong to each."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from megabnapp.errors import (
    DataError,
    InvalidBidsError,
    MissingInputError,
    NothingMatchedError,
    listing,
    suggestion,
)
from megabnapp.io.bids import names
from megabnapp.io.bids.index import Query, applying, entities, select
from megabnapp.io.bids.selection import is_postop
from megabnapp.io.folders import visible
from megabnapp.io.side_files import SideFiles
from megabnapp.io.text import merged_json, read_json

RECORDING = {
    "meg": r".*_meg(\.(fif|fif\.gz|ds|sqd|con|pdf|raw|kdf))?",
    "eeg": r"(?i).*_eeg\.(edf|bdf|vhdr|set|fif|fif\.gz)",
}
OTHER_FORMAT = r"(?i)sub-.*_task-.*_[me]eg\.(?!json|fdt|vmrk|eeg).+"
# What the acq of a head shape or of markers may say, in place of naming the recording
ROLES = ("pre", "post", "hsp", "elp", "head", "eeg", "before", "after")
SIDECARS = ("channels.tsv", "events.tsv", "coordsystem.json", "electrodes.tsv")
NEARBY = ("headshape", "markers", "headpos")
SKIP_HINT = "or pass --skip-bids-validation"


@dataclass(frozen=True)
class RecordingFile:
    """A recording's first file or folder, and all its parts if it is split."""

    path: Path
    root: Path
    parts: tuple[Path, ...]

    @property
    def entities(self) -> dict[str, str]:
        """The key-value pairs of the file's name."""
        return entities(self.path)

    @property
    def stem(self) -> str:
        """The entities that tell this recording from others."""
        return names.stem(self.entities)

    @property
    def is_noise(self) -> bool:
        """Whether it is of an empty room."""
        task = self.entities.get("task", "").lower()
        return self.entities["sub"] == "emptyroom" or task in ("noise", "emptyroom")

    @property
    def datatype(self) -> str:
        """``meg`` or ``eeg``, by its folder. A MEG recording can hold EEG too."""
        return "eeg" if self.path.parent.name == "eeg" else "meg"

    @cached_property
    def side_files(self) -> SideFiles:
        """The files that describe it."""
        kind = self.datatype
        inherited = [
            path
            for path in names.inherited(self.path, self.root, (f"{kind}.json", *SIDECARS))
            if kind == "eeg" or "space" not in entities(path) or "electrodes" in path.name
        ]
        folder = self.path.parent
        if not any(path.name.endswith("electrodes.tsv") for path in inherited):
            inherited += self._of_a_digitiser()
        others = [path for one in NEARBY for path in visible(folder, f"*_{one}.*")]
        roles = [acq for one in others if (acq := entities(one).get("acq", "")).lower() in ROLES]
        return SideFiles(
            datatype=kind,
            path=self.path,
            session=self.entities.get("ses"),
            inherited=tuple(inherited),
            nearby=tuple(applying(others, self.path, {"acq": tuple(roles)})),
            has_made_up_fiducials=".fif" not in self.path.suffixes,
        )

    def _of_a_digitiser(self) -> list[Path]:
        """Electrode files whose ``acq`` names a digitiser, and not one of the recordings."""
        folder = self.path.parent
        tables = visible(folder, "*_acq-*_electrodes.tsv") if self.datatype == "eeg" else []
        if not tables:
            return []
        recorded = {entities(path).get("acq") for path in visible(folder, "*_eeg.*")}
        digitisers = tuple({entities(path)["acq"] for path in tables} - recorded)
        found = tables + visible(folder, "*_acq-*_coordsystem.json")
        return applying(found, self.path, {"acq": digitisers, "space": ("*",)})

    def inputs(self) -> list[Path]:
        """Every file that reading this recording may touch."""
        folder = self.path.parent
        found = [*self.parts, *self.side_files.inherited, *self.side_files.nearby]
        for suffix in (".eeg", ".vmrk", ".fdt"):
            found += visible(folder, self.path.with_suffix(suffix).name)
        return found + visible(folder, "*_headshape.*")  # a sidecar may name any


def check_description(root: Path) -> None:
    """Refuse a folder without a valid ``dataset_description.json``."""
    path = root / "dataset_description.json"
    if not path.exists() and not path.is_symlink():
        raise InvalidBidsError(
            "not found, so this is no BIDS dataset",
            f"Give the dataset's top folder, {SKIP_HINT}; megabnapp-patient takes loose files",
            path,
        )
    try:
        missing = {"Name", "BIDSVersion"} - read_json(path).keys()
    except DataError as error:
        raise InvalidBidsError(error.fault, f"Correct it, {SKIP_HINT}", path) from None
    if missing:
        raise InvalidBidsError(f"lacks {listing(sorted(missing))}", f"Add it, {SKIP_HINT}", path)


def check_name(recording: RecordingFile) -> None:
    """Refuse a name that is not BIDS, or that disagrees with its folders."""
    values = recording.entities
    kind = recording.datatype
    folders = [f"{key}-{values[key]}" for key in ("sub", "ses") if key in values]
    keys = (*names.RECORDING_ENTITIES, "proc", "split")
    proper = "_".join(f"{key}-{values[key]}" for key in keys if key in values) + f"_{kind}"
    if (
        recording.path.parent != recording.root.joinpath(*folders, kind)
        or recording.path.name.split(".")[0] != proper
        or "task" not in values
        or not all(re.fullmatch(r"[A-Za-z0-9+]+", value) for value in values.values())
    ):
        raise InvalidBidsError(
            "is not named as BIDS asks",
            f"Use sub-X/[ses-Y/]{kind}/sub-X[_ses-Y]_task-T[_acq-A][_run-N][_proc-P]_{kind}, "
            f"{SKIP_HINT}",
            recording.path,
        )


def person_labels(root: Path, wanted: tuple[str, ...]) -> list[str]:
    """The labels of the `wanted` people, refusing any who is absent; or else everyone's."""
    if wanted and all((root / f"sub-{label}").is_dir() for label in wanted):
        return sorted(wanted)
    present = [path.name[4:] for path in visible(root, "sub-*") if path.is_dir()]
    for label in wanted:
        if label not in present:
            raise NothingMatchedError(f"has no sub-{label}", suggestion(label, present), root)
    return [label for label in present if label != "emptyroom"]


def default_modality(root: Path, ending: str = "", labels: tuple[str, ...] = ()) -> str:
    """MEG, unless the dataset or output folder has EEG files with this ending and no such MEG.

    The people with these `labels` are looked at first, which spares listing everyone's folder.
    """
    for who, kind in [*((label, "meg") for label in labels), ("*", "meg"), ("*", "eeg")]:
        patterns = (f"sub-{who}/{place}{kind}/*{ending}" for place in ("", "ses-*/"))
        if any(any(root.glob(pattern)) for pattern in patterns):
            return kind
    return "meg"


def index_person(root: Path, label: str, kind: str = "meg") -> list[RecordingFile]:
    """Every recording of one person, noise too. No other person's folder is looked at."""
    folder = root / f"sub-{label}"
    if folder.exists() and not os.access(folder, os.R_OK | os.X_OK):
        raise MissingInputError("cannot be listed", "Give this user read access", folder)
    found = visible(folder, f"{kind}/*") + visible(folder, f"[!.]*/{kind}/*")
    parts = defaultdict(list)
    for path in sorted(found):
        values = entities(path)
        special = values.get("acq") in ("crosstalk", "calibration")
        if re.fullmatch(RECORDING[kind], path.name) and "sub" in values and not special:
            parts[path.parent / names.unsplit(path.name)].append(path)
    unread = [path for path in found if re.fullmatch(OTHER_FORMAT, path.name)]
    if unread and not parts:
        raise DataError(
            f"is in the format {unread[0].suffix}, which BIDS does not have for {kind.upper()}",
            "Convert it, as megabnapp-patient does for any format that MNE reads",
            unread[0],
        )
    if kind == "eeg" and not parts:  # their MEG files may hold EEG
        return index_person(root, label, "meg")
    return [RecordingFile(paths[0], root, tuple(paths)) for paths in parts.values()]


def preferred(versions: list[RecordingFile]) -> RecordingFile:
    """Of one recording's files, the MaxFiltered one where there is one, else the raw one."""
    ranks = [_preference(one.entities.get("proc", "").lower()) for one in versions]
    best = [one for one, rank in zip(versions, ranks, strict=True) if rank == min(ranks)]
    if len(best) > 1:
        raise DataError(
            f"{best[0].stem} exists as {listing(one.path.name for one in best)}",
            'Keep one, or choose with --bids-filter-file, as in {"meg": {"processing": "sss"}}',
            best[0].path.parent,
        )
    return best[0]


def _preference(proc: str) -> int:
    """MaxFilter's steps in order. It runs SSS for movement correction and for ``trans`` too."""
    steps = ("tsss", "sss", "mc", "trans")
    return next((rank for rank, step in enumerate(steps) if step in proc), len(steps) + bool(proc))


def find_calibration(recording: RecordingFile) -> tuple[Path, Path] | None:
    """The fine-calibration and cross-talk files of the recording's session, person or dataset."""
    for folder in recording.path.parents:
        for place in (folder, folder / "meg"):
            fine = visible(place, "*acq-calibration_meg.dat")
            cross_talk = visible(place, "*acq-crosstalk_meg.fif")
            if fine and cross_talk:
                return fine[0], cross_talk[0]
        if folder == recording.root:
            break
    return None


def t1_images(root: Path, label: str, wanted: Query) -> list[Path]:
    """Find the person's T1w images that match the selection."""
    folder = root / f"sub-{label}"
    found = visible(folder, "anat/*_T1w.nii*") + visible(folder, "ses-*/anat/*_T1w.nii*")
    return select(found, wanted)


def t1_sidecars(image: Path, root: Path) -> list[Path]:
    """The JSON files that apply to a T1w image."""
    return names.inherited(image, root, ("T1w.json",))


def landmark_images(
    recording: RecordingFile, images: list[Path], postop_session: str | None
) -> list[Path]:
    """The pre-operative T1w images that have landmarks, the likeliest first.

    That is the one which ``IntendedFor`` names, then any in the recording's own session.
    """
    stated = merged_json(recording.side_files.sidecars("coordsystem.json")).get("IntendedFor", [])
    intended = [Path(str(one)).name for one in (stated if isinstance(stated, list) else [stated])]
    ranks = {}
    for path in images:
        session = entities(path).get("ses")
        if is_postop(session, postop_session):
            continue
        described = merged_json(t1_sidecars(path, recording.root))
        if isinstance(described.get("AnatomicalLandmarkCoordinates"), dict):
            ranks[path] = (path.name not in intended, session != recording.entities.get("ses"))
    return sorted(ranks, key=ranks.__getitem__)
