"""The TOML form of the settings."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from megabnapp.errors import UsageError, suggestion
from megabnapp.io.text import read_text
from megabnapp.settings import DECISIONS, OVERRIDES, Option, Override, options, respelt

TABLES = ("subjects", "recordings")


def with_config(flags: dict[str, Any]) -> dict[str, Any]:
    """Keyword arguments for `Settings`: the flags, and beneath them the configs that they name."""
    values: dict[str, Any] = {}
    for path in flags.get("config", ()):
        later = respelt(read_config(path))
        tables = {kind: _laid_over(values.get(kind, {}), later[kind]) for kind in TABLES}
        values |= later | tables
    for name, value in respelt(flags).items():
        values[name] = tuple(dict.fromkeys(value)) if isinstance(value, list) else value
    return values


def _laid_over(earlier: dict[str, Override], later: dict[str, Override]) -> dict[str, Override]:
    """Key by key. But a recording's decisions go together, so that one can be withdrawn."""
    merged = dict(earlier)
    for name, override in later.items():
        given = {key: value for key, value in vars(override).items() if value is not None}
        for together in (("accept", "reject", "fingerprint"), ("remove", "keep")):
            if override.fingerprint or given.keys() & set(together):
                given = dict.fromkeys(together) | given
        merged[name] = replace(earlier.get(name, Override()), **given)
    return merged


def read_config(path: Path) -> dict[str, Any]:
    """The options in a config, by their names. Paths count from the file's own folder."""
    try:
        entries = tomllib.loads(read_text(path, "a TOML config"))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"is not valid TOML ({error})", "Correct that line", path) from None
    of_recording = {name: option for name, option in OVERRIDES.items() if name != "freesurfer"}
    of_person = {name: option for name, option in OVERRIDES.items() if name not in DECISIONS}
    people = _overrides(entries.pop("subjects", {}), "subjects.LABEL", of_person, path)
    recordings = _overrides(entries.pop("recordings", {}), "recordings.STEM", of_recording, path)
    if misplaced := OVERRIDES.keys() & {key.replace("-", "_") for key in entries}:
        raise UsageError(
            f"{min(misplaced)} is a decision for one person or recording",
            "Put it below a line [subjects.LABEL] or [recordings.STEM]; the report's Quality "
            "section writes one",
            path,
        )
    known = {name: option for name, (option, _) in options().items() if name != "config"}
    subjects = {label.removeprefix("sub-"): one for label, one in people.items()}
    return _values(entries, known, path) | {"subjects": subjects, "recordings": recordings}


def _overrides(
    tables: object, heading: str, known: dict[str, Option], path: Path
) -> dict[str, Override]:
    if not isinstance(tables, dict) or not all(isinstance(one, dict) for one in tables.values()):
        kind = heading.partition(".")[0]
        raise UsageError(f"{kind} is not a set of tables", f"Write one [{heading}] each", path)
    return {name: Override(**_values(one, known, path)) for name, one in tables.items()}


def _values(entries: dict[str, Any], known: dict[str, Option], path: Path) -> dict[str, Any]:
    values = {}
    for key, value in entries.items():
        name = key.replace("-", "_")
        if name in DECISIONS.keys() - known.keys():
            fault = f"{key} is of one recording"
            raise UsageError(fault, "Put it below a line [recordings.STEM]", path)
        if name not in known:
            raise UsageError(f"{key} is not an option here", suggestion(name, known), path)
        try:
            values[name] = _value(name, value, known[name], path.parent)
        except ValueError as error:
            raise UsageError(f"{key}: {error}", "Correct the value", path) from None
    return values


def _value(name: str, value: Any, option: Option, folder: Path) -> Any:
    if option.parse is None:
        if not isinstance(value, bool):
            raise ValueError(f"{value!r} is neither true nor false")
        return value
    items = value if option.many and isinstance(value, list) else [value]
    if any(isinstance(item, bool | list | dict) for item in items):
        raise ValueError(f"{value!r} is not text or a number")
    parsed = []
    for text in map(str, items):
        item = option.convert(text)
        if isinstance(item, Path):
            item = folder / Path(text).expanduser()
        elif name == "atlas" and "=" in text:
            label, _, place = text.partition("=")
            item = f"{label}={folder / Path(place).expanduser()}"
        parsed.append(item)
    return tuple(dict.fromkeys(parsed)) if option.many else parsed[0]
