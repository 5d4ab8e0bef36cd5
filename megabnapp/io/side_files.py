"""The sidecars and other files beside a recording, and the mains frequency that they state."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from megabnapp import lazy
from megabnapp.errors import DataError
from megabnapp.io.text import merged_json

if TYPE_CHECKING:
    import mne

    from megabnapp.io.tables.reader import Table

CONVERSION_WARNINGS = "ConversionWarnings"  # what megabnapp-patient met in the original file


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
        Whether MNE invents fiducials when it reads electrode positions from this format.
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


def mains(files: SideFiles, info: "mne.Info", given: int | None) -> tuple[int, str]:
    """The mains frequency and its source: the flag, the sidecar or the header."""
    remedy = "Pass --line-freq 50 or 60"
    described = files.description.get("PowerLineFrequency")
    stated = {"--line-freq": given, "sidecar": described, "header": info["line_freq"]}
    for origin, value in stated.items():
        if found := re.fullmatch(r"([56]0)(\.0*)?( ?Hz)?", str(value)):
            return int(found[1]), origin
        if str(value).lower() not in ("none", "n/a", "nan", "", "0", "0.0"):
            raise DataError(f"the {origin} gives a mains frequency of {value}", remedy)
    raise DataError("neither sidecar nor header gives the mains frequency", remedy)
