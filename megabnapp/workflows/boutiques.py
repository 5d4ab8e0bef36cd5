"""The Boutiques descriptor of the command line, made from the same options as the parser."""

from typing import Any

from megabnapp import __version__, errors
from megabnapp.settings import LEVELS, Option, flag, options

PATHS = ("DIR", "FILE", "PATH")
INTEGERS = ("N", "SECONDS", "{50,60}")


def describe(description: str, positionals: dict[str, str]) -> dict[str, Any]:
    """Build the Boutiques descriptor of the command."""
    inputs: list[dict[str, Any]] = [
        {"id": name, "description": text, "type": "File" if name == "bids_dir" else "String"}
        for name, text in positionals.items()
    ]
    inputs[-1]["value-choices"] = list(LEVELS)
    inputs += [_input(name, option) for name, (option, _) in options().items()]
    for entry in inputs:
        entry |= {"name": entry["id"].replace("_", " "), "value-key": f"[{entry['id'].upper()}]"}
    return {
        "name": "megabnapp",
        "description": description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["megabnapp", *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": "derivatives", "name": "derivatives", "path-template": "[OUTPUT_DIR]"}
        ],
        "error-codes": [
            {"code": kind.exit_code, "description": kind.__doc__}
            for kind in errors.MegabnappError.__subclasses__()
        ],
    }


def _input(name: str, option: Option) -> dict[str, Any]:
    entry = {"id": name, "description": option.help, "type": "String", "optional": True}
    entry["command-line-flag"] = flag(name)
    if option.many:
        entry["list"] = True
    if option.parse is None:
        entry["type"] = "Flag"
    elif option.metavar in PATHS:
        entry["type"] = "File"
    elif option.metavar in INTEGERS:
        entry |= {"type": "Number", "integer": True}
    elif option.choices:
        entry["value-choices"] = list(option.choices)
    return entry
