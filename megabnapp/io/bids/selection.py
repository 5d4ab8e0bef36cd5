"""Which recordings the selection flags ask for. Both levels choose by the same rules."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from megabnapp.errors import NothingMatchedError, UsageError, listing, suggestion
from megabnapp.io.bids.index import EXTENSION, Query, entities, entity_keys, select
from megabnapp.io.text import read_json
from megabnapp.remarks import warn
from megabnapp.settings import Settings

POSTOP = r"(?i)post([-_]?(op|surg|resect).*)?\d*|.*post(op|surg|resect).*"


@dataclass(frozen=True)
class Selection:
    """The queries for the recordings, of MEG or EEG, and for the T1w images."""

    meg: Query
    t1w: Query

    def with_task(self, candidates: Sequence[Path]) -> "Selection":
        """Settle the task, if none was given and there are several: it is the resting one."""
        tasks = sorted({entities(one).get("task", "") for one in select(candidates, self.meg)})
        if "task" in self.meg or len(tasks) < 2:
            return self
        names = {task.lower() for task in tasks}
        resting = {name for name in names if re.match(r"rest(?!r|o|a)", name)}
        chosen = names & {"rest"} or resting or names & {"restopen"} or names
        if len(chosen) > 1:
            raise UsageError(f"there are several tasks: {listing(tasks)}", "Choose one with --task")
        if others := sorted({name for name in names if name.startswith("rest")} - chosen):
            warn(
                f"The task {listing(chosen)} is taken, and not {listing(others)}; --task chooses "
                "another."
            )
        return replace(self, meg=self.meg | {"task": (chosen.pop() or None,)})

    def nothing(self, candidates: Sequence[Path], what: str, path: Path) -> NothingMatchedError:
        """The refusal for a selection that none of the `candidates` matches."""
        if not candidates:
            return NothingMatchedError(f"holds no {what}", "Check the folder and the labels", path)
        named = [entities(one) | {EXTENSION: "".join(one.suffixes)} for one in candidates]
        asked = "; ".join(f"{key} {listing(values)}" for key, values in self.meg.items())
        present = "; ".join(
            f"{key} {listing(sorted({values[key] for values in named if key in values}))}"
            for key in self.meg
        )
        return NothingMatchedError(f"holds no {what} with {asked}", f"Choose from: {present}", path)


def is_postop(session: str | None, postop_session: str | None) -> bool:
    """Whether a session is post-operative: the one that is named so, or by its label."""
    return session is not None and (
        session == postop_session or bool(re.fullmatch(POSTOP, session))
    )


def read_selection(settings: Settings) -> Selection:
    """Combine the selection flags with ``--bids-filter-file``."""
    filters = _read_filters(settings.bids_filter_file) if settings.bids_filter_file else {}
    flags: Query = {
        "ses": settings.session_label,
        "task": (settings.task,) if settings.task else (),
        "acq": settings.acq if settings.level == "participant" else (),
        "run": settings.run,
    }
    own = filters.get(settings.datatype) or filters.get("meg", {})
    return Selection(own | {k: v for k, v in flags.items() if v}, filters.get("t1w", {}))


def _read_filters(path: Path) -> dict[str, Query]:
    """A pybids query for each kind of file."""
    filters: dict[str, Query] = {}
    for kind, query in read_json(path).items():
        if kind.lower() not in ("meg", "eeg", "t1w") or not isinstance(query, dict):
            raise UsageError(
                f"'{kind}' is not a query",
                'Write {"meg": {"acquisition": "x"}, "t1w": {...}}',
                path,
            )
        wanted = filters[kind.lower()] = {}
        for key, given in query.items():
            if key in ("datatype", "suffix"):
                continue
            keys = entity_keys()
            if key not in (*keys, *keys.values()):
                raise UsageError(
                    f"'{key}' is not an entity to select by", suggestion(key, keys), path
                )
            values = given if isinstance(given, list) else [given]
            allowed = tuple(None if value is None else str(value) for value in values)
            wanted[keys.get(key) or key] = allowed
    return filters
