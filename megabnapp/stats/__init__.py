"""Norms, markers and outcome statistics, on arrays and tables."""
