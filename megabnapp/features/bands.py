"""The frequency bands, lower edge included, and the regional metrics of each analysis."""

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 80)}
PASS_BANDS_HZ = {"abnormality": (1.0, 80.0), "hubs": (1.0, 55.0), "localization": (0.5, 48.0)}
METRICS = {
    "abnormality": tuple(BANDS),
    "hubs": ("strength",),
    "localization": ("delta", "low_high", "pli", "betweenness"),
}
