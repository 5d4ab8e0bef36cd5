"""The options of earlier calls, which hold until they are given anew or forgotten."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from megabnapp.errors import MissingInputError
from megabnapp.marks.events import is_named
from megabnapp.settings import flag, options
from megabnapp.workflows.patient.record import Record
from megabnapp.workflows.patient.request import REMEMBERED, Request, words_of

# Each label that is named settles one question, so those of several calls add up.
ADDING_UP = ("exclude_events", "spike_events", "seizure_events", "ignore_events")
ANATOMY = {"anatomy", "template_anatomy"}  # two spellings of one choice


def with_remembered(request: Request, record: Record) -> Request:
    """The request with the record's options among its flags. This call's config comes first too."""
    given = set(request.given) | (ANATOMY if ANATOMY & request.given.keys() else set())
    named = tuple(label for name in ADDING_UP for label in request.given.get(name, ()))
    flags: dict[str, Any] = {}
    for name, words in record.options.items():
        if name in ADDING_UP and name not in request.forget:
            labels = [one for one in words if not is_named(one, named)]
            labels += request.given.get(name, ())
            flags |= {name: labels} if labels else {}
        elif name not in (*given, *request.forget):
            flags[name] = _value(name, words)
    return replace(request, flags=request.flags | flags)


def to_remember(request: Request) -> dict[str, list[str]]:
    """The words of its flags, but for those that concern one run alone."""
    return {name: words_of(value) for name, value in request.flags.items() if name in REMEMBERED}


def _value(name: str, words: list[str]) -> Any:
    option = options()[name][0]
    values = [option.convert(word) for word in words]
    if lost := [one for one in values if isinstance(one, Path) and not one.exists()]:
        raise MissingInputError(
            f"was given as {flag(name)} in an earlier call, and is not found",
            f"Give {flag(name)} again, or pass --forget {flag(name)[2:]}",
            lost[0],
        )
    return values if option.many else next(iter(values), True)
