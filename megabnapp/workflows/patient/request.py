"""What ``megabnapp-patient`` is asked to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from megabnapp.settings import flag, options
from megabnapp.workflows.config_file import read_config

OF_A_DATASET = (
    "participant_label",
    "session_label",
    "task",
    "acq",
    "run",
    "bids_filter_file",
    "scheduler",
)
FORWARDED = [
    name
    for name, (option, _) in options().items()
    if (option.level != "group" or name == "norms") and name not in OF_A_DATASET
]

OF_ONE_RUN = ("nprocs", "omp_nthreads", "force", "no_reports", "reports_only", "verbose")
REMEMBERED = [name for name in FORWARDED if name not in OF_ONE_RUN]


@dataclass(frozen=True)
class Request:
    """The command's own arguments, and the `flags` that it passes on, by their options' names."""

    recordings: list[Path]
    output: Path
    flags: dict[str, Any]
    t1w: Path | None = None
    series: str | None = None
    mask: Path | None = None
    marks: Sequence[Path] = ()
    label: str = "01"
    age: int | None = None
    sex: str | None = None
    same_patient: bool = False
    forget: Sequence[str] = ()

    @cached_property
    def given(self) -> dict[str, Any]:
        """All that the user has decided, in a config or by a flag."""
        return (read_config(self.flags["config"]) if "config" in self.flags else {}) | self.flags

    def command(self, level: str, chosen: Mapping[str, Any]) -> list[str]:
        """The arguments of ``megabnapp`` that run a level for this patient."""
        words = [str(self.output / "bids"), str(self.output / "derivatives"), level]
        for name, value in {**self.flags, **chosen, "participant_label": [self.label]}.items():
            # The group level looks whether the resections have changed.
            if options()[name][0].level in (level, "both") or name == "resection_dir":
                words += [flag(name), *words_of(value)]
        return words


def words_of(value: Any) -> list[str]:
    """An option's value as it is typed. A switch has none."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(one) for one in values if one is not True]
