"""The one place where anything leaves the output folder.

A result is deleted only by `put_in_place`, once its successor is complete or `set_aside` has a
copy. Reports, summaries and figures are drawn from results, and go when those change.
"""

import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from megabnapp.derivatives import figures, paths, store
from megabnapp.derivatives.checksums import is_edited
from megabnapp.errors import listing
from megabnapp.remarks import warn


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder within `folder`, for new results until they are complete."""
    for left in folder.glob(f"{store.PARTIAL}*"):  # by a run that was killed
        shutil.rmtree(left, ignore_errors=True) if left.is_dir() else _delete(left)
    stage = folder / f"{store.PARTIAL}{uuid.uuid4().hex[:8]}"
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def put_in_place(manifest: Path, moves: dict[Path, Path], superseded: Iterable[Path]) -> None:
    """Replace the `superseded` files by staged ones. `moves` leads from each to its place.

    The `manifest` goes first and its successor comes last, so that it never lists a mixture.
    """
    _delete(manifest)
    for path in set(superseded) - set(moves.values()):
        _delete(path)
    for staged, path in sorted(moves.items(), key=lambda move: move[1] == manifest):
        with store.writing(path):
            shutil.move(staged, path)


def set_aside(out: Path, files: Iterable[Path], person: str = "") -> Path:
    """Copy files of `out` to a new folder ``earlier/N``, or ``earlier/sub-X/N``, and return it."""
    return copy_aside(out, files, out / "earlier" / person)


def keep_edited(out: Path, edited: list[Path], name: str) -> None:
    """Set aside any files that a user has edited, of a person or of the ``group``, and say so."""
    if edited:
        folder = set_aside(out, edited, "" if name == "group" else name)
        warn(f"What was edited is set aside in {folder}: {listing(one.name for one in edited)}.")


def copy_aside(out: Path, files: Iterable[Path], earlier: Path) -> Path:
    """Copy files of `out` to the next numbered folder in `earlier`, and return it."""
    folders = (earlier / str(number) for number in count(1))
    folder = next(path for path in folders if not path.exists())
    for path in filter(Path.is_file, files):
        target = folder / path.relative_to(out)
        with store.writing(target):
            shutil.copy2(path, target)
    return folder


def remove_report(out: Path, name: str, *, keep_own: bool = False) -> None:
    """Delete the report and figures of a person, or of the ``group``.

    With `keep_own`, figures that need no cohort stay. Those that may have been edited are set
    aside, and a user's own files stay.
    """
    _delete(out / f"{name}.html")
    remove_second_page(out, name)
    stamps = {
        path: figures.stamp_of(path) for path in (out / name / "figures").glob(f"{name}_*.svg")
    }
    edited = [path for path in stamps if stamps[path] is None and figures.is_of_a_report(path)]
    gone = [
        path
        for path, own in stamps.items()
        if path in edited or own == "" or (own and not keep_own)
    ]
    beside = {
        one: is_intact for path in gone for one, is_intact in figures.files_beside(path).items()
    }
    if edited := edited + [path for path in beside if not beside[path]]:
        set_aside(out, edited, name)
    for path in [*beside, *gone]:
        _delete(path)


def remove_second_page(out: Path, person: str) -> None:
    """Delete the page beside a report, if there is one."""
    _delete(paths.second_page(out, person))


def remove_summaries(out: Path, name: str, keep: Iterable[Path] = ()) -> None:
    """Delete the tables and images of findings, of a person or of the ``group``."""
    outdated = sorted(set(paths.summaries(out, name)) - set(keep))
    keep_edited(out, list(filter(is_edited, outdated)), name)
    for path in outdated:
        _delete(path)


def forget_failures(out: Path, person: str) -> None:
    """Delete the list of what failed in a person's last run."""
    _delete(paths.failures(out, person))


def _delete(path: Path) -> None:
    if path.exists():
        with store.writing(path):
            path.unlink(missing_ok=True)
