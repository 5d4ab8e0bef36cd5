"""The files that describe a recording, as the readers of its parts are given them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from megabnapp import lazy
from megabnapp.io.text import merged_json

if TYPE_CHECKING:
    from megabnapp.io.tables.reader import Table


@dataclass(frozen=True)
class SideFiles:
    """What lies beside one recording. A Raw in memory has nothing.

    Attributes
    ----------
    datatype
        ``meg`` or ``eeg``, as the file is. A MEG file can hold EEG too.
    path
        The recording's own file or folder.
    inherited
        The sidecars that apply to it, the most specific last.
    nearby
        Its head shapes, markers and head positions.
    has_made_up_fiducials
        Whether it is of a format for whose electrodes MNE invents them.
    """

    datatype: str
    path: Path | None = None
    session: str | None = None
    inherited: tuple[Path, ...] = ()
    nearby: tuple[Path, ...] = ()
    has_made_up_fiducials: bool = False

    @property
    def ctf_folder(self) -> Path | None:
        """The recording, if it is a ``.ds`` folder with CTF's side files."""
        return self.path if self.path and self.path.suffix == ".ds" else None

    @cached_property
    def description(self) -> dict[str, Any]:
        """Its JSON sidecars, merged."""
        return merged_json(self.sidecars(f"{self.datatype}.json"))

    @cached_property
    def events_table(self) -> "Table | None":
        """Its ``events.tsv``, unless there is none or it is empty."""
        paths = self.sidecars("events.tsv")
        return lazy.read_events_table(paths[-1]) if paths else None

    def sidecars(self, ending: str) -> list[Path]:
        """The inherited files with this ending, such as ``channels.tsv``."""
        return [path for path in self.inherited if path.name.rpartition("_")[2] == ending]

    def beside(self, pattern: str) -> list[Path]:
        """The nearby files whose ending matches, such as ``headshape.*``."""
        return [path for path in self.nearby if path.match(f"*_{pattern}")]
