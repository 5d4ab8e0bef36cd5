"""The ``megabnapp`` command. Nothing heavy is imported until the arguments are accepted."""

import argparse
import atexit
import ctypes
import gc
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from megabnapp import __version__, lazy
from megabnapp.errors import (
    MegabnappError,
    MissingInputError,
    UnknownLevelError,
    UsageError,
    needing_room,
    suggestion,
)
from megabnapp.settings import LEVELS, Option, Settings, check_modality, flag, options
from megabnapp.workflows.boutiques import describe
from megabnapp.workflows.config_file import with_config

# glibc's malloc, by the numbers of M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD. With one heap that
# keeps what is freed, each large array does not have to be paged in anew.
MALLOC = {-8: 1, -4: 0, -1: 2**29}
DESCRIPTION = (
    "Map where a patient's resting MEG or EEG differs from healthy controls, and measure whether a "
    "resection removes those places. Research software, not a medical device."
)
POSITIONALS = {
    "bids_dir": "The BIDS dataset, which is never written to.",
    "output_dir": "Where results and reports go.",
    "analysis_level": "participant first, then group.",
}
INTERRUPTED = 130


class Parser(argparse.ArgumentParser):
    """A parser whose errors are refusals like any other."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(message, f"See {self.prog} --help")


class _PrintDescriptor(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        print(json.dumps(describe(DESCRIPTION, POSITIONALS), indent=2))
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    """Build the parser from the options in `Settings`."""
    parser = Parser(
        prog="megabnapp",
        usage="megabnapp BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description=DESCRIPTION,
        epilog="Every flag also takes underscores for hyphens.",
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    for name, text in POSITIONALS.items():
        parser.add_argument(name, help=text)
    parser.add_argument("--version", action="version", version=f"megabnapp {__version__}")
    parser.add_argument(
        "--bids-exec-spec",
        action=_PrintDescriptor,
        nargs=0,
        help="print a Boutiques descriptor and exit",
    )
    add_options(parser, options())
    return parser


def add_options(parser: argparse.ArgumentParser, wanted: Iterable[str]) -> None:
    """Add the flags of the `wanted` options, grouped by level."""
    titles = {"both": "both levels"} | {level: f"{level} level" for level in LEVELS}
    groups = {level: parser.add_argument_group(title) for level, title in titles.items()}
    for name in wanted:
        option, default = options()[name]
        names = ["-v", flag(name)] if name == "verbose" else [flag(name)]
        if option.parse is None:
            groups[option.level].add_argument(*names, action="store_true", help=option.help)
            continue
        groups[option.level].add_argument(
            *names,
            type=converter(option),
            nargs="+" if option.many else None,
            action="extend" if option.many else "append" if option.repeats else "store",
            metavar=option.metavar or "{" + ",".join(option.choices) + "}",
            help=option.help + ("" if default in (None, ()) else f" Default: {default}."),
        )


def parse(arguments: Sequence[str]) -> Settings:
    """Turn a command line, and any config that it names, into settings."""
    _check_not_loose(arguments)
    given = vars(make_parser().parse_args([hyphenated(word) for word in arguments]))
    level = given.pop("analysis_level")
    if level not in LEVELS:
        raise UnknownLevelError(f"there is no level '{level}'", suggestion(level, LEVELS))
    bids = Path(given.pop("bids_dir")).expanduser().resolve()
    out = Path(given.pop("output_dir")).expanduser().resolve()
    settings = Settings(bids, out, level, **with_config(given))
    if settings.reports_only and (settings.no_reports or settings.force):
        other = "--no-reports" if settings.no_reports else "--force"
        raise UsageError(f"{other} and --reports-only contradict each other", "Give only one")
    return _with_modality(settings)


def _check_not_loose(arguments: Sequence[str]) -> None:
    first = Path(arguments[0]) if arguments else Path()
    if os.path.isfile(first) or (first.suffix in (".ds", ".mff") and first.is_dir()):  # noqa: PTH113
        raise MissingInputError(
            "is not a folder in BIDS",
            "Give the folder of a BIDS dataset; for a patient's own files, run "
            f"megabnapp-patient {shlex.quote(str(first))} --output DIR",
            first,
        )


def _with_modality(settings: Settings) -> Settings:
    """Settle the modality by the recordings, or at the group level by the results."""
    if settings.level == "group":
        found = lazy.default_modality(settings.output_dir, "_qc.json")
        return replace(settings, modality=settings.modality or found)
    if not settings.modality:
        found = lazy.default_modality(settings.bids_dir, "", settings.participant_label)
        settings = replace(settings, modality=found)
    check_modality(settings)
    return settings


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    return run_command("megabnapp", _run, arguments)


def _run(arguments: Sequence[str]) -> int:
    settings = parse(arguments)
    tune_process()
    with lazy.session(settings):
        if settings.level == "participant":
            return lazy.run_participants(settings)
        return lazy.run_group(settings)


def run_command(
    prog: str, run: Callable[[Sequence[str]], int], arguments: Sequence[str] | None
) -> int:
    """Return the command's exit code. A refusal or an interrupt is printed, with no traceback."""
    try:
        with needing_room():
            return run(sys.argv[1:] if arguments is None else arguments)
    except MegabnappError as error:
        print(f"{prog}: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print(f"{prog}: interrupted. Run the same command again to resume.", file=sys.stderr)
        return INTERRUPTED


def tune_process() -> None:
    """Set what must be set before the numerical libraries are imported."""
    gc.set_threshold(50_000)  # importing them makes many objects and no garbage
    atexit.register(gc.freeze)  # so that the last collection skips them
    # OpenBLAS's idle threads would spin, and take the cores from our own.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    with suppress(AttributeError):  # not glibc
        for setting in MALLOC.items():
            ctypes.CDLL(None).mallopt(*setting)


def hyphenated(word: str) -> str:
    """A flag with hyphens for its underscores."""
    name, equals, value = word.partition("=")
    return name.replace("_", "-") + equals + value if word.startswith("--") else word


def converter(option: Option) -> Callable[[str], Any]:
    """An option's check of one value, as argparse wants it."""

    def convert(text: str) -> Any:
        try:
            return option.convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
