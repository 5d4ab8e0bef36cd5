"""Find the empty room that belongs to a recording."""

from contextlib import suppress
from datetime import date
from pathlib import Path

from megabnapp import lazy
from megabnapp.errors import MegabnappError, MissingInputError
from megabnapp.io.bids import names
from megabnapp.io.bids.index import entities, same
from megabnapp.io.bids.layout import RecordingFile, index_person
from megabnapp.io.folders import visible


def find_empty_room(
    recording: RecordingFile, own: list[RecordingFile]
) -> tuple[RecordingFile, str]:
    """The empty room and how it was found: by the sidecar, in the person's folder, or by date."""
    root = recording.root
    named = recording.side_files.description.get("AssociatedEmptyRoom")
    named = named[0] if isinstance(named, list) and named else named
    if named and named != "n/a":
        target = Path(str(named).rpartition(":")[2].lstrip("/"))
        owner = entities(target).get("sub", "")
        is_elsewhere = owner != recording.entities["sub"] and (root / f"sub-{owner}").is_dir()
        candidates = index_person(root, owner) if is_elsewhere else own
        rooms = [room for room in candidates if room.stem == names.stem(entities(target))]
        if not rooms:
            raise MissingInputError(
                "AssociatedEmptyRoom names it, but it is not there",
                "Correct the sidecar",
                root / target,
            )
        return _like(recording, rooms), "named in the sidecar"
    rooms = [room for room in own if room.is_noise and room.path.parent == recording.path.parent]
    if rooms:
        run = recording.entities.get("run")
        matching = [room for room in rooms if same("run", room.entities.get("run"), run)]
        return _like(recording, matching or rooms), "in the person's folder"
    day = _day(recording)
    rooms = index_person(root, "emptyroom") + [room for room in own if room.is_noise]
    days = {room: _day(room) for room in rooms}
    gaps = {room: abs((other - day).days) for room, other in days.items() if other and day}
    if not gaps:
        raise MissingInputError(
            "no empty room is named in its sidecar, lies beside it, or can be matched by date",
            "Set AssociatedEmptyRoom, or use --noise identity for the whole cohort",
            recording.path,
        )
    least = min(gaps.values())
    nearest = [room for room in gaps if gaps[room] == least]
    return _like(recording, nearest), f"nearest by date, {least} days apart"


def _like(recording: RecordingFile, rooms: list[RecordingFile]) -> RecordingFile:
    """The first room, preferably in the version that was processed as the recording was."""
    proc = recording.entities.get("proc")
    return min(
        rooms,
        key=lambda room: (room.stem, room.entities.get("proc") != proc, "proc" in room.entities),
    )


def _day(recording: RecordingFile) -> date | None:
    """The date in scans.tsv, or else in an empty room's session label, or else in the header."""
    stamps = []
    for path in visible(recording.path.parent.parent, "*_scans.tsv"):
        scans = lazy.read_table(path, ["filename"])
        if "acq_time" in scans:
            stems = scans.text("filename").map(lambda name: names.stem(entities(Path(name))))
            stamps += list(scans.text("acq_time")[stems == recording.stem])
    if recording.entities["sub"] == "emptyroom":
        stamps.append(recording.entities.get("ses", ""))
    for stamp in stamps:
        with suppress(ValueError):
            return date.fromisoformat(stamp[:10])
    try:
        with lazy.open_raw(recording) as raw:
            return raw.info["meas_date"] and raw.info["meas_date"].date()
    except MegabnappError:
        return None
