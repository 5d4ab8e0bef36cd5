"""Map where a patient's resting MEG or EEG differs from healthy controls.

What the manual shows keeps working: the commands, their files and the names in ``__all__``.
"""

from typing import TYPE_CHECKING, Any

from megabnapp import lazy
from megabnapp.errors import MegabnappError

if TYPE_CHECKING:
    from megabnapp.api.plotting import plot_regions
    from megabnapp.api.raw import analyse_raw
    from megabnapp.api.result import RawResult
    from megabnapp.api.tables import (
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

__version__ = "0.6.0"
__all__ = [
    "Markers", "MegabnappError", "Norms", "RawResult", "__version__", "adapt_norms", "analyse_raw",
    "fit_norms", "outcome_statistics", "plot_regions", "read_norms", "score_abnormality",
    "surgical_markers", "write_norms",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Import the numerical libraries on first use, which ``--help`` never reaches."""
    if name in __all__:
        return getattr(lazy, name)
    raise AttributeError(f"module 'megabnapp' has no attribute '{name}'")


def __dir__() -> list[str]:
    """The public names, for tab completion."""
    return __all__
