"""The Boutiques descriptor of the command line, made from the same options as the parser."""

from typing import Any

from megabnapp import __version__, errors
from megabnapp.settings import LEVELS, flag, options

TYPES = {
    "DIR": "File",
    "FILE": "File",
    "PATH": "File",
    "N": "Number",
    "SECONDS": "Number",
    "{50,60}": "Number",
}


def describe(description: str, positionals: dict[str, str]) -> dict[str, Any]:
    """Build the Boutiques descriptor of the command."""
    inputs: list[dict[str, Any]] = [
        {"id": name, "description": text, "type": "File" if name == "bids_dir" else "String"}
        for name, text in positionals.items()
    ]
    inputs[-1]["value-choices"] = list(LEVELS)
    for name, (option, _) in options().items():
        kind = "Flag" if option.parse is None else TYPES.get(option.metavar or "", "String")
        entry: dict[str, Any] = {
            "id": name,
            "description": option.help,
            "type": kind,
            "optional": True,
        }
        entry |= {"command-line-flag": flag(name)}
        entry |= {"list": True} if option.many else {}
        entry |= {"integer": True} if kind == "Number" else {}
        inputs.append(entry | ({"value-choices": list(option.choices)} if option.choices else {}))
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
