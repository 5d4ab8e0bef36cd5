"""What every analysis of a recording starts from, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.dataset.inputs import Inputs
from megabnapp.dataset.resolved import Resolved
from megabnapp.derivatives.records import Epoch, Sampled
from megabnapp.features import spectra
from megabnapp.person.brain import Brain
from megabnapp.person.cleaning import Cleaned
from megabnapp.person.cortical import CorticalModel
from megabnapp.person.loading import Loaded
from megabnapp.person.movement import Straying
from megabnapp.person.placement import Placement
from megabnapp.person.plan import EpochRule
from megabnapp.person.sensor_kind import HeadModel
from megabnapp.remarks import Remarks
from megabnapp.sensors.epochs import choose_epochs, clean_windows, fixed_epochs, has_epoch
from megabnapp.sensors.signal import Span
from megabnapp.settings import Settings
from megabnapp.sources import kernel
from megabnapp.sources.candidates import Candidates


@dataclass
class Measurement:
    """An analysis's tables by the end of their file names, with records and warnings.

    `files` are any others that it has written beside them.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    records: list[Struct] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Prepared:
    """A recording that is read, placed and cleaned. All analyses and atlases share it.

    `noise` is the empty room's covariance after cleaning, or None for the identity.
    """

    inputs: Inputs
    brain: Brain
    resolved: Resolved
    loaded: Loaded
    placement: Placement
    candidates: Candidates
    cleaned: Cleaned
    straying: Straying
    noise: np.ndarray | None
    remarks: Remarks
    _last_spectra: dict[Span, np.ndarray] = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        """The run's settings."""
        return self.brain.person.settings

    @cached_property
    def whitener(self) -> np.ndarray:
        """The matrix (rank, n_sensors) from the sensors to white, cleaned signals."""
        return kernel.whitener(self.cleaned.subspace, self.noise) @ self.cleaned.operator

    @cached_property
    def head_model(self) -> HeadModel:
        """The fields of dipoles in this head, by the model that the settings name."""
        skull = self.placement.surface(self.brain.anatomy.inner_skull)
        return self.loaded.sensors.head_model(self.settings.head_model, skull)

    def white_field(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The lead field (rank, n), cleaned and whitened, of dipoles in the head frame."""
        whitener = (self.whitener / self.loaded.sensors.units).astype(np.float32)
        return whitener @ self.head_model(positions, moments)

    @cached_property
    def cortical(self) -> CorticalModel:
        """sLORETA with a source normal to the cortex at each of fsaverage5's vertices."""
        fit = self.placement.fit
        sources = self.brain.anatomy.sources
        scaled = sources.scaled(fit.scale)
        normals = scaled.normals @ fit.head_to_mri_mm[:3, :3]
        gain = self.white_field(self.placement.to_head(sources.positions_mm), normals)
        return CorticalModel(scaled, kernel.sloreta(gain), self.whitener, gain)

    def clean(self, seconds: int) -> np.ndarray:
        """Whether each second is free of artefact, for an analysis that needs `seconds` at a time.

        A head that is far from its assumed position is an artefact, unless that leaves too little.
        """
        still = self.cleaned.clean & ~self.straying.far
        if not self.straying.far.any() or has_epoch(self.loaded.filtered.usable, still, seconds):
            return still
        return self.cleaned.clean

    def doubts_of_position(self, seconds: int, what: str) -> list[str]:
        """A warning if `clean` has to keep seconds in which the head is far."""
        far = self.clean(seconds) & self.straying.far
        return [self.straying.unavoidable(what)] if far.any() else []

    def epochs(self, rule: EpochRule, analysis: str, measurement: Measurement) -> list[Span]:
        """Choose the epochs, the cleanest first, and record them in `measurement`."""
        usable = self.loaded.filtered.usable
        clean = self.clean(rule.seconds)
        measurement.warnings += self.doubts_of_position(rule.seconds, f"an epoch for {analysis}")
        if starts := self.brain.person.override.epoch_starts:
            chosen = fixed_epochs(usable, clean, starts, rule.seconds)
        else:
            tension = self.cleaned.tension
            chosen = choose_epochs(usable, clean, tension, rule.seconds, rule.count, rule.spacing)
        if not starts and len(chosen) < rule.count:
            apart = f", {rule.spacing} s apart," if rule.spacing else ""
            measurement.warnings.append(
                f"Of the {rule.count} epochs of {rule.seconds} s{apart} that {analysis} asks for, "
                f"{len(chosen)} fit."
            )
        described = [Epoch(e.start, e.stop, int(self.windows(e).sum())) for e in chosen]
        measurement.records.append(Sampled(epochs=described))
        return chosen

    def seconds(self, span: Span) -> np.ndarray:
        """The filtered channels (n_seconds, n_channels, rate), not yet cleaned."""
        return self.loaded.signal.read(np.arange(span.start, span.stop))

    def windows(self, span: Span) -> np.ndarray:
        """For each two-second window of the span, whether it is free of artefact."""
        return clean_windows(self.clean(span.stop - span.start)[span.start : span.stop])

    def spectra(self, span: Span) -> np.ndarray:
        """The Fourier coefficients (n_windows, n_channels, n_freqs) of the clean windows."""
        if span not in self._last_spectra:  # the last is kept, which serves the next atlas
            self._last_spectra.clear()
            self._last_spectra[span] = spectra.window_spectra(
                self.seconds(span), self.windows(span)
            )
        return self._last_spectra[span]
