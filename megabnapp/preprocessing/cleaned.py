"""What every analysis of a recording starts from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from megabnapp.anatomy.head import Anatomy
from megabnapp.coregistration.placement import Placement
from megabnapp.errors import DataError
from megabnapp.forward.candidates import CandidateSources
from megabnapp.forward.spheres import free_field
from megabnapp.inverse import kernel
from megabnapp.inverse.cortical import CorticalModel
from megabnapp.inverse.search_grid import grid
from megabnapp.marks.events import Event
from megabnapp.preprocessing.cleaning.bad_seconds import SecondsQuality
from megabnapp.preprocessing.cleaning.clean import Cleaning
from megabnapp.preprocessing.cleaning.head_movement import HeadMovement
from megabnapp.preprocessing.cleaning.loading import FilteredRecording, read_stretch
from megabnapp.preprocessing.possible_seizures import unreviewed
from megabnapp.preprocessing.searched import SearchedSignal
from megabnapp.preprocessing.sensors import HeadModel, Sensors
from megabnapp.recording import Recording
from megabnapp.records import Epoch, EpochsRecord
from megabnapp.remarks import Remarks
from megabnapp.signals.epochs import (
    MIN_CLEAN_SHARE,
    SLOW_TOP_HZ,
    EpochWindows,
    choose_epochs,
    clean_windows,
    fixed_epochs,
    gather_epoch,
    too_short,
)
from megabnapp.signals.ictal import PossibleSeizure
from megabnapp.signals.signal import Signal, spans
from megabnapp.step_options import EpochRule, PreprocessingOptions


@dataclass(frozen=True)
class CleanedRecording:
    """A recording that is filtered, placed on its anatomy and cleaned. All analyses share it.

    The `signal` is not cleaned: cleaning is a matrix, which is part of the `whitener` and of
    the `lead_field`. `noise` is the empty room's covariance, or None for the identity.
    The `possible_seizures` were found in the `searched` copy, whether or not they are marked.
    `no_rest` is the error for analyses of rest, if only marked events can be analysed.
    If it `lost_rest_to_seizures` that the app may have found, a lack of rest is no failure.
    """

    anatomy: Anatomy
    options: PreprocessingOptions
    loaded: FilteredRecording
    placement: Placement
    candidates: CandidateSources
    cleaning: Cleaning
    movement: HeadMovement
    noise: np.ndarray | None
    searched: SearchedSignal
    possible_seizures: list[PossibleSeizure]
    no_rest: DataError | None = None
    lost_rest_to_seizures: bool = False
    _last_spectra: dict[bytes, np.ndarray] = field(default_factory=dict)

    @property
    def source(self) -> Recording:
        """The recording as it was read."""
        return self.loaded.source

    @property
    def sensors(self) -> Sensors:
        """The sensors, bad ones too, in the order of the signal's rows."""
        return self.loaded.sensors

    @property
    def good(self) -> np.ndarray:
        """The indices of the sensors that are not bad."""
        return np.flatnonzero(~np.isin(self.sensors.names, self.cleaning.bad))

    @property
    def signal(self) -> Signal:
        """The filtered samples, before cleaning. Rows of ECG and EOG follow the sensors'."""
        return self.loaded.signal

    @property
    def usable(self) -> np.ndarray:
        """Whether the signal holds each second."""
        return self.loaded.filtered.usable

    @property
    def seconds(self) -> SecondsQuality:
        """What each second can be used for."""
        return self.cleaning.seconds

    @property
    def events(self) -> list[Event]:
        """The marks, in order of time, each once."""
        return self.source.marks

    @property
    def found_seizures_end(self) -> float | None:
        """The second at which the last proposed seizure ends that is unreviewed, or accepted."""
        accepted = (one for one in self.events if one.is_confirmed and one.label == "seizure")
        ends = [one.onset + one.duration for one in accepted]
        ends += [one.stop for one in unreviewed(self.possible_seizures, self.source)]
        return max(ends, default=None)

    @property
    def line_freq(self) -> int:
        """The mains frequency."""
        return self.source.line_freq

    @property
    def top_hz(self) -> int:
        """The top of the analysed range."""
        return self.options.top_hz

    @cached_property
    def whitener(self) -> np.ndarray:
        """The matrix (rank, n_sensors) from the sensors to white, cleaned signals."""
        return kernel.whitener(self.cleaning.subspace, self.noise) @ self.cleaning.operator

    @cached_property
    def head_model(self) -> HeadModel:
        """The fields of dipoles in this head, by the model that the settings name."""
        skull = self.placement.surface(self.anatomy.inner_skull)
        return self.sensors.head_model(self.options.head_model, skull)

    def lead_field(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The lead field (rank, n), cleaned and whitened, of dipoles in the head frame."""
        whitener = (self.whitener / self.sensors.units).astype(np.float32)
        return whitener @ self.head_model(positions, moments)

    @cached_property
    def grid_fields(self) -> np.ndarray:
        """Readings (n_sources, n_sensors, 3) of dipoles on the search grid, in SI units."""
        positions = self.anatomy.sources.positions_mm[grid().vertices]
        return free_field(self.head_model, self.placement.to_head(positions))

    def stretch(
        self, first: int, last: int, *, whole: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The filtered sensors (n_seconds, n_sensors, rate), also in a seizure or in sleep.

        Also returns whether each second, from `first` up to `last`, holds data. Those marked as bad
        do not, unless the stretch is wanted `whole`.
        """
        if self.usable[first:last].all():
            data = self.signal.read(np.arange(first, last))
            return data[:, : len(self.sensors.names)], self.usable[first:last]
        return read_stretch(self.loaded, first, last, whole=whole)

    @cached_property
    def cortical(self) -> CorticalModel:
        """sLORETA with a source normal to the cortex at each of fsaverage5's vertices."""
        fit = self.placement.fit
        sources = self.anatomy.sources
        scaled = sources.scaled(fit.scale)
        normals = scaled.normals @ fit.head_to_mri_mm[:3, :3]
        gain = self.lead_field(self.placement.to_head(sources.positions_mm), normals)
        return CorticalModel(scaled, kernel.sloreta(gain), self.whitener, gain)

    def resting(self, seconds: int, what: str, remarks: Remarks) -> np.ndarray:
        """The seconds in which the head is in place and awake, for an analysis of `seconds`.

        If those are too few, the others are kept too, with a warning that names `what` needs them.
        """
        if self.no_rest:
            raise self.no_rest
        screened = self.seconds
        allowed = ~self.movement.far
        still = screened.clean & allowed
        if not (allowed.all() or choose_epochs(self.usable, still, screened.tension, seconds, 1)):
            if (screened.clean & ~allowed).any():
                remarks.warn(self.movement.unavoidable(what))
            allowed[:] = True
        awake = allowed & ~screened.asleep
        if clean_windows(screened.slow & awake).sum() >= MIN_CLEAN_SHARE * (seconds - 1):
            return awake
        if screened.asleep.any():
            remarks.warn(f"Too little looks awake to leave {what}, so sleep is scored too.")
        return allowed

    def epochs(
        self, rule: EpochRule, analysis: str, remarks: Remarks, *, by_band: bool = False
    ) -> list[EpochWindows]:
        """Choose the epochs, the cleanest first.

        An analysis that goes `by_band` gets further windows for the slow bands.
        """
        usable = self.usable
        if len(usable) < rule.seconds:
            raise too_short(self.source.seconds, rule.seconds)
        resting = self.resting(rule.seconds, f"an epoch for {analysis}", remarks)
        starts = self.options.epoch_starts
        resting = resting | (self.seconds.asleep & bool(starts))  # the user has chosen
        clean = self.seconds.clean & resting
        slow = self.seconds.slow & resting if by_band else clean
        tension = self.seconds.tension
        if starts:
            unbroken = fixed_epochs(usable, clean, starts, rule.seconds)
        else:
            unbroken = choose_epochs(usable, clean, tension, rule.seconds, rule.count, rule.spacing)
        chosen = [EpochWindows.within(span, clean, slow) for span in unbroken]
        if not chosen:
            chosen = [gather_epoch(usable, clean, slow, tension, rule.seconds)]
            _remark_on_gathering(chosen[0], rule, analysis, remarks)
        if not starts and len(chosen) < rule.count:
            apart = f", {rule.spacing} s apart," if rule.spacing else ""
            remarks.warn(
                f"Of the {rule.count} epochs of {rule.seconds} s{apart} that {analysis} asks for, "
                f"{len(chosen)} fit."
            )
        return chosen

    def spectra(self, windows: np.ndarray) -> np.ndarray:
        """The signal's `spectra`. The last are cached, since each atlas asks for the same."""
        key = windows.tobytes()
        if key not in self._last_spectra:
            self._last_spectra.clear()
            self._last_spectra[key] = self.signal.spectra(windows)
        return self._last_spectra[key]


def _remark_on_gathering(
    epoch: EpochWindows, rule: EpochRule, analysis: str, remarks: Remarks
) -> None:
    text = (
        f"No unbroken epoch of {rule.seconds} s is clean, so {analysis} uses {len(epoch.slow)} "
        "windows of 2 s from across the recording"
    )
    if len(epoch.clean) < len(epoch.slow):
        text += f", {len(epoch.clean)} of them for the bands from {SLOW_TOP_HZ} Hz up"
    if len(epoch.slow) < MIN_CLEAN_SHARE * (rule.seconds - 1):
        remarks.warn(f"{text}. So few give noisier values than a whole epoch.")
    else:
        remarks.note(f"{text}.")


def epochs_record(epochs: list[EpochWindows]) -> EpochsRecord:
    """The epochs as results record them."""
    return EpochsRecord(epochs=list(map(_described, epochs)))


def _described(epoch: EpochWindows) -> Epoch:
    pieces = spans(np.isin(np.arange(epoch.span.stop), epoch.seconds))
    return Epoch(
        epoch.span.start,
        epoch.span.stop,
        len(epoch.clean),
        len(epoch.slow) if len(epoch.slow) > len(epoch.clean) else None,
        [(one.start, one.stop) for one in pieces] if epoch.is_gathered else None,
    )
