"""The refusals that users see. Each names a fault and a remedy, and carries an exit code."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class MegabnappError(Exception):
    """Input or usage that megabnapp refuses to work with."""

    exit_code = 1

    def __init__(self, fault: str, remedy: str, path: Path | None = None) -> None:
        super().__init__(fault, remedy, path)
        self.fault = fault
        self.remedy = remedy
        self.path = path

    def __str__(self) -> str:
        if self.path:
            return f"{self.path}: {self.fault}. {self.remedy}."
        return f"{self.fault}. {self.remedy}."


class InvalidBidsError(MegabnappError):
    """The input is not a valid BIDS dataset."""

    exit_code = 16


class UnknownLevelError(MegabnappError):
    """The analysis level is unknown."""

    exit_code = 17


class NothingMatchedError(MegabnappError):
    """Nothing matches the selection."""

    exit_code = 18


class UsageError(MegabnappError):
    """The command line or the config is wrong."""

    exit_code = 64


class DataError(MegabnappError):
    """The data cannot be used, or some people failed while the rest are finished."""

    exit_code = 65


class NewerFormatError(DataError):
    """A later release wrote the file."""


class TooLittleRestError(DataError):
    """Too few clean seconds of rest are left."""


class MissingInputError(MegabnappError):
    """An input is missing."""

    exit_code = 66


class CannotWriteError(MegabnappError):
    """The output cannot be written."""

    exit_code = 73


@contextmanager
def needing_room() -> Iterator[None]:
    """Turn a full disk into a refusal, wherever a library meets it."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise CannotWriteError(
            f"There is no room to write ({error.strerror})",
            "Free some space in the output folder and in the temporary one, which TMPDIR names",
        ) from None


@contextmanager
def about(path: Path | None) -> Iterator[None]:
    """Name `path` in refusals from numerical code, which knows no files."""
    try:
        yield
    except MegabnappError as error:
        raise type(error)(error.fault, error.remedy, error.path or path) from None


def require(path: Path, remedy: str) -> Path:
    """Return `path` if it has content, telling a missing file from one that was not fetched."""
    if path.exists():
        return path
    if path.is_symlink():
        raise MissingInputError(
            "this link points to a file that is not there",
            "Fetch the content (with DataLad: datalad get)",
            path,
        )
    raise MissingInputError("not found", remedy, path)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library's reader raises on `path` into a refusal."""
    require(path, f"Supply {kind} there")
    try:
        with about(path), needing_room():
            yield
    except (MegabnappError, MemoryError):
        raise
    except PermissionError as error:
        raise MissingInputError("may not be read", "Give this user read access", path) from error
    except Exception as error:
        detail = " ".join(str(error).replace(f"{path.parent}/", "").split())[:200]
        detail = detail or type(error).__name__
        raise DataError(
            f"cannot be read as {kind} ({detail})",
            "Check that it is complete, or export it again",
            path,
        ) from error


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + more if words else "none"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: its nearest match, or else the choices."""
    choices = list(known)
    near = difflib.get_close_matches(word, choices, n=1)
    return f"The nearest match is {near[0]}" if near else f"Choose from: {listing(choices)}"
