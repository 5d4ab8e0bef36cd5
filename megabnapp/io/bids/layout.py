"""Find a person's recordings in a BIDS dataset, with the files that belong to each."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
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
from megabnapp.io.bids.selection import Wanted, is_postop, matches
from megabnapp.io.text import read_json

RECORDING = {
    "meg": r".*_meg(\.(fif|fif\.gz|ds|sqd|con|pdf|raw|kdf))?",
    "eeg": r"(?i).*_eeg\.(edf|bdf|vhdr|set|fif|fif\.gz)",
}
NOISE_TASK = r"(?i)noise|emptyroom"
ROLES = ("pre", "post", "hsp", "elp", "head", "eeg", "before", "after")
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
        return names.entities(self.path)

    @property
    def stem(self) -> str:
        """The entities that tell this recording from others."""
        return names.stem(self.entities)

    @property
    def is_noise(self) -> bool:
        """Whether it is of an empty room."""
        values = self.entities
        return values["sub"] == "emptyroom" or bool(
            re.fullmatch(NOISE_TASK, values.get("task", ""))
        )

    @property
    def is_ctf_folder(self) -> bool:
        """Whether it is a ``.ds`` folder, with CTF's side files."""
        return self.path.suffix == ".ds"

    @property
    def datatype(self) -> str:
        """``meg`` or ``eeg``, by its folder. A MEG recording can hold EEG too."""
        return "eeg" if self.path.parent.name == "eeg" else "meg"

    @property
    def descriptions(self) -> list[Path]:
        """Its JSON sidecars, the most specific last."""
        return self.sidecars(f"{self.datatype}.json")

    def electrode_tables(self) -> list[Path]:
        """The ``electrodes.tsv`` that apply, whatever their space; one with fiducials last."""
        found = self.sidecars("electrodes.tsv")
        return sorted(found, key=lambda path: names.entities(path).get("space") == "CapTrak")

    def sidecars(self, ending: str) -> list[Path]:
        """The files with this ending that it inherits, the most specific last."""
        return names.inherited(self.path, self.root, ending)

    def beside(self, ending: str) -> list[Path]:
        """Files in the same folder, such as head shapes, whose ``acq`` may name their role."""
        own = self.entities
        return [
            path
            for path in names.visible(self.path.parent, f"*_{ending}")
            if all(
                names.same(k, v, own.get(k))
                for k, v in names.entities(path).items()
                if k != "acq" or v.lower() not in ROLES
            )
        ]

    def inputs(self) -> list[Path]:
        """Every file that reading this recording may touch."""
        endings = ("channels.tsv", "events.tsv", "coordsystem.json", "electrodes.tsv")
        described = self.descriptions + [path for one in endings for path in self.sidecars(one)]
        for suffix in (".eeg", ".vmrk", ".fdt"):
            described += names.visible(self.path.parent, self.path.with_suffix(suffix).name)
        shapes = names.visible(self.path.parent, "*_headshape.*")
        return [*self.parts, *described, *shapes, *self.beside("markers.*")]


def check_description(root: Path) -> None:
    """Refuse a folder without a valid ``dataset_description.json``."""
    path = root / "dataset_description.json"
    if not path.exists() and not path.is_symlink():
        raise InvalidBidsError(
            "not found, so this is no BIDS dataset",
            f"Give the dataset's top folder, {SKIP_HINT}",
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
    present = [path.name[4:] for path in names.visible(root, "sub-*") if path.is_dir()]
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


def index_person(root: Path, label: str, modality: str = "meg") -> list[RecordingFile]:
    """Every recording of one person, noise too. Who has no EEG files may have EEG in their MEG."""
    own = _index(root, label, modality)
    return own if own or modality == "meg" else _index(root, label, "meg")


def _index(root: Path, label: str, kind: str) -> list[RecordingFile]:
    """No other person's folder is looked at."""
    folder = root / f"sub-{label}"
    if folder.exists() and not os.access(folder, os.R_OK | os.X_OK):
        raise MissingInputError("cannot be listed", "Give this user read access", folder)
    found = [
        path for place in (kind, f"[!.]*/{kind}") for path in names.visible(folder, f"{place}/*")
    ]
    parts = defaultdict(list)
    for path in sorted(found):
        values = names.entities(path)
        special = values.get("acq") in ("crosstalk", "calibration")
        if re.fullmatch(RECORDING[kind], path.name) and "sub" in values and not special:
            parts[path.parent / names.unsplit(path.name)].append(path)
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
            fine = names.visible(place, "*acq-calibration_meg.dat")
            cross_talk = names.visible(place, "*acq-crosstalk_meg.fif")
            if fine and cross_talk:
                return fine[0], cross_talk[0]
        if folder == recording.root:
            break
    return None


def t1_images(root: Path, label: str, wanted: Wanted) -> list[Path]:
    """Find the person's T1w images that match the selection."""
    folder = root / f"sub-{label}"
    found = [
        path
        for place in ("anat", "ses-*/anat")
        for path in names.visible(folder, f"{place}/*_T1w.nii*")
    ]
    return [path for path in found if matches(names.entities(path), wanted)]


def landmark_images(
    recording: RecordingFile, images: list[Path], postop_session: str | None
) -> list[Path]:
    """The pre-operative T1w images that have landmarks, the likeliest first.

    That is the one which ``IntendedFor`` names, then any in the recording's own session.
    """
    intended = names.metadata(recording.sidecars("coordsystem.json")).get("IntendedFor", [])
    intended = [
        Path(str(name)).name for name in (intended if isinstance(intended, list) else [intended])
    ]
    session = recording.entities.get("ses")
    marked = [
        path
        for path in images
        if not is_postop(names.entities(path).get("ses"), postop_session)
        and isinstance(
            names.metadata(names.inherited(path, recording.root, "T1w.json")).get(
                "AnatomicalLandmarkCoordinates"
            ),
            dict,
        )
    ]
    return sorted(
        marked,
        key=lambda path: (path.name not in intended, names.entities(path).get("ses") != session),
    )
