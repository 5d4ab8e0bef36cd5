"""Measure the figures of docs/validation.md, and write them there.

``validate.py DATA_FOLDER [NAME...]`` runs every ``validate_NAME.py``, or those named. A name such
as ``ward.planted`` runs one of its parts.
"""

import sys
from importlib import import_module
from pathlib import Path

import mne

if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    mne.set_log_level("error")
    scripts = sorted(Path(__file__).parent.glob("validate_*.py"))
    for chosen in sys.argv[2:] or [path.stem.removeprefix("validate_") for path in scripts]:
        name, _, only = chosen.partition(".")
        module = import_module(f"validate_{name}")
        for part in [getattr(module, only)] if only else module.PARTS:
            part(Path(sys.argv[1]).resolve())
