"""Keep a downloaded review in the patient's folder, as the download will not stay where it is."""

import shutil
from dataclasses import replace
from pathlib import Path

from megabnapp.derivatives import store
from megabnapp.derivatives.checksums import Checksums, digest
from megabnapp.errors import about
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.marks.decisions import Decisions
from megabnapp.workflows.config_file import read_config
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.request import FORWARDED, Request
from megabnapp.workflows.patient.sources import open_source


def with_review_kept(
    request: Request, private: Private, files: dict[str, RecordingFile]
) -> Request:
    """If this call's config is a review, the request with a copy of it. Another's is refused.

    A review has no options, so those of the config that it replaces stay on, as flags.
    """
    given = request.flags.get("config")
    config = read_config(given) if given else {}
    reviewed = {stem: one for stem, one in config.get("recordings", {}).items() if one.fingerprint}
    if not (given and reviewed) or config.keys() & set(FORWARDED) or config["subjects"]:
        return request
    for stem in reviewed.keys() & files.keys():
        with open_source(files[stem].path) as source, about(files[stem].path):
            recording = source.recording
            Decisions((), reviewed[stem].fingerprint).check(
                recording.seconds, recording.fingerprint
            )
    copy = private.folder / "reviews" / f"{digest(Checksums().of([given]))}.toml"
    with store.atomic(copy) as partial:
        shutil.copyfile(given, partial)
    print(f"The review is kept as {copy}.")
    earlier = [] if "config" in request.forget else private.record.options.get("config", [])
    own = next((read_config(path) for path in map(Path, earlier) if path.exists()), {})
    staying = {
        name: value
        for name, value in own.items()
        if name in FORWARDED and name not in (*request.forget, *private.record.options) and value
    }
    return replace(request, flags=staying | request.flags | {"config": copy})
