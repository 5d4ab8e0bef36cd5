"""The largest recording that is taken."""

from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp.errors import DataError

if TYPE_CHECKING:
    import mne

MAX_HOURS = {"eeg": 7 * 24, "meg": 12}
MAX_CHANNELS = 2000
MAX_SFREQ = 20000


def check_limits(raw: "mne.io.BaseRaw", path: Path | None = None) -> None:
    """Refuse a recording that is too large."""
    sfreq = raw.info["sfreq"]
    check_size(
        "meg" if "meg" in raw else "eeg", raw.n_times / sfreq, raw.info["nchan"], sfreq, path
    )


def check_size(kind: str, seconds: float, n_channels: int, sfreq: float, path: Path | None) -> None:
    """The same from a header's figures, for ``meg`` or ``eeg``."""
    hours = seconds / 3600
    if hours > MAX_HOURS[kind] or n_channels > MAX_CHANNELS or sfreq > MAX_SFREQ:
        raise DataError(
            f"holds {hours:.1f} hours of {n_channels} channels at {sfreq:g} Hz, and the limits for "
            f"{kind.upper()} are {MAX_HOURS[kind]} hours, {MAX_CHANNELS} channels and "
            f"{MAX_SFREQ} Hz",
            "Crop it or resample it",
            path,
        )
