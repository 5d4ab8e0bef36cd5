"""Map where a patient's resting MEG or EEG differs from healthy controls.

What the manual shows keeps working: the commands, their files and the names in ``__all__``.
"""

from typing import TYPE_CHECKING, Any

from megabnapp import lazy
from megabnapp.errors import MegabnappError

if TYPE_CHECKING:
    from megabnapp.api import (
        Markers,
        Norms,
        adapt_norms,
        fit_norms,
        outcome_statistics,
        read_norms,
        score_abnormality,
        surgical_markers,
        write_norms,
    )
    from megabnapp.raw_api import RawResult, analyse_raw

__version__ = "0.5.0"
__all__ = [
    "Markers", "MegabnappError", "Norms", "RawResult", "__version__", "adapt_norms", "analyse_raw",
    "fit_norms", "outcome_statistics", "read_norms", "score_abnormality", "surgical_markers",
    "write_norms",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Import the numerical libraries on first use, which ``--help`` never reaches."""
    if name in __all__:
        return getattr(lazy.raw_api if name in ("RawResult", "analyse_raw") else lazy.api, name)
    raise AttributeError(f"module 'megabnapp' has no attribute '{name}'")


def __dir__() -> list[str]:
    """The public names, for tab completion."""
    return __all__
