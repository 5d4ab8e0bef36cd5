"""What every analysis starts from, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.sensors.epochs import choose_epochs, fixed_epochs
from megabnapp.sensors.signal import Span
from megabnapp.settings import Override, Settings
from megabnapp.sources import kernel
from megabnapp.subject.cleaning import Cleaned, Geometry
from megabnapp.subject.placement import Placement
from megabnapp.subject.reading import Loaded


@dataclass
class Result:
    """Tables by the end of their file names, and what to record beside them."""

    tables: dict[str, pd.DataFrame]
    facts: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Prepared:
    """A recording that is read, placed and cleaned. All analyses and atlases share it."""

    settings: Settings
    override: Override
    loaded: Loaded
    placement: Placement
    geometry: Geometry
    cleaned: Cleaned
    noise: np.ndarray | None
    line_freq: int

    @cached_property
    def whitener(self) -> np.ndarray:
        """From the sensors to white, cleaned signals: (rank, n_sensors)."""
        return kernel.whitener(self.cleaned.subspace, self.noise) @ self.cleaned.operator

    def epochs(self, analysis: str, warnings: list[str]) -> list[Span]:
        length, count = self.settings.epochs(analysis)
        usable, clean = self.loaded.filtered.usable, self.cleaned.clean
        if self.override.epoch_starts:
            return fixed_epochs(usable, clean, self.override.epoch_starts, length)
        spacing = self.settings.epoch_spacing if analysis == "hubs" else 0
        chosen = choose_epochs(usable, clean, self.cleaned.tension, length, count, spacing)
        if len(chosen) < count:
            apart = f", {spacing} s apart," if spacing else ""
            warnings.append(
                f"Of the {count} epochs of {length} s{apart} that {analysis} asks for, "
                f"{len(chosen)} fit."
            )
        return chosen
