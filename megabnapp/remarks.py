"""Warnings and notes. Every warning reaches the user through `warn`.

Those that belong to a result are first gathered in its `Remarks`, so that reports show them too.
"""

import logging
from dataclasses import dataclass, field

NOTE = 25  # the log level of notes, between steps and warnings
LOGGED = "logged"  # what a log file gets of a record, if that is less than the terminal does

log = logging.getLogger("megabnapp")


def warn(text: str, aside: str = "") -> None:
    """Print and log a warning. The `aside` may quote free text, so it is only printed."""
    log.warning(f"{text} {aside}".strip(), extra={LOGGED: text})


@dataclass
class Remarks:
    """`warnings` could change a result. `notes` say how an input was read, and what was harmless.

    What is `spoken` quotes free text, which may name people. It is printed, and enters no result
    and no log. The same holds for the aside to a warning. The `lasting` warnings are of faults
    that a converted copy would hide. They go along with it, so they quote nothing.
    """

    notes: list[str] = field(default_factory=list)
    spoken: list[str] = field(default_factory=list)
    weights: dict[str, float] = field(default_factory=dict)
    asides: dict[str, str] = field(default_factory=dict)
    lasting: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The weightiest first."""
        return sorted(self.weights, key=lambda text: -self.weights[text])

    def warn(
        self, text: str, weight: float = 1.0, *, aside: str = "", lasting: bool = False
    ) -> None:
        """Add a warning, once. Its `weight` is about how much of a result it could change."""
        self.weights.setdefault(text, weight)
        self.asides.setdefault(text, aside)
        if lasting and text not in self.lasting:
            self.lasting.append(text)

    def note(self, text: str) -> None:
        """Add a note, once."""
        if text not in self.notes:
            self.notes.append(text)

    def include(self, other: "Remarks") -> None:
        """Add another step's warnings and notes."""
        for text, weight in other.weights.items():
            self.warn(text, weight)
        for text in other.notes:
            self.note(text)

    def tell(self, who: str) -> None:
        """Print them all, as being about `who`."""
        for text in self.spoken:
            log.log(NOTE, f"{who}: {text}", extra={LOGGED: ""})
        for text in self.notes:
            log.log(NOTE, f"{who}: {text}")
        for text in self.warnings:
            warn(f"{who}: {text}", self.asides[text])
