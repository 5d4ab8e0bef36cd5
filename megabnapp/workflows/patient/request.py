"""What ``megabnapp-patient`` is asked to do, in this call and by the options of earlier ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from megabnapp import lazy
from megabnapp.errors import MissingInputError
from megabnapp.settings import flag, options
from megabnapp.workflows.config_file import with_config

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
# Each label that is named settles one question, so those of several calls add up.
ADDING_UP = ("exclude_events", "spike_events", "seizure_events", "ignore_events")


@dataclass(frozen=True)
class Request:
    """The command's own arguments, and the `flags` that it passes on, by their options' names."""

    recordings: list[Path]
    output: Path
    flags: dict[str, Any]
    t1w: Path | None = None
    series: str | None = None
    mask: Path | None = None
    plan: Sequence[Path] = ()
    implant: Path | None = None
    marks: Sequence[Path] = ()
    label: str = "01"
    age: int | None = None
    sex: str | None = None
    same_patient: bool = False
    forget: Sequence[str] = ()
    of_norms: dict[str, Any] = field(default_factory=dict)  # the options that --norms had

    @cached_property
    def given(self) -> dict[str, Any]:
        """All that the user has decided, in a config or by a flag."""
        return with_config(self.flags)

    def with_remembered(self, remembered: dict[str, list[str]]) -> Self:
        """With earlier calls' flags, but for those that this call or its config gives anew."""
        named = tuple(label for name in ADDING_UP for label in self.given.get(name, ()))
        flags = dict(self.flags)
        for name, words in remembered.items():
            if name in self.forget:
                continue
            if name in ADDING_UP:
                labels = [one for one in words if not lazy.is_named(one, named)]
                labels += self.given.get(name, ())
                if labels:
                    flags[name] = labels
            elif name not in self.given:
                flags[name] = remembered_value(name, words)
        return replace(self, flags=flags)

    def to_remember(self) -> dict[str, list[str]]:
        """The words of its flags, but for those that concern one run alone."""
        return {name: words_of(value) for name, value in self.flags.items() if name in REMEMBERED}

    def norms_for(self, modality: str) -> dict[str, Any]:
        """The norms' options, unless the norms are of the other modality."""
        return self.of_norms if self.of_norms.get("modality") == modality else {}

    def command(self, level: str, chosen: Mapping[str, Any]) -> list[str]:
        """The arguments of ``megabnapp`` that run a level for this patient."""
        words = [str(self.output / "bids"), str(self.output / "derivatives"), level]
        for name, value in {**self.flags, **chosen, "participant_label": [self.label]}.items():
            # The group level looks whether the resections have changed.
            if options()[name][0].level in (level, "both") or name == "resection_dir":
                words += typed(name, words_of(value))
        return words


def words_of(value: Any) -> list[str]:
    """An option's value as it is typed. A switch has none."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(one) for one in values if one is not True]


def typed(name: str, words: list[str]) -> list[str]:
    """An option's flag with its words."""
    if options()[name][0].repeats:
        return [part for word in words for part in (flag(name), word)]
    return [flag(name), *words]


def remembered_value(name: str, words: list[str]) -> Any:
    """The reverse of `words_of`. A file that is no longer there is refused."""
    option = options()[name][0]
    values = [option.convert(word) for word in words]
    if lost := [one for one in values if isinstance(one, Path) and not one.exists()]:
        raise MissingInputError(
            f"was given as {flag(name)} in an earlier call, and is not found",
            f"Give {flag(name)} again, or pass --forget {flag(name)[2:]}",
            lost[0],
        )
    return values if option.many or option.repeats else next(iter(values), True)
