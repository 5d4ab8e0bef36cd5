"""The one border between code that starts quickly and code that is slow to import.

``--help`` imports no NumPy, a rerun with nothing to do no MNE, and no run a reader of formats that
it does not meet. Such code is called as ``lazy.name``, which imports it on first use.
``lazy.pyi`` lists the names, for mypy too. An analysis's declaration is its own border.
"""

from importlib import import_module
from typing import Any

import lazy_loader

LIBRARIES = (
    "SimpleITK", "bids", "bs4", "curryreader", "distributed", "joblib", "mffpy", "numpy",
    "openpyxl", "pymatreader", "sklearn",
)  # fmt: skip

_ours = lazy_loader.attach_stub("megabnapp", __file__)[0]


def __getattr__(name: str) -> Any:
    return import_module(name) if name in LIBRARIES else _ours(name)
