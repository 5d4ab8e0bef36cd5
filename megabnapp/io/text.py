"""Decode the text and JSON files that users supply."""

import codecs
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from megabnapp.errors import DataError, reading

MAX_TEXT_MB = 16
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_size(path: Path, size: float, limit_mb: float, what: str = "is") -> None:
    """Refuse a file of `size` bytes that is over the limit."""
    if size > limit_mb * 2**20:
        raise DataError(
            f"{what} {size / 2**20:,.0f} MB, and the limit is {limit_mb:,.0f} MB",
            "Check that it is the right file, or supply a smaller one",
            path,
        )


def read_text(path: Path, kind: str, limit_mb: float = MAX_TEXT_MB) -> str:
    """The file's text, from UTF-8, -16 or -32, or else Windows-1252, with plain line ends."""
    with reading(path, kind):
        check_size(path, path.stat().st_size, limit_mb)
        data = path.read_bytes()
        encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and 0 in data[:2]:
            encoding = "utf-16-le" if data[0] else "utf-16-be"
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise
            # Every word that is interpreted is ASCII, so a wrong code page can only mar a name.
            text = data.decode("cp1252", errors="replace")
        if "\0" in text:
            raise ValueError("it is not text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, in any encoding that `read_text` knows."""
    text = read_text(path, "JSON")
    with reading(path, "JSON"):
        content = json.loads(text)
        if not isinstance(content, dict):
            raise ValueError("it holds no object")
    return content


def merged_json(paths: Iterable[Path]) -> dict[str, Any]:
    """The keys of JSON files, in which later ones override earlier ones."""
    return {key: value for path in paths for key, value in read_json(path).items()}
