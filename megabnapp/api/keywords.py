"""Keywords in place of flags: to check their values, and to name them in messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from megabnapp.errors import MegabnappError, UsageError
from megabnapp.settings import Option, options

# What a dataset's files and the command say, and what stands for each with a Raw
IN_PYTHON = {
    "neither sidecar nor header gives": "raw.info['line_freq'] does not give",
    "Pass --line-freq 50 or 60": "Pass line_freq=50 or line_freq=60",
    "Correct PowerLineFrequency": "Correct raw.info['line_freq']",
    "neither the header nor coordsystem.json gives": "raw.info['dig'] lacks",
    "Add AnatomicalLandmarkCoordinates": "Set a montage with them",
    "supply a transform through --meg-derivatives": "pass trans",
    "use --noise identity": "leave empty_room out",
    "in events.tsv": "in raw.annotations",
    "as low_cutoff in channels.tsv": "in raw.info['highpass']",
    "in the column reference of channels.tsv": "in its name, as in Fp1-F7",
    "Review the cleaning under Quality, which gives a config": "Choose others with components",
    "in the review under Quality, which gives a config": "in interference",
    "chosen in the config": "chosen by a keyword",
    " in the config": "",
    "the config": "the call",
    "that flag": "that keyword",
}
FLAG = r"--(?P<name>[a-z]+(?:-[a-z]+)*)(?: (?P<number>\d+)| (?P<word>mean)\b)?"


def converted(given: dict[str, Any], known: dict[str, Option]) -> dict[str, Any]:
    """Check keywords as the flags of their names are checked."""
    values = {}
    for name in given.keys() & known.keys():
        option, value = known[name], given[name]
        items = np.atleast_1d(np.asarray(value, object)).tolist() if option.many else [value]
        try:
            parsed = tuple(dict.fromkeys(option.convert(str(item)) for item in items))
        except ValueError as error:
            raise UsageError(f"{name}: {error}", "Correct the value") from None
        values[name] = parsed if option.many else parsed[0]
    return values


def in_keywords(text: str) -> str:
    """A message of the command's, for a caller in Python: ``max_frequency=30`` for the flag."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag["name"].replace("-", "_")
        value = flag["number"] or (flag["word"] and repr(flag["word"]))
        return flag[0] if name not in options() else f"{name}={value}" if value else name

    for of_command, of_python in IN_PYTHON.items():
        text = text.replace(of_command, of_python)
    return re.sub(FLAG, keyword, text)


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Put the block's refusals `in_keywords`."""
    try:
        yield
    except MegabnappError as error:
        raise type(error)(in_keywords(error.fault), in_keywords(error.remedy), error.path) from None
