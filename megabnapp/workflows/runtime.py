"""What a run needs around it: safe folders, the terminal and the log files."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from megabnapp.derivatives.failures import without_folders
from megabnapp.derivatives.locks import locked
from megabnapp.errors import MissingInputError, UsageError, require
from megabnapp.remarks import LOGGED, NOTE
from megabnapp.settings import Settings, flag

log = logging.getLogger("megabnapp")


@contextmanager
def session(settings: Settings) -> Iterator[None]:
    """Check the folders, and print warnings (with ``-v``, every step) while the block runs."""
    _check_folders(settings)
    with ExitStack() as stack:
        if not os.access(os.environ.get("HOME", ""), os.W_OK) and "MPLCONFIGDIR" not in os.environ:
            os.environ["MPLCONFIGDIR"] = stack.enter_context(tempfile.TemporaryDirectory())
            stack.callback(os.environ.pop, "MPLCONFIGDIR")
        console = _Console(logging.INFO if settings.verbose else NOTE)
        stack.enter_context(_attached(console))
        yield


@contextmanager
def log_file(settings: Settings, name: str) -> Iterator[None]:
    """Copy what is logged in the block, tracebacks too, to the log of a person or of the ``group``.

    It gets no free text and no folder outside the dataset. Another run of the same waits for it.
    """
    path = settings.output_dir / "logs" / f"{name}.log"
    with locked(path, name), _attached(_Log(path, settings)):
        yield


@contextmanager
def collected() -> Iterator[list[tuple[int, str]]]:
    """The level and text of what is logged in the block, for a worker to send back."""
    handler = _Collector(logging.INFO)
    with _attached(handler):
        yield handler.messages


def _check_folders(settings: Settings) -> None:
    bids = settings.bids_dir
    out = settings.output_dir
    if not require(bids, "Give the folder of a BIDS dataset").is_dir():
        raise MissingInputError("is not a folder", "Give the folder of a BIDS dataset", bids)
    inputs = [bids] if bids / "derivatives" not in (out, *out.parents) else []
    inputs += [settings.freesurfer, settings.resections]
    inputs += [settings.meg_derivatives] if settings.meg_derivatives else []
    for folder in inputs:
        if out.is_relative_to(folder.resolve()):
            raise UsageError(
                f"the output folder lies in the input {folder}",
                "Choose a folder of its own, such as BIDS_DIR/derivatives/megabnapp",
                out,
            )
    for name in ("fs_subjects_dir", "meg_derivatives", "resection_dir"):
        ignored = name == "fs_subjects_dir" and settings.anatomy == "t1w"
        if settings.level == "participant" and getattr(settings, name) and not ignored:
            require(getattr(settings, name), f"Correct {flag(name)}")


@contextmanager
def _attached(handler: logging.Handler) -> Iterator[None]:
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.WARNING: "Warning: ", NOTE: "Note: "}.get(record.levelno, "")
        print(prefix + record.getMessage(), file=sys.stderr)


class _Collector(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.messages: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append((record.levelno, record.getMessage()))


class _Log(logging.FileHandler):
    def __init__(self, path: Path, settings: Settings) -> None:
        super().__init__(path, encoding="utf-8")
        self._settings = settings
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        self.addFilter(lambda record: getattr(record, LOGGED, None) != "")

    def format(self, record: logging.LogRecord) -> str:
        shared = logging.makeLogRecord(vars(record) | {"msg": getattr(record, LOGGED, record.msg)})
        return without_folders(super().format(shared), self._settings)

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the result that cannot be written, not once per line."""
