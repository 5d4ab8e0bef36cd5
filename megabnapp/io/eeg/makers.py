"""Makers' own EEG files: what MNE leaves out of some, and refusals of those nothing reads."""

from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import mne
import numpy as np

from megabnapp import lazy
from megabnapp.errors import DataError, MegabnappError
from megabnapp.io.eeg.pauses import own_marks
from megabnapp.io.text import decode

AS_EDF = "Export it from the maker's software as EDF+, with its marks"
UNREAD = dict.fromkeys((".erd", ".ent", ".etc", ".stc", ".snc"), "Natus")
UNREAD |= {".e": "Nicolet", ".sdy": "Compumedics", ".ezdata": "Cadwell", ".sig": "Stellate"}
NIHON_PARTS = (".EEG", ".21E", ".LOG", ".PNT")
NIHON_HEADER_BYTES = 200_000  # at most, beside the samples


def check_maker(path: Path) -> None:
    """Refuse a file, or a study's folder, that no library reads."""
    near = path.iterdir() if path.is_dir() else [path]
    if path.suffix.lower() == ".eeg":  # Natus's is an index of the study's other files
        near = (one for one in path.parent.iterdir() if one.stem == path.stem)
    if maker := next(filter(None, (UNREAD.get(one.suffix.lower()) for one in near)), None):
        raise DataError(f"is in {maker}'s own format, which no library reads", AS_EDF, path)


@contextmanager
def advising_edf(what: str) -> Iterator[None]:
    """Turn a library's failure on a maker's file into a refusal that says `what` it is."""
    try:
        yield
    except (MegabnappError, MemoryError, OSError):
        raise
    except Exception as error:
        raise DataError(f"cannot be read as {what}", AS_EDF) from error


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this ending, in either letter case."""
    named = (path.with_suffix(case(suffix)) for case in (str.upper, str.lower))
    return next(filter(Path.exists, named), None)


def open_nihon(path: Path, scratch: Path) -> mne.io.BaseRaw:
    """Open it through links, as MNE finds the side files only by upper-case suffixes."""
    for suffix in NIHON_PARTS:
        if part := path if suffix == ".EEG" else beside(path, suffix):
            (scratch / f"recording{suffix}").symlink_to(part)
    with path.open("rb") as file:
        model = file.read(16).decode("latin-1")
    is_named = model.startswith(("EEG-", "QI-", "DAE-"))
    what = f"Nihon Kohden's {model}" if is_named else "Nihon Kohden's, and has no .vhdr"
    with advising_edf(what):
        raw = mne.io.read_raw_nihon(scratch / "recording.EEG", encoding="latin-1")
        if path.stat().st_size > 2 * raw.n_times * (len(raw.ch_names) + 1) + NIHON_HEADER_BYTES:
            raise ValueError("Newer models leave a stub where the older have their samples.")
    labels = set(raw.annotations.description)  # Latin-1 has kept their bytes as they are
    raw.annotations.rename({one: decode(one.encode("latin-1")) for one in labels})
    return raw


class NihonSamples:
    """Reads block by block, as MNE fails on samples from either side of a pause."""

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        marks = raw.annotations
        self._raw = raw
        self._joins = np.ceil(marks.onset[marks.description == "EDGE boundary"] * raw.info["sfreq"])

    def __call__(self, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The samples (n_picks, stop - start)."""
        within = [int(join) for join in self._joins if start < join < stop]
        edges = zip([start, *within], [*within, stop], strict=True)
        return np.hstack([self._raw.get_data(picks, *own) for own in edges])


@contextmanager
def without_printing() -> Iterator[None]:
    """At every reading of a continuous recording, mffpy prints that it has no categories."""
    with redirect_stdout(None):
        yield


@without_printing()
def open_egi(path: Path) -> mne.io.BaseRaw:
    """Of an event in an MFF folder MNE keeps only the code, and no label or duration."""
    raw = mne.io.read_raw_egi(path, events_as_annotations=True)
    if not path.is_dir():
        return raw
    marks = own_marks(raw)
    marks.delete(np.flatnonzero([not text.startswith("BAD_") for text in marks.description]))
    for track in sorted(path.glob("Events*.xml")):
        for event in lazy.mffpy.XML.from_file(str(track)).events:
            onset = (event["beginTime"] - raw.info["meas_date"]).total_seconds()
            for text in {event.get(key) for key in ("code", "label", "description")} - {None, ""}:
                marks.append(onset, event["duration"] / 1e6, text)
    return raw.set_annotations(marks)


def with_curry_remarks(raw: mne.io.BaseRaw, path: Path) -> mne.io.BaseRaw:
    """MNE gives all the events of one type the remark of the first."""
    if not len(raw.annotations):
        return raw
    read = lazy.curryreader.read(str(path), plotdata=0, verbosity=1)
    at, kinds, _, last = read["events"].T
    texts = [
        text.strip() or f"{kind:.0f}" for text, kind in zip(read["annotations"], kinds, strict=True)
    ]
    sfreq = raw.info["sfreq"]
    return raw.set_annotations(mne.Annotations(at / sfreq, (last - at).clip(0) / sfreq, texts))
