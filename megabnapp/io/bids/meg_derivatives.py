"""Work already done elsewhere, in the derivative that ``--meg-derivatives`` names."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from megabnapp.errors import DataError, listing
from megabnapp.io.bids import names
from megabnapp.io.bids.index import entities, same
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.folders import visible

# From the most processed to the least. Only the first two have had heart and eyes removed.
STAGES = (
    r"proc-clean",
    r"desc-(clean|preproc|ica)[a-z0-9]*",
    r"(proc|desc)-filt[a-z0-9]*",
    r"(proc|desc)-[a-z0-9]*tsss[a-z0-9]*",
    r"(proc|desc)-[a-z0-9]*sss[a-z0-9]*",
    r"(proc|desc)-(mc|trans)[a-z0-9]*",
)


@dataclass(frozen=True)
class SuppliedDerivatives:
    """A processed recording, a head-to-MRI transform and a table of bad channels, or some."""

    recording: RecordingFile | None = None
    cleaned: bool = False
    trans: Path | None = None
    bads: Path | None = None

    def inputs(self) -> list[Path]:
        """Every supplied file that may be read."""
        lists = [path for path in (self.trans, self.bads) if path]
        return lists + (self.recording.inputs() if self.recording else [])


def find_supplied(
    root: Path | None, recording: RecordingFile, others: list[RecordingFile]
) -> SuppliedDerivatives:
    """What `root` holds for a recording; `others` are the person's recordings."""
    if root is None:
        return SuppliedDerivatives()
    folder = root / recording.path.parent.relative_to(recording.root)
    versions = defaultdict(list)
    for path in _processed(folder, recording, "raw", "meg") or _processed(folder, recording, "epo"):
        versions[names.unsplit(path.name)].append(path)
    trans = _best(folder, recording, "*_trans.fif")
    bads = _best(folder, recording, "*_bads.tsv") or _best(folder, recording, "*_channels.tsv")
    for rank, stage in enumerate(STAGES):
        found = [parts for name, parts in versions.items() if re.search(f"_{stage}_", name, re.I)]
        if not found:
            continue
        shared = {other.stem for other in others if _fits(found[0][0], other.entities)}
        if len(found) > 1 or len(shared) > 1:
            raise DataError(
                f"{listing(parts[0].name for parts in found)} cannot be matched one to one with "
                f"{listing(sorted(shared))}",
                "Keep one version, named with the recording's task and run",
                folder,
            )
        supplied = RecordingFile(found[0][0], root, tuple(found[0]))
        return SuppliedDerivatives(supplied, cleaned=rank < 2, trans=trans, bads=bads)
    if versions:
        raise DataError(
            f"the name of {listing(versions)} does not tell what was done to it",
            "Name it proc-clean or desc-clean if heart and eyes are removed, or else proc-sss or "
            "proc-filt",
            folder,
        )
    return SuppliedDerivatives(trans=trans, bads=bads)


def supplied_room(recording: RecordingFile) -> RecordingFile | None:
    """The empty room that mne-bids-pipeline took through the same steps as a supplied recording."""
    name = re.sub(r"_run-[^_]+", "", re.sub(r"_task-[^_]+", "_task-noise", recording.path.name))
    whole = names.unsplit(name)
    parts = [p for p in visible(recording.path.parent, "*") if names.unsplit(p.name) == whole]
    return RecordingFile(parts[0], recording.root, tuple(parts)) if parts else None


def _fits(path: Path, values: dict[str, str]) -> bool:
    given = entities(path)
    return all(
        same(key, given[key], values.get(key)) for key in names.RECORDING_ENTITIES if key in given
    )


def _processed(folder: Path, recording: RecordingFile, *suffixes: str) -> list[Path]:
    paths = [path for suffix in suffixes for path in visible(folder, f"*_{suffix}.fif")]
    return [path for path in paths if _fits(path, recording.entities) and "task" in entities(path)]


def _best(folder: Path, recording: RecordingFile, pattern: str) -> Path | None:
    """The match that names the recording in most detail."""
    found = [path for path in visible(folder, pattern) if _fits(path, recording.entities)]
    detail = [len(names.stem(entities(path))) for path in found]
    found = [path for path, length in zip(found, detail, strict=True) if length == max(detail)]
    if len(found) > 1:
        raise DataError(
            f"{listing(p.name for p in found)} all fit {recording.stem}", "Keep one", folder
        )
    return found[0] if found else None
