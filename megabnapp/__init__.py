"""Map where a patient's resting MEG differs from healthy controls.

The commands, their output files and the names in ``__all__`` are public. All else is internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
