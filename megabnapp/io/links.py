"""Links that a copy to Windows, a network drive or an archive has turned into small files."""

import re
from pathlib import Path

from megabnapp.errors import MissingInputError

LARGEST_LINK = 1100  # bytes; the XSym form is padded to 1067
PREFIXES = (b"!<symlink>", b"IntxLNK\x01")  # of Cygwin and of Windows' own Unix layer


def follow(path: Path) -> Path:
    """The file that `path` stands for, which may not exist; or `path` if it is no such link."""
    target = _target(path)
    if target is None:
        return path
    if "annex/objects" in target and not (path.parent / target).exists():
        raise MissingInputError(
            "is a pointer to content that was not fetched",
            "Fetch the content (with DataLad: datalad get)",
            path,
        )
    # A link may lead out of another machine's folders to a file that was copied beside it.
    places = [path.parent / target, path.parent / Path(target).name]
    return next((place for place in places if place.is_file() and place != path), places[0])


def _target(path: Path) -> str | None:
    try:
        if not path.is_file() or path.stat().st_size > LARGEST_LINK:
            return None
        content = path.read_bytes()
    except OSError:
        return None
    if content.startswith(b"XSym\n"):
        content = b"".join(content.split(b"\n")[3:4])
    for prefix in PREFIXES:
        content = content.removeprefix(prefix)
    text = content.removeprefix(b"\xff\xfe").replace(b"\0", b"").decode(errors="replace").strip()
    return text.replace("\\", "/") if re.fullmatch(r"[\w./\\:+ -]{1,250}", text) else None
