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
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.sources import Source
from megabnapp.workflows.patient.write_recording import ChannelNames, write_recording

SIDECARS = (".tsv", ".json", ".vhdr")
OLD_KEY = "MarksDigest"  # in the sidecars of a folder from before there was ``private/``
CAP_KEYS = ("EEGReference", "CapManufacturer", "CapManufacturersModelName", "EEGPlacementScheme")
REPLACED = (*CAP_KEYS, OLD_KEY)  # by a conversion, whatever the last sidecar had


def store_recording(
    folder: PatientFolder, source: Source, stem: str, facts: dict[str, object], *, is_new: bool
) -> Path | None:
    """Write it, unless it is there with the same channels; and set these `facts` in its sidecar.

    If it replaces a copy, the folder that has the copy's sidecars is returned.
    """
    private, kind = folder.private, source.file.datatype
    entry, names = private.record.recordings[stem], ChannelNames(source.recording.channels)
    place = folder.root / f"sub-{folder.label}" / kind
    sidecar, table = place / f"{stem}_{kind}.json", place / f"{stem}_channels.tsv"
    layout, kept = _layout(source, names.names), None
    if entry.layout != layout:
        coded = {code: name for name, code in names.names.items() if code != name.strip()}
        private.record.channels[stem] = coded
        private.save()
        before = read_json(sidecar) if sidecar.exists() and not is_new else {}
        carried = {key: value for key, value in before.items() if key not in REPLACED}
        with replacing.staging(folder.root) as stage, store.writing(place / stem):
            acq = entities(Path(stem))["acq"]
            staged = BIDSPath(folder.label, task="rest", acquisition=acq, datatype=kind, root=stage)
            write_recording(source, staged, names, carried | facts)
            files = list(staged.directory.iterdir())
            if not is_new:
                kept = private.keep(place / one.name for one in files if one.suffix in SIDECARS)
                _carry_channels(table, staged.directory / table.name)
            # What makes it a recording comes last, so that a run that was cut short is not done.
            for path in sorted(files, key=lambda one: one.suffix in (".vhdr", ".fif")):
                path.replace(place / path.name)
        entry.layout = layout
        private.save()
    described = read_json(sidecar)
    if described | store.plain(facts) != described:
        store.write_json(sidecar, described | facts)
    return kept


def remove_recording(private: Private, file: RecordingFile) -> Path:
    """Move a recording's files to ``private/``, and return where they are."""
    files = sorted(file.path.parent.glob(f"{file.stem}_*"))
    kept = private.keep(files)
    for path in files:
        path.unlink()
    private.record.keep_only([stem for stem in private.record.recordings if stem != file.stem])
    private.save()
    return kept


def _layout(source: Source, names: dict[str, str]) -> str:
    """A digest of how the channels were read."""
    cap, channels = source.recording.cap, source.recording.channels
    read = [(names[one.name], one.kind, one.label.reference, bool(one.bad)) for one in channels]
    return digest([read, cap.places.points_mm.round(1) if cap else None])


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
