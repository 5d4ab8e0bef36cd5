"""The largest recording that is taken."""

from pathlib import Path

from megabnapp.errors import DataError

MAX_HOURS = {"eeg": 7 * 24, "meg": 12}
MAX_CHANNELS = 2000
MAX_SFREQ = 20000


def check_size(kind: str, seconds: float, n_channels: int, sfreq: float, path: Path | None) -> None:
    """Refuse a ``meg`` or ``eeg`` recording that is too large."""
    hours = seconds / 3600
    if hours > MAX_HOURS[kind] or n_channels > MAX_CHANNELS or sfreq > MAX_SFREQ:
        raise DataError(
            f"holds {hours:.1f} hours of {n_channels} channels at {sfreq:g} Hz, and the limits for "
            f"{kind.upper()} are {MAX_HOURS[kind]} hours, {MAX_CHANNELS} channels and "
            f"{MAX_SFREQ} Hz",
            "Crop it or resample it",
            path,
        )
