"""Read the text, the numbers and the JSON files that users supply."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from megabnapp import lazy
from megabnapp.errors import DataError, reading

MAX_TEXT_MB = 16
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def check_size(path: Path, size: float, limit_mb: float, what: str = "is") -> None:
    """Refuse a file of `size` bytes that is over the limit."""
    if size > limit_mb * 2**20:
        raise DataError(
            f"{what} {size / 2**20:,.0f} MB, and the limit is {limit_mb:,.0f} MB",
            "Check that it is the right file, or supply a smaller one",
            path,
        )


def decode(data: bytes) -> str:
    """Text from UTF-8, -16 or -32, or else from Windows-1252."""
    encodings = [json.detect_encoding(data), "windows-1252"]
    return (
        str(lazy.bs4.UnicodeDammit(data, user_encodings=encodings).unicode_markup) if data else ""
    )


def read_text(path: Path, kind: str, limit_mb: float = MAX_TEXT_MB) -> str:
    """The file's text, with plain line ends."""
    with reading(path, kind):
        check_size(path, path.stat().st_size, limit_mb)
        text = decode(path.read_bytes())
        if "\0" in text or "\1" in text:
            raise ValueError("it is not text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def with_points(text: str) -> str:
    """Text with points for its decimal commas, and plain minus signs."""
    return text.replace(",", ".").replace("−", "-")


def to_number(text: str) -> float:
    """A number with a decimal point or comma, or NaN if the text is none."""
    plain = with_points(text)
    return float(plain) if re.fullmatch(NUMBER, plain) else math.nan


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object."""
    with reading(path, "JSON"):
        content = json.loads(read_text(path, "JSON"))
        if not isinstance(content, dict):
            raise ValueError("it holds no object")
    return content


def merged_json(paths: Iterable[Path]) -> dict[str, Any]:
    """The keys of JSON files, in which later ones override earlier ones."""
    return {key: value for path in paths for key, value in read_json(path).items()}
