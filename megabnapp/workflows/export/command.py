"""The command line of ``megabnapp-export``. Nothing heavy is imported until it is accepted."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from megabnapp import __version__, cli, lazy
from megabnapp.settings import options

PROG = "megabnapp-export"
DESCRIPTION = (
    "Write one patient's findings, plans and resection onto their original DICOM T1, as "
    "DIR/findings_seg.dcm and DIR/burned, and the findings' places as DIR/targets.mrk.json. The "
    "DICOM names the patient. Research software, not a medical device: no navigation system has "
    "been tried."
)


def make_parser() -> argparse.ArgumentParser:
    """Build the parser."""
    parser = cli.Parser(prog=PROG, description=DESCRIPTION, allow_abbrev=False)
    add, label = parser.add_argument, cli.converter(options()["participant_label"][0])
    add("out", type=_path, metavar="OUTPUT_DIR", help="The results, or a patient's folder.")
    add("--participant-label", dest="label", type=label, metavar="X", help="If there are several.")
    add("--dicom", type=_path, metavar="T1_FOLDER", help="Without it, only markups are written.")
    add("--series", metavar="NUMBER", help="The T1's series, in a folder that has several.")
    add("--to", required=True, type=_path, metavar="DIR", help="Outside of any dataset.")
    add("--version", action="version", version=f"{PROG} {__version__}")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    return cli.run_command(PROG, _run, arguments)


def _run(arguments: Sequence[str]) -> int:
    given = make_parser().parse_args([cli.hyphenated(word) for word in arguments])
    return lazy.run_export(**vars(given))


def _path(text: str) -> Path:
    return Path(text).expanduser().resolve()
