"""What a step tells the user without refusing."""

from dataclasses import dataclass, field

NOTE = 25  # the log level of notes, between steps and warnings


@dataclass
class Remarks:
    """`warnings` may change what a result means. `notes` say how an input was read.

    What is `spoken` quotes free text, which may name people. It is printed, and enters no result.
    """

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    spoken: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        """Add a warning, once."""
        if text not in self.warnings:
            self.warnings.append(text)

    def note(self, text: str) -> None:
        """Add a note, once."""
        if text not in self.notes:
            self.notes.append(text)

    def include(self, other: "Remarks") -> None:
        """Add another step's warnings and notes."""
        for text in other.warnings:
            self.warn(text)
        for text in other.notes:
            self.note(text)
