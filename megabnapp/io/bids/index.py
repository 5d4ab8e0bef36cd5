"""The entities of file names, and queries on them, through pybids. It is imported on first use."""

import json
import re
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import starmap
from pathlib import Path
from typing import Any

from megabnapp import lazy

# Allowed values by an entity's key. None matches a file without it, and * any file with it.
Query = dict[str, tuple[str | None, ...]]

EXTENSION = "extension"


def entities(path: Path) -> dict[str, str]:
    """The entities of a BIDS file name, by their keys in it, such as ``sub``."""
    return dict(_parsed(path.name))


@cache
def entity_keys() -> dict[str, str]:
    """The key in file names of each entity, by the name that pybids queries give it."""
    keys = {"processing": "proc", EXTENSION: EXTENSION}
    configs = lazy.bids.config.get_option("config_paths")
    for domain in ("bids", "derivatives"):
        for entity in json.loads(Path(configs[domain]).read_text())["entities"]:
            if found := re.search(r"([a-z]+)-\(", entity["pattern"]):
                keys[entity["name"]] = found[1]
    return keys


def folded(key: str, value: str) -> str:
    """One spelling for the values that agree: runs as numbers, and tasks in any letter case."""
    if key == "run":
        return value.lstrip("0") or "0"
    return value.lower() if key == "task" else value


def same(key: str, value: str | None, other: str | None) -> bool:
    """Whether two values of an entity agree."""
    return (value and folded(key, value)) == (other and folded(key, other))


def select(paths: Sequence[Path], query: Query) -> list[Path]:
    """The files that match a query, in the order given.

    pybids indexes empty files of the same names, as its layout of a real dataset takes 2 s for 1000
    people with three files each, and has no entry for a recording that is a folder, as CTF's is.
    """
    if not (query and paths):
        return list(paths)
    special = {None: lazy.bids.layout.Query.NONE, "*": lazy.bids.layout.Query.ANY}
    filters = {
        f"{key}_": [special.get(one) or folded(key, str(one)) for one in dict.fromkeys(values)]
        for key, values in query.items()
    }
    config = {"name": "names", "entities": [*map(_entity, query)]}
    with tempfile.TemporaryDirectory() as scratch:
        for number, path in enumerate(paths):
            pairs = (f"_{key}-{folded(key, value)}" for key, value in entities(path).items())
            Path(scratch, f"{number}{''.join(pairs)}_file{''.join(path.suffixes)}").touch()
        indexer = lazy.bids.BIDSLayoutIndexer(index_metadata=False)
        layout = lazy.bids.BIDSLayout(scratch, validate=False, config=[config], indexer=indexer)
    found = layout.get(return_type="file", **filters)
    return [paths[number] for number in sorted(int(Path(one).name.split("_")[0]) for one in found)]


def applying(files: Iterable[Path], path: Path, further: Query) -> list[Path]:
    """Those `files` that apply to `path` by BIDS's inheritance: each of their entities is its too.

    `further` gives other values that an entity may have.
    """
    own = entities(path)

    def fits(key: str, value: str) -> bool:
        allowed = (own.get(key), *further.get(key, ()))
        return "*" in allowed or any(same(key, value, one) for one in allowed)

    return [file for file in files if all(starmap(fits, entities(file).items()))]


def _entity(key: str) -> dict[str, Any]:
    """Any label is read, for the datasets that --skip-bids-validation lets in.

    The name ends in an underscore, so that it cannot clash with an argument of pybids.
    """
    pattern = rf"_{re.escape(key)}-([^_./\\]*)[^/\\]*$"
    return {"name": f"{key}_", "pattern": r"(\.[^/\\]+)$" if key == EXTENSION else pattern}


@cache
def _parser(key: str) -> Any:
    return lazy.bids.layout.models.Entity(**_entity(key))


@lru_cache(maxsize=8192)
def _parsed(name: str) -> tuple[tuple[str, str], ...]:
    bare = f"_{name.split('.')[0]}"
    known = list(map(_parser, re.findall(r"_([^_-]+)-", bare)))
    found = lazy.bids.layout.parse_file_entities(bare, entities=known)
    return tuple((key.removesuffix("_"), value) for key, value in found.items())
