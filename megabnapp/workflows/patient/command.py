"""The command line of ``megabnapp-patient``. Nothing heavy is imported until it is accepted."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from megabnapp import __version__, cli, lazy
from megabnapp.settings import options, respelt
from megabnapp.workflows.patient.request import FORWARDED, REMEMBERED, Request

PROG = "megabnapp-patient"
DESCRIPTION = (
    "Convert one patient's recordings, T1 and mask to BIDS in DIR/bids, analyse them into "
    "DIR/derivatives, and print where the report is. Run again with a further recording, it adds "
    "it, and remembers the options. DIR/private has all that could name the patient. "
    "Research software, not a medical device."
)


def make_parser() -> argparse.ArgumentParser:
    """Its own arguments, and those of the two levels that make sense for one person."""
    parser = cli.Parser(
        prog=PROG,
        usage=f"{PROG} RECORDING... --output DIR [--t1w T1] [--marks FILE...] [options]",
        description=DESCRIPTION,
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add(
        "recordings",
        nargs="*",
        type=_path,
        metavar="RECORDING",
        help="In any format that MNE reads, or Micromed's. None is needed if DIR has one.",
    )
    add("--output", required=True, type=_path, metavar="DIR", help="Where everything is written.")
    add("--t1w", type=_path, metavar="T1", help="NIfTI, MGZ or a DICOM folder.")
    add("--series", metavar="NUMBER", help="The T1's series, in a DICOM folder that has several.")
    add("--mask", type=_path, metavar="FILE", help="The performed resection, drawn on the T1.")
    add(
        "--plan",
        nargs="+",
        action="extend",
        type=_path,
        metavar="FILE",
        help="Planned resections, as masks or the planner's tables.",
    )
    add(
        "--implant",
        type=_path,
        metavar="FILE",
        help="Contacts, as name, x, y and z in the T1's scanner RAS and mm; or an electrodes.tsv.",
    )
    add(
        "--marks",
        nargs="+",
        action="extend",
        type=_path,
        metavar="FILE",
        help="Tables with a time and a label for each mark.",
    )
    label = cli.converter(options()["participant_label"][0])
    add("--label", type=label, metavar="NAME", help="A code for the patient. Default: 01.")
    add("--age", type=int, choices=range(110), metavar="YEARS", help="Without it: the header's.")
    add("--sex", type=str.upper, choices=("F", "M"), help="Without it: the header's.")
    add(
        "--same-patient",
        action="store_true",
        help="Accept files whose names, numbers or birth dates differ.",
    )
    add(
        "--forget",
        nargs="+",
        action="extend",
        type=_option,
        metavar="OPTION",
        help="Options of earlier calls to drop, such as norms.",
    )
    add("--version", action="version", version=f"{PROG} {__version__}")
    cli.add_options(parser, FORWARDED)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    return cli.run_command(PROG, _run, arguments)


def _run(arguments: Sequence[str]) -> int:
    given = vars(make_parser().parse_intermixed_args([cli.hyphenated(word) for word in arguments]))
    flags = respelt({name: given.pop(name) for name in FORWARDED if name in given})
    cli.tune_process()
    return lazy.run_patient(Request(given.pop("recordings", []), flags=flags, **given))


def _option(text: str) -> str:
    if (name := text.replace("-", "_")) not in REMEMBERED:
        raise argparse.ArgumentTypeError(f"'{text}' is no option that is remembered")
    return "anatomy" if name == "template_anatomy" else name


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()
