"""pybids, as the reader of file names and the judge of queries. It is imported on first use."""

import json
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

# Allowed values by an entity's key. None matches a file without it, and * any file with it.
Query = Mapping[str, tuple[str | None, ...]]

EXTENSION = "extension"


def entities(path: Path) -> dict[str, str]:
    """The entities of a BIDS file name, by their keys in it, such as ``sub``."""
    return dict(_parsed(path.name))


@cache
def entity_keys() -> dict[str, str]:
    """The key in file names of each entity, by the name that pybids queries give it."""
    from bids.config import get_option

    keys = {"processing": "proc", EXTENSION: EXTENSION}
    for domain in ("bids", "derivatives"):
        for entity in json.loads(Path(get_option("config_paths")[domain]).read_text())["entities"]:
            if found := re.search(r"([a-z]+)-\(", entity["pattern"]):
                keys[entity["name"]] = found[1]
    return keys


def folded(key: str, value: str) -> str:
    """One spelling for the values that agree: runs as numbers, and tasks in any letter case."""
    if key == "run":
        return value.lstrip("0") or "0"
    return value.lower() if key == "task" else value


class Index:
    """A pybids layout of some files, which it knows by their names alone.

    It is built on empty stand-ins. So it holds CTF's folders and files that are yet to be fetched,
    and costs nothing for the rest of the dataset.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        from bids import BIDSLayout, BIDSLayoutIndexer

        self._paths = paths
        self.keys = list(dict.fromkeys(key for path in paths for key in entities(path)))
        extension = {"name": EXTENSION, "pattern": r"(\.[^/\\]+)$"}
        config = {"name": "names", "entities": [*map(_entity, self.keys), extension]}
        with tempfile.TemporaryDirectory() as scratch:
            for number, path in enumerate(paths):
                pairs = (f"_{key}-{folded(key, value)}" for key, value in entities(path).items())
                Path(scratch, f"{number}{''.join(pairs)}_file{''.join(path.suffixes)}").touch()
            indexer = BIDSLayoutIndexer(index_metadata=False)
            self._layout = BIDSLayout(scratch, validate=False, config=[config], indexer=indexer)

    def get(self, query: Query) -> list[Path]:
        """The files that match, in the order given."""
        from bids.layout import Query as Special

        special = {None: Special.NONE, "*": Special.ANY}
        known = [*self.keys, EXTENSION]
        if any(None not in values for key, values in query.items() if key not in known):
            return []
        filters = {
            f"{key}_" if key != EXTENSION else key: [
                special.get(value) or folded(key, str(value)) for value in dict.fromkeys(values)
            ]
            for key, values in query.items()
            if key in known
        }
        found = self._layout.get(return_type="file", **filters)
        return [self._paths[n] for n in sorted(int(Path(one).name.split("_")[0]) for one in found)]


def select(paths: Sequence[Path], query: Query) -> list[Path]:
    """The files that match a query."""
    return Index(paths).get(query) if query and paths else list(paths)


def applying(files: Iterable[Path], path: Path, further: Query) -> list[Path]:
    """Those `files` that apply to `path` by BIDS's inheritance: each of their entities is its too.

    `further` gives other values that an entity may have.
    """
    if not (files := tuple(files)):
        return []
    index = _shared_index(files)
    own = entities(path)
    return index.get({key: (None, own.get(key), *further.get(key, ())) for key in index.keys})


_shared_index = lru_cache(maxsize=8)(Index)  # the recordings in a folder have the same candidates


def _entity(key: str) -> dict[str, Any]:
    """Any label is read, for the datasets that --skip-bids-validation lets in.

    The name has a tail, as pybids has arguments of its own that an entity could be called.
    """
    return {"name": f"{key}_", "pattern": rf"_{re.escape(key)}-([^_./\\]*)[^/\\]*$"}


@lru_cache(maxsize=8192)
def _parsed(name: str) -> tuple[tuple[str, str], ...]:
    from bids.layout import parse_file_entities
    from bids.layout.models import Entity

    bare = f"_{name.split('.')[0]}"
    known = [Entity(**_entity(key)) for key in re.findall(r"_([^_-]+)-", bare)]
    found = parse_file_entities(bare, entities=known)
    return tuple((key.removesuffix("_"), value) for key, value in found.items())
