"""A reader's choices in the cleaning, each of which overrules one automatic choice.

A component's number changes with the channels and the seconds that are used. So a choice names a
component or a pattern by its field, as a decision names a candidate by its time.
"""

import re
from typing import NamedTuple

REMOVE, KEEP, AUTOMATIC = "remove", "keep", "automatic"
READING = r"(.+?) ([+-]\d\.\d+)(?:, |$)"


class Choice(NamedTuple):
    """A ``channel`` with its `name`, or a ``component`` or ``pattern`` with some of its `field`."""

    kind: str
    status: str
    name: str = ""
    field: tuple[tuple[str, float], ...] = ()

    @property
    def text(self) -> str:
        """As a config has it: ``channel T3``, or ``component at Fp1 +1.00, O1 -0.25``."""
        readings = ", ".join(f"{name} {value:+.2f}" for name, value in self.field)
        return f"{self.kind} {self.name or f'at {readings}'}"


def read_choice(text: str, status: str = AUTOMATIC) -> Choice:
    """The reverse of `Choice.text`. It raises ValueError for any other text."""
    if found := re.fullmatch(r"(?i)channel +(.+)", text.strip()):
        return Choice("channel", status, found[1])
    found = re.fullmatch(r"(component|pattern) at (.+)", text.strip())
    if found and not re.sub(READING, "", found[2]):
        field = tuple((name, float(value)) for name, value in re.findall(READING, found[2]))
        return Choice(found[1], status, field=field)
    raise ValueError(
        f"'{text[:40]}' is neither as 'channel T3' nor a component or a pattern as the report's "
        "review writes them"
    )


def can_be_kept(reason: str) -> bool:
    """Whether a channel that is bad for this reason is so by a judgement, and has a signal."""
    return reason.startswith(("noisy", "jumps", "bridged", "unplugged", "swapped", "chosen by"))
