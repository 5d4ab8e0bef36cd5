"""The frequency bands, lower edge included."""

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 80)}


def bands_below(top_hz: float) -> tuple[str, ...]:
    """The bands that begin below this frequency."""
    return tuple(band for band, (low, _) in BANDS.items() if low < top_hz)


def advised_top(edge_hz: float) -> int:
    """A round ``--max-frequency`` that is clear of a filter's edge."""
    return max(5 * int(0.9 * edge_hz / 5), 20)
