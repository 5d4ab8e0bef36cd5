"""What every analysis of a recording starts from, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.cleaning.clean import Cleaning
from megabnapp.cleaning.head_movement import HeadMovement
from megabnapp.cleaning.loading import FilteredRecording
from megabnapp.coregistration.placement import Placement
from megabnapp.features import spectra
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.options import EpochRule
from megabnapp.recording import Recording
from megabnapp.records import Epoch, EpochsRecord
from megabnapp.remarks import Remarks
from megabnapp.sensors.base import HeadModel
from megabnapp.sensors.epochs import (
    MIN_CLEAN_SHARE,
    SLOW_TOP_HZ,
    EpochWindows,
    choose_epochs,
    clean_windows,
    fixed_epochs,
    gather_epoch,
    has_epoch,
    too_short,
)
from megabnapp.sensors.signal import spans
from megabnapp.settings import Settings
from megabnapp.sources import kernel
from megabnapp.sources.candidates import CandidateSources
from megabnapp.sources.cortical import CorticalModel


@dataclass
class Measurement:
    """An analysis's tables by the end of their file names, with records and warnings.

    `write_maps` writes any other files in the folder that it is given.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    records: list[Struct] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    write_maps: Callable[[Path], list[Path]] = lambda folder: []
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class CleanedRecording:
    """A recording that is read, placed and cleaned. All analyses and atlases share it.

    `noise` is the empty room's covariance after cleaning, or None for the identity.
    """

    inputs: RecordingInputs
    brain: ParcellatedAnatomy
    resolved: Recording
    loaded: FilteredRecording
    placement: Placement
    candidates: CandidateSources
    cleaned: Cleaning
    movement: HeadMovement
    noise: np.ndarray | None
    remarks: Remarks
    _last_spectra: dict[bytes, np.ndarray] = field(default_factory=dict)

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

    def lead_field(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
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
        gain = self.lead_field(self.placement.to_head(sources.positions_mm), normals)
        return CorticalModel(scaled, kernel.sloreta(gain), self.whitener, gain)

    def resting(self, seconds: int, what: str) -> tuple[np.ndarray, list[str]]:
        """The seconds in which the head is in place and awake, for an analysis of `seconds`.

        Where too few are, the others are kept too, with a warning that `what` rests on them.
        """
        screened = self.cleaned.seconds
        usable = self.loaded.filtered.usable
        allowed = ~self.movement.far
        warnings = []
        if not allowed.all() and not has_epoch(usable, screened.clean & allowed, seconds):
            if (screened.clean & ~allowed).any():
                warnings.append(self.movement.unavoidable(what))
            allowed = np.ones(len(usable), bool)
        awake = allowed & ~screened.asleep
        if clean_windows(screened.slow & awake).sum() >= MIN_CLEAN_SHARE * (seconds - 1):
            return awake, warnings
        if screened.asleep.any():
            warnings.append(f"Too little looks awake to leave {what}, so sleep is scored too.")
        return allowed, warnings

    def epochs(
        self, rule: EpochRule, analysis: str, measurement: Measurement, *, by_band: bool = False
    ) -> list[EpochWindows]:
        """Choose the epochs, the cleanest first, and record them in `measurement`.

        An analysis that goes `by_band` gets further windows for the slow bands.
        """
        usable = self.loaded.filtered.usable
        if len(usable) < rule.seconds:
            raw = self.resolved.raw
            raise too_short(raw.n_times / raw.info["sfreq"], rule.seconds)
        resting, doubts = self.resting(rule.seconds, f"an epoch for {analysis}")
        measurement.warnings += doubts
        starts = self.brain.person.override.epoch_starts
        resting = resting | (self.cleaned.seconds.asleep & bool(starts))  # the user has chosen
        clean = self.cleaned.seconds.clean & resting
        slow = self.cleaned.seconds.slow & resting if by_band else clean
        tension = self.cleaned.seconds.tension
        if starts:
            unbroken = fixed_epochs(usable, clean, starts, rule.seconds)
        else:
            unbroken = choose_epochs(usable, clean, tension, rule.seconds, rule.count, rule.spacing)
        chosen = [EpochWindows.within(span, clean, slow) for span in unbroken]
        if not chosen:
            chosen = [gather_epoch(usable, clean, slow, tension, rule.seconds)]
            _tell_of_gathering(chosen[0], rule, analysis, measurement)
        if not starts and len(chosen) < rule.count:
            apart = f", {rule.spacing} s apart," if rule.spacing else ""
            measurement.warnings.append(
                f"Of the {rule.count} epochs of {rule.seconds} s{apart} that {analysis} asks for, "
                f"{len(chosen)} fit."
            )
        measurement.records.append(EpochsRecord(epochs=list(map(_described, chosen))))
        return chosen

    def spectra(self, windows: np.ndarray) -> np.ndarray:
        """The Fourier coefficients (n_windows, n_channels, n_freqs) from these first seconds on."""
        key = windows.tobytes()
        if key not in self._last_spectra:  # the last is kept, which serves the next atlas
            self._last_spectra.clear()
            seconds = np.union1d(windows, windows + 1)
            self._last_spectra[key] = spectra.window_spectra(
                self.loaded.signal.read(seconds), np.isin(seconds[:-1], windows)
            )
        return self._last_spectra[key]


def _tell_of_gathering(
    epoch: EpochWindows, rule: EpochRule, analysis: str, measurement: Measurement
) -> None:
    text = (
        f"No unbroken epoch of {rule.seconds} s is clean, so {analysis} uses {len(epoch.slow)} "
        "windows of 2 s from across the recording"
    )
    if len(epoch.clean) < len(epoch.slow):
        text += f", {len(epoch.clean)} of them for the bands from {SLOW_TOP_HZ} Hz up"
    if len(epoch.slow) < MIN_CLEAN_SHARE * (rule.seconds - 1):
        measurement.warnings.append(f"{text}. So few give noisier values than a whole epoch.")
    else:
        measurement.notes.append(f"{text}.")


def _described(epoch: EpochWindows) -> Epoch:
    pieces = spans(np.isin(np.arange(epoch.span.stop), epoch.seconds))
    return Epoch(
        epoch.span.start,
        epoch.span.stop,
        len(epoch.clean),
        len(epoch.slow) if len(epoch.slow) > len(epoch.clean) else None,
        [(one.start, one.stop) for one in pieces] if epoch.is_gathered else None,
    )
