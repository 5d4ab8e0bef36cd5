"""A report's SVG files. Each ends with its checksum, which tells it from a user's own.

A figure for a journal has files beside it, whose checksums it holds too.
"""

import re
import zlib
from collections.abc import Mapping
from pathlib import Path

from megabnapp.derivatives import store

SIGNATURE = re.compile(rb"<!-- megabnapp ([0-9a-f]{8}) (.*) -->\n")
BESIDE = re.compile(rb"<!-- beside (\.(?:pdf|tsv|txt)) ([0-9a-f]{8}) -->")
# How figures begin that are ours: those of Matplotlib that name no creator, and the brain maps
OUR_START = re.compile(rb'(?s)<\?xml(?!.*<dc:creator>).*id="figure_1"|\s*<svg [^>]*"0 0 1000 590"')


def write_figure(path: Path, svg: str, stamp: str = "", beside: Mapping[str, bytes] = {}) -> None:
    """`stamp` names the results that it is drawn from, if those are one person's alone.

    `beside` has the other files' contents, by their suffixes.
    """
    svg = svg.rstrip() + "\n"
    for suffix, content in beside.items():
        svg += f"<!-- beside {suffix} {zlib.crc32(content):08x} -->\n"
        with store.atomic(path.with_suffix(suffix)) as partial:
            partial.write_bytes(content)
    store.write_text(path, f"{svg}<!-- megabnapp {zlib.crc32(svg.encode()):08x} {stamp} -->\n")


def stamp_of(path: Path) -> str | None:
    """That of a figure which is still as it was written; else None."""
    lines = path.read_bytes().splitlines(keepends=True) if path.is_file() else []
    signed = SIGNATURE.fullmatch(lines[-1]) if lines else None
    is_intact = signed and int(signed[1], 16) == zlib.crc32(b"".join(lines[:-1]))
    return signed[2].decode() if signed and is_intact else None


def files_beside(path: Path) -> dict[Path, bool]:
    """Those that were written with a figure, and whether each is still as it was."""
    listed = BESIDE.findall(path.read_bytes()) if path.is_file() else []
    files = {path.with_suffix(suffix.decode()): int(crc, 16) for suffix, crc in listed}
    return {one: zlib.crc32(one.read_bytes()) == crc for one, crc in files.items() if one.is_file()}


def is_of_a_report(path: Path) -> bool:
    """Whether it was one of ours, though it may have been edited since, or have no checksum."""
    content = path.read_bytes()
    return bool(SIGNATURE.search(content) or OUR_START.match(content))
