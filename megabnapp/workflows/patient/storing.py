"""Put a converted recording into the dataset, over any earlier copy but not over a user's edits."""

from pathlib import Path

from mne_bids import BIDSPath

from megabnapp.derivatives import replacing, store
from megabnapp.derivatives.checksums import digest
from megabnapp.derivatives.files import write_bids_table
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.tables.reader import read_table
from megabnapp.io.text import read_json
from megabnapp.workflows.patient.codes import ChannelNames
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.sources import Source
from megabnapp.workflows.patient.write_recording import write_recording

SIDECARS = (".tsv", ".json", ".vhdr")
OLD_KEY = "MarksDigest"  # in the sidecars of a folder from before there was ``private/``
CAP_KEYS = ("EEGReference", "CapManufacturer", "CapManufacturersModelName", "EEGPlacementScheme")
REPLACED = (*CAP_KEYS, OLD_KEY)  # by a conversion, whatever the last sidecar had


def store_recording(
    folder: PatientFolder,
    private: Private,
    source: Source,
    stem: str,
    facts: dict[str, object],
    *,
    is_new: bool,
) -> Path | None:
    """Write it, unless it is there with the same channels; and set these `facts` in its sidecar.

    If it replaces a copy, the folder that has the copy's sidecars is returned.
    """
    entry, names = private.record.recordings[stem], ChannelNames(source.recording.channels).names
    place = folder.root / f"sub-{folder.label}" / source.datatype
    sidecar = place / f"{stem}_{source.datatype}.json"
    layout, kept = _layout(source, names), None
    if is_new or entry.layout != layout:
        private.record.channels[stem] = {
            code: name for name, code in names.items() if code != name.strip()
        }
        private.save()
        with replacing.staging(folder.root) as stage, store.writing(place / stem):
            acq = entities(Path(stem))["acq"]
            staged = BIDSPath(
                folder.label, task="rest", acquisition=acq, datatype=source.datatype, root=stage
            )
            write_recording(source, staged, facts)
            # What makes it a recording comes last, so that a run that was cut short is not done.
            files = sorted(
                staged.directory.iterdir(), key=lambda one: one.suffix in (".vhdr", ".fif")
            )
            if not is_new:
                kept = private.keep(place / one.name for one in files if one.suffix in SIDECARS)
                _carry_keys(sidecar, staged.directory / sidecar.name, list(facts))
                table = f"{stem}_channels.tsv"
                _carry_channels(place / table, staged.directory / table)
            for path in files:
                path.replace(place / path.name)
        entry.layout = layout
        private.save()
    described = read_json(sidecar)
    if described | store.plain(facts) != described:
        store.write_json(sidecar, described | facts)
    return kept


def remove_recording(private: Private, file: RecordingFile) -> Path:
    """Move a recording's files to ``private/``, and return where they are."""
    stem = file.stem
    files = sorted(file.path.parent.glob(f"{stem}_*"))
    kept = private.keep(files)
    for path in files:
        path.unlink()
    del private.record.recordings[stem]
    for entry in private.record.recordings.values():
        entry.repeats.pop(stem, None)
        entry.days_after.pop(stem, None)
    private.save()
    return kept


def _layout(source: Source, names: dict[str, str]) -> str:
    recording = source.recording
    places = recording.cap.places.points_mm.round(1) if recording.cap else None
    channels = [
        (names[one.name], one.kind, one.label.reference, bool(one.bad))
        for one in recording.channels
    ]
    return digest([channels, places])


def _carry_keys(old: Path, new: Path, facts: list[str]) -> None:
    """Keep the keys of the old JSON sidecar, but for those that a conversion decides."""
    if old.exists():
        before = {key: value for key, value in read_json(old).items() if key not in REPLACED}
        now = read_json(new)
        store.write_json(new, now | before | {key: now[key] for key in facts if key in now})


def _carry_channels(old: Path, new: Path) -> None:
    """Keep bad channels and further columns. A channel of the same name keeps its row."""
    if not old.exists():
        return
    theirs, ours = (read_table(path, ["name"]).cells for path in (old, new))
    if len(theirs) == len(ours):  # or else the user has cut it down, and it is matched by name
        ours, theirs = ours.reset_index(drop=True), theirs.reset_index(drop=True)
    else:
        ours, theirs = (one.set_index(one["name"].rename(None)) for one in (ours, theirs))
        theirs = theirs[~theirs.index.duplicated()].reindex(ours.index).fillna(ours)
    merged = theirs.reindex(columns=list(dict.fromkeys([*ours, *theirs])))
    written = ours.columns.difference(["status", "status_description"])
    is_renamed = ours["name"] != theirs["name"]
    merged.loc[is_renamed, written] = ours.loc[is_renamed, written]
    merged = merged.fillna(ours)
    merged["status"] = merged["status"].mask(ours["status"] == "bad", "bad")
    write_bids_table(new, merged.replace("", None))
