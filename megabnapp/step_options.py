"""The few settings that each step is given, in place of them all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from megabnapp import lazy
from megabnapp.errors import UsageError
from megabnapp.marks.choices import KEEP, REMOVE, Choice, read_choice
from megabnapp.marks.decisions import Decisions
from megabnapp.settings import TOP_HZ, Override, Settings

if TYPE_CHECKING:
    from megabnapp.marks.events import EventChoice


@dataclass(frozen=True)
class EpochRule:
    """Up to `count` epochs of `seconds`, with at least `spacing` seconds between them."""

    seconds: int
    count: int
    spacing: int = 0


@dataclass(frozen=True)
class Requirement:
    """What an analysis asks of a recording: frequencies intact, and a least length.

    It gets the signal that cleaning uses, and one filtered to `filter_hz` too if that is given.
    An analysis of marked events says whether a recording `has_marks`, and needs no rest.
    """

    measured_hz: tuple[float, float]
    seconds: float
    filter_hz: tuple[float, float] | None = None
    has_marks: Callable[[Any], bool] | None = None


@dataclass(frozen=True)
class ReadingOptions:
    """How a recording is read. `bad_channels`, if given, replace the search for any."""

    modality: str = "meg"
    line_freq: int | None = None
    top_hz: int = TOP_HZ
    events: "EventChoice" = field(default_factory=lambda: lazy.EventChoice())
    bad_channels: tuple[str, ...] | None = None
    decisions: Decisions = field(default_factory=Decisions)

    @classmethod
    def of(cls, settings: Settings, override: Override) -> "ReadingOptions":
        """Those of a run, for one person."""
        events = lazy.EventChoice(
            settings.exclude_events,
            settings.only_events,
            settings.spike_events,
            settings.seizure_events,
            settings.ignore_events,
        )
        bads = override.bad_channels
        decided = Decisions.read(override.accept or (), override.reject or (), override.fingerprint)
        return cls(settings.datatype, settings.line_freq, settings.top_hz, events, bads, decided)


@dataclass(frozen=True)
class PreprocessingOptions:
    """How a recording is cleaned and modelled.

    Sleep is looked for if it may be of `any_state`. The last four are a user's own choices.
    """

    top_hz: int = TOP_HZ
    head_model: str = "spheres"
    head_position: str = "initial"
    skull_conductivity: float = Settings.skull_conductivity
    any_state: bool = True
    components: tuple[int, ...] | None = None
    interference: tuple[int, ...] | None = None
    epoch_starts: tuple[int, ...] | None = None
    choices: tuple[Choice, ...] = ()

    @classmethod
    def of(cls, settings: Settings, override: Override) -> "PreprocessingOptions":
        """Those of a run, for one person."""
        listed = {REMOVE: override.remove or (), KEEP: override.keep or ()}
        if both := set(listed[REMOVE]) & set(listed[KEEP]):
            raise UsageError(f"'{min(both)[:40]}' is both removed and kept", "List it once")
        return cls(
            settings.top_hz,
            settings.head_model,
            settings.head_position,
            settings.skull_conductivity,
            not settings.only_events,
            override.components,
            override.interference,
            override.epoch_starts,
            tuple(read_choice(text, status) for status, own in listed.items() for text in own),
        )


@dataclass(frozen=True)
class SurgeryImages:
    """`every` T1w of a person, those chosen as `postop`, and how one of those is registered."""

    every: list[Path] = field(default_factory=list)
    postop: list[Path] = field(default_factory=list)
    postop_session: str | None = None
    affine: bool = False
    seed: int = 0
