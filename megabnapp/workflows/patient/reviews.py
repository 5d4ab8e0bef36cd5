"""Keep a downloaded review in the patient's folder, as the download will not stay where it is."""

import json
import shutil
from pathlib import Path

from megabnapp.derivatives import store
from megabnapp.derivatives.checksums import Checksums, digest
from megabnapp.errors import about
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.marks.decisions import Decisions
from megabnapp.settings import DECISIONS
from megabnapp.workflows.config_file import read_config
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.request import FORWARDED, Request, remembered_value
from megabnapp.workflows.patient.sources import open_source


def configs_for(request: Request, private: Private, files: dict[str, RecordingFile]) -> list[Path]:
    """If this call gives configs: what stays of the last ones, then those, with reviews copied.

    A review replaces the last review, and adds to the user's own config. A config of their own
    replaces all but a reader's decisions.
    """
    given = [_kept(path, private, files) for path in request.flags.get("config", ())]
    if not given:
        return []
    earlier = [] if "config" in request.forget else private.record.options.get("config", [])
    kinds = set(map(_is_kept, given))
    others = [word for word in earlier if _is_kept(Path(word)) not in kinds]
    staying = [
        _decisions_of(path, private) if _is_kept(path) else path
        for path in remembered_value("config", others)
    ]
    return staying + given


def _is_kept(path: Path) -> bool:
    return path.match("private/*/reviews/*.toml")


def _kept(path: Path, private: Private, files: dict[str, RecordingFile]) -> Path:
    """A review's copy, or any other config itself. Another patient's review is refused."""
    config = read_config(path)
    reviewed = {stem: one for stem, one in config["recordings"].items() if one.fingerprint}
    if not reviewed or config.keys() & set(FORWARDED) or config["subjects"]:
        return path
    for stem in reviewed.keys() & files.keys():
        with open_source(files[stem].path) as source, about(files[stem].path):
            recording = source.recording
            Decisions((), reviewed[stem].fingerprint).check(
                recording.seconds, recording.fingerprint
            )
    copy = private.folder / "reviews" / f"{digest(Checksums().of([path]))}.toml"
    with store.atomic(copy) as partial:
        shutil.copyfile(path, partial)
    print(f"The review is kept as {copy}.")
    return copy


def _decisions_of(review: Path, private: Private) -> Path:
    """A copy without its other overrides, which would hide those of a later config."""
    lines = []
    for stem, one in read_config(review)["recordings"].items():
        own = {name: value for name in DECISIONS if (value := getattr(one, name))}
        lines.append(f"[recordings.{json.dumps(stem)}]")
        lines += [f"{name} = {json.dumps(value)}" for name, value in own.items()]
    return store.write_text(private.folder / "reviews" / f"{digest(lines)}.toml", "\n".join(lines))
