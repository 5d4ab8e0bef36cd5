"""Keep a report small enough to send. What it has no room for is in the whole one beside it."""

import re
from pathlib import Path

from megabnapp.derivatives import store

MAX_BYTES = 4_000_000
# As the macro ``optional`` writes it. A user's text cannot forge it, as that is escaped.
OPTIONAL = re.compile(r"(?s)<!--optional (\d)-->.*?<template>([^\n]*?)</template><!--end-->")


def write_within_size(path: Path, whole: Path, html: str) -> None:
    """Write a report. The optional parts of the highest rank go first, and of those the last."""
    if (excess := len(html.encode()) - MAX_BYTES) > 0:
        store.write_text(whole, html)
    cut = set()
    for part in sorted(
        OPTIONAL.finditer(html), key=lambda one: (one[1], one.start()), reverse=True
    ):
        if excess > 0:
            cut.add(part.start())
            excess -= len(part[0]) - len(part[2])
    store.write_text(path, OPTIONAL.sub(lambda one: one[2 if one.start() in cut else 0], html))
