"""What ``private/`` keeps of one patient: all that could name them, and what was done with it."""

import hmac
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd
from msgspec import Struct, field

from megabnapp.derivatives import files, replacing, store
from megabnapp.errors import DataError, NewerFormatError
from megabnapp.marks.clock import Clock

README = """\
Do not share this folder. It can name the patient: it has the files' names and the marks' own words.
Keep it, as megabnapp-patient needs it to add to the dataset and to tell one patient from another.
"""


class Mark(NamedTuple):
    """An annotation, in seconds from a recording's first sample."""

    onset: float
    duration: float
    label: str


class Stretch(NamedTuple):
    """One recording's seconds from `start` up to `stop`, which lie `shift` later in another."""

    start: float
    stop: float
    shift: float

    def holds(self, second: float) -> bool:
        """Whether a time lies within it."""
        return self.start <= second < self.stop

    def moved(self, marks: Iterable[Mark]) -> list[Mark]:
        """Those that begin within it, at their times in the other."""
        inside = (one for one in marks if self.holds(one.onset))
        return [one._replace(onset=round(one.onset + self.shift, 3)) for one in inside]

    def reversed(self) -> "Stretch":
        """The same seconds, as the other recording has them."""
        return Stretch(self.start + self.shift, self.stop + self.shift, -self.shift)


class Entry(Struct):
    """One recording of the dataset.

    Attributes
    ----------
    files
        By its path, where the seconds of each given file lie in it.
    marks
        In their own words, by their origin: the path of a file or a table, or another recording.
    written
        The rows that were put into ``events.tsv``. Any difference from the file is the user's.
    repeats
        By an earlier recording's stem, the seconds that it has too.
    layout
        A digest of how its channels were read.
    clock, day, days_after
        Its times of day; the digest of the date on which it began; and by the stem of a recording
        that was there before it and is near in time, how many days later than that it began.
    is_migrated
        Whether its ``events.tsv`` is from before there was a record, and its file not yet known.
    """

    files: dict[str, list[Stretch]] = {}
    marks: dict[str, list[Mark]] = {}
    written: list[Mark] = []
    repeats: dict[str, list[Stretch]] = {}
    layout: str = ""
    clock: Clock = []
    day: str | None = None
    days_after: dict[str, int] = {}
    is_migrated: bool = False


class Seals(Struct):
    """Digests of the patient's names, word by word, of their numbers and of their birth date."""

    names: list[list[str]] = []
    numbers: list[str] = []
    births: list[str] = []


class Record(Struct, rename="pascal"):
    """``record.json``.

    Attributes
    ----------
    options
        The words of each flag that is remembered.
    notes, labels
        The number of each free text, by its words; and the code of each label, as it was spelt.
    channels
        By recording, the code of each channel's name that is not a usual one.
    waiting
        By a table's path, the lines whose marks lie in no recording yet.
    mask, carried
        Digests of the mask that was given last, and of what the template's masks were made from.
    plans, planned, implant
        Each plan's name by the path that it was given as, and its digest by its name; and the
        digest of the contacts.
    """

    salt: str = field(default_factory=secrets.token_hex)
    seals: Seals = field(default_factory=Seals)
    options: dict[str, list[str]] = {}
    recordings: dict[str, Entry] = {}
    notes: dict[str, int] = {}
    labels: dict[str, str] = {}
    channels: dict[str, dict[str, str]] = {}
    waiting: dict[str, list[int]] = {}
    mask: str = ""
    carried: str = ""
    plans: dict[str, str] = {}
    planned: dict[str, str] = {}
    implant: str = ""

    def keep_only(self, stems: Collection[str]) -> None:
        """Have an entry for each of these recordings, and no mention of any other."""
        self.recordings = {stem: self.recordings.get(stem, Entry()) for stem in stems}
        for entry in self.recordings.values():
            entry.repeats = {one: own for one, own in entry.repeats.items() if one in stems}
            entry.days_after = {one: own for one, own in entry.days_after.items() if one in stems}

    def seal(self, value: object) -> str:
        """A keyed digest, by which a name or a date is known again without being kept."""
        return hmac.new(self.salt.encode(), str(value).encode(), "sha256").hexdigest()[:20]


@dataclass(frozen=True)
class Private:
    """One patient's `folder` in ``private/``, and their `record`."""

    folder: Path
    record: Record

    @classmethod
    def open(cls, output: Path, label: str) -> Self:
        """With an empty record, if there is none yet."""
        path = output / "private" / f"sub-{label}" / "record.json"
        try:
            return cls(path.parent, store.load(path, Record) if path.exists() else Record())
        except NewerFormatError:
            raise
        except DataError as error:
            remedy = "Restore it. Without it the patient, the options and the codes are forgotten"
            raise DataError(error.fault, remedy, path) from None

    def save(self) -> None:
        """Write the record, and for a reader the tables of its files and its codes."""
        store.write_text(self.folder.with_name("README"), README)
        store.write_record(self.folder / "record.json", self.record)
        record = self.record
        given = [(stem, path) for stem, one in record.recordings.items() for path in one.files]
        codes = [("n/a", code, text) for text, code in record.labels.items()]
        codes += [("n/a", name, path) for path, name in record.plans.items()]
        codes += [(stem, *pair) for stem, own in record.channels.items() for pair in own.items()]
        self._write_list("recordings.tsv", pd.DataFrame(given, columns=["recording", "file"]))
        self._write_list("codes.tsv", pd.DataFrame(codes, columns=["recording", "code", "text"]))

    def _write_list(self, name: str, table: pd.DataFrame) -> None:
        """The last list is kept aside if it has a line that this one has not."""
        path = self.folder / name
        text = files.defused(table).to_csv(sep="\t", index=False, lineterminator="\n")
        old = path.read_text("utf-8", "replace") if path.exists() else ""
        if old != text:
            if not set(old.splitlines()) <= set(text.splitlines()):
                self.keep([path])
            store.write_text(path, text)

    def keep(self, paths: Iterable[Path]) -> Path:
        """Copy files of the output folder to a new folder ``earlier/N``, and return it."""
        return replacing.copy_aside(self.folder.parents[1], paths, self.folder / "earlier")
