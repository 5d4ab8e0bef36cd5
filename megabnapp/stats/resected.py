"""When a region counts as resected."""

import numpy as np

RESECTED_ABOVE = 0.10
SPARED_BELOW = 0.01
HIPPOCAMPAL_ABOVE = 0.10
TAKEN_FROM = 0.5  # the share of a source's cortex from which a place counts as inside


def status_of(fractions: np.ndarray) -> np.ndarray:
    """``resected``, ``spared``, or ``unknown`` for those between and those missing."""
    cases = [fractions > RESECTED_ABOVE, fractions < SPARED_BELOW]
    return np.select(cases, ["resected", "spared"], "unknown")
