"""The participant level for one mne Raw in memory. Import these names from ``megabnapp``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from megabnapp import analyses as every_analysis
from megabnapp.analyses.measurement import CorticalMaps, Measurement
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.head import Anatomy, Template
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import UsageError, require, suggestion
from megabnapp.io.ages import age_in
from megabnapp.io.recordings import from_raw
from megabnapp.preprocessing.as_raw import as_raw
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.pipeline import preprocess
from megabnapp.remarks import Remarks
from megabnapp.settings import OVERRIDES, Option, Override, Settings, check_modality, options
from megabnapp.signals.bands import BANDS
from megabnapp.signals.operators import is_eeg
from megabnapp.stats.guards import require_type
from megabnapp.step_options import PreprocessingOptions, ReadingOptions


@dataclass(frozen=True, eq=False)
class RawResult:
    """What `analyse_raw` gives. Tables have the columns of the participant level's files.

    The table of an analysis that was not run is None.

    Attributes
    ----------
    tables : dict of DataFrame
        Every table, by the end of its file's name, such as ``psd`` or ``foci``.
    warnings : list of str
        What could have faked or hidden a finding, the weightiest first.
    notes : list of str
        How the input was read.
    bad_channels : dict
        Why each sensor that was left out is bad.
    """

    tables: dict[str, pd.DataFrame] = field(repr=False)
    warnings: list[str]
    notes: list[str]
    bad_channels: dict[str, str]
    _recording: CleanedRecording = field(repr=False)
    _maps: dict[str, CorticalMaps] = field(repr=False)

    @property
    def band_power(self) -> pd.DataFrame | None:
        """Each band's share of the power, by ``epoch`` and ``region``."""
        return self.tables.get("bandpower")

    @property
    def foci(self) -> pd.DataFrame | None:
        """The scan's peaks. Only one with ``stands_out`` 1 is a finding."""
        return self.tables.get("foci")

    @property
    def spikes(self) -> pd.DataFrame | None:
        """Each kind of marked spike's dipole, at its peak and on its rise."""
        return self.tables.get("spikes")

    @property
    def seizures(self) -> pd.DataFrame | None:
        """Each marked seizure's rhythm, with its side and its lobes."""
        return self.tables.get("seizures")

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The seizures and spikes that the app proposes. None is a finding until it is accepted."""
        return self.tables.get("candidates")

    @property
    def hubs(self) -> pd.DataFrame | None:
        """Each region's strength of connections."""
        return self.tables.get("hubs")

    @property
    def localization(self) -> pd.DataFrame | None:
        """The metrics of the virtual electrodes."""
        return self.tables.get("localization")

    @cached_property
    def cleaned(self) -> mne.io.RawArray:
        """The good sensors as they were analysed: filtered, at up to 600 Hz, and cleaned.

        What was left out is annotated as ``BAD``; gaps and marked seizures hold zeros. The fields
        that were removed are not in its projectors, so prefer `to_stc` to an inverse of your own.
        """
        with mne.use_log_level("error"):
            return as_raw(self._recording)

    def to_stc(self, name: str = "focus") -> mne.SourceEstimate:
        """A map on fsaverage5's vertices, which are the first of fsaverage's.

        Parameters
        ----------
        name : str
            ``focus``, ``spikes`` or ``seizures``; or a band, for its share in the first epoch.

        Returns
        -------
        mne.SourceEstimate
            Of the subject ``fsaverage``, with one sample. It is the highest of the analysis's
            maps: of delta and theta, of each kind of spike, or of each seizure.
        """
        if name not in self._maps:
            raise UsageError(f"there is no map {name}", suggestion(str(name), self._maps))
        values = np.max(list(self._maps[name].layers.values()), axis=0)
        vertices = [np.arange(SOURCES_PER_HEMISPHERE)] * 2
        return mne.SourceEstimate(values[:, None], vertices, 0, 1, subject="fsaverage")


def analyse_raw(
    raw: mne.io.BaseRaw,
    *,
    anatomy: str | PathLike[str] | None = None,
    clean: bool = True,
    age: float | None = None,
    trans: mne.Transform | str | PathLike[str] | None = None,
    empty_room: mne.io.BaseRaw | None = None,
    analyses: str | Sequence[str] | None = None,
    atlas: str | Sequence[str] | None = None,
    modality: str | None = None,
    max_frequency: int | None = None,
    line_freq: int | None = None,
    epoch_length: int | None = None,
    n_epochs: int | None = None,
    epoch_spacing: int | None = None,
    exclude_events: str | Sequence[str] | None = None,
    only_events: str | Sequence[str] | None = None,
    spike_events: str | Sequence[str] | None = None,
    seizure_events: str | Sequence[str] | None = None,
    ignore_events: str | Sequence[str] | None = None,
    head_model: str | None = None,
    skull_conductivity: float | None = None,
    head_position: str | None = None,
    region_signal: str | None = None,
    connectivity: str | None = None,
    bad_channels: Sequence[str] | None = None,
    components: Sequence[int] | None = None,
    interference: Sequence[int] | None = None,
    epoch_starts: Sequence[int] | None = None,
    accept: str | Sequence[str] | None = None,
    reject: str | Sequence[str] | None = None,
) -> RawResult:
    """Clean and analyse one recording of MEG or scalp EEG, as the participant level does.

    It needs no dataset, leaves no file and does not change `raw`. A keyword that is left out has
    the default of the flag of its name.

    Parameters
    ----------
    raw : mne.io.Raw
        Unfiltered, and loaded or not. Its bad channels, annotations and digitisation are used.
    anatomy : path, optional
        A person's FreeSurfer folder, or a T1 image. Without it, or as ``"template"``, fsaverage.
    clean : bool
        False for data that you have cleaned: no channel, component or interference is removed but
        those that you name. Seconds with muscle or movement are still left out.
    age : float, optional
        In years. Without it, as ``raw.info`` gives it. In a child, no peak of the scan stands out.
    trans : mne.Transform or path, optional
        From the head to FreeSurfer's MRI. Without it the digitised points are fitted to the scalp.
    empty_room : mne.io.Raw, optional
        Gives MEG's noise covariance, as ``--noise emptyroom`` does.
    analyses : str or list of str, optional
        Without it, ``abnormality``, ``focus`` and ``candidates``, and ``spikes`` and ``seizures``
        if marked.
    atlas : str, optional
        One atlas of the cortex, as ``--atlas`` names it; and in a list perhaps ``AAL90=path``.
    modality : str, optional
        ``eeg`` takes the electrodes of a recording that has MEG too.
    max_frequency, line_freq : int, optional
        The top of the analysed range, and the mains frequency if ``raw.info`` lacks it, in Hz.
    epoch_length, n_epochs, epoch_spacing : int, optional
        The seconds in an epoch, the most epochs, and the least seconds between those of hubs.
    exclude_events, only_events : str or list of str, optional
        Labels of the annotated stretches to leave out, or to use alone.
    spike_events, seizure_events, ignore_events : str or list of str, optional
        Labels of the spikes and seizures, where they are not the usual ones; and labels that
        mark nothing, though they mention one.
    head_model, skull_conductivity, head_position, region_signal, connectivity : optional
        As the flags.
    bad_channels, components, interference, epoch_starts : list, optional
        Your own choices, in place of the automatic ones, as in a config's ``[subjects.LABEL]``.
    accept, reject : str or list of str, optional
        Your decisions on candidates, such as ``"seizure 61-95"`` or ``"spikes 12.34 15.2"``.

    Returns
    -------
    RawResult
        The tables, the warnings, the cleaned recording and the maps.

    Raises
    ------
    MegabnappError
        For whatever the command refuses, with the fault and the remedy as its text.

    Examples
    --------
    >>> result = megabnapp.analyse_raw(raw, max_frequency=30, line_freq=50)  # doctest: +SKIP
    >>> result.foci.query("stands_out == 1")  # doctest: +SKIP
    """
    given = {name: value for name, value in locals().items() if value is not None}
    require_type(raw, mne.io.BaseRaw, "raw")
    require_type(empty_room, (mne.io.BaseRaw, type(None)), "empty_room")
    head = _open_anatomy(anatomy)
    settings = _settings(given, head, "eeg" if is_eeg(raw.info) else "meg")
    require_type(age, (Real, type(None)), "age")
    settings = replace(settings, age=age_in(raw.info) if age is None else age)
    override = Override(**_converted(given, OVERRIDES))
    if not clean:
        unchosen = ("bad_channels", "components", "interference")
        none: dict[str, Any] = {name: getattr(override, name) or () for name in unchosen}
        override = replace(override, **none)
    remarks = Remarks()
    with mne.use_log_level("error"):
        source = from_raw(raw, ReadingOptions.of(settings, override), remarks, trans, empty_room)
        brain = ParcellatedAnatomy(head, every_analysis.atlases(settings))
        if len(brain.cortical_specs) > 1:
            raise UsageError("atlas names several of the cortex", "Call once for each")
        cleaning = PreprocessingOptions.of(settings, override)
        recording = preprocess(source, head, cleaning, every_analysis.needs(settings), remarks)
        done: dict[Key, Measurement] = {}
        measured = {
            one.name: one.measure(recording, brain, spec.name, settings, done)
            for one in every_analysis.chosen(settings)
            for spec in one.atlases(settings)
        }
    return _result(recording, brain, measured, remarks)


def _open_anatomy(anatomy: str | PathLike[str] | None) -> Anatomy:
    require_type(anatomy, (str, PathLike, type(None)), "anatomy")
    if anatomy is None or anatomy == "template":
        return Template()
    path = require(Path(anatomy).expanduser(), "Give a FreeSurfer folder or a T1 as anatomy")
    return FreeSurfer(path) if path.is_dir() else T1wAnatomy(path)


def _settings(given: dict[str, Any], head: Anatomy, modality: str) -> Settings:
    known = {name: option for name, (option, _) in options().items() if name != "anatomy"}
    values: dict[str, Any] = {"modality": modality} | _converted(given, known)
    values["anatomy"] = "freesurfer" if head.kind == "own" else head.kind
    values["noise"] = "emptyroom" if "empty_room" in given else "identity"
    settings = Settings(Path(), Path(), "participant", **values)
    check_modality(settings)
    return settings


def _converted(given: dict[str, Any], known: dict[str, Option]) -> dict[str, Any]:
    """Check keywords as the flags of their names are checked."""
    values = {}
    for name in given.keys() & known.keys():
        option, value = known[name], given[name]
        items = np.atleast_1d(np.asarray(value, object)).tolist() if option.many else [value]
        try:
            parsed = tuple(dict.fromkeys(option.convert(str(item)) for item in items))
        except ValueError as error:
            raise UsageError(f"{name}: {error}", "Correct the value") from None
        values[name] = parsed if option.many else parsed[0]
    return values


def _result(
    recording: CleanedRecording,
    brain: ParcellatedAnatomy,
    measured: dict[str, Measurement],
    remarks: Remarks,
) -> RawResult:
    tables = {name: table for one in measured.values() for name, table in one.tables.items()}
    maps = {name: one.maps for name, one in measured.items() if one.maps}
    if "bandpower" in tables:
        labels = brain.atlas(brain.cortical_specs[0].name).source_labels(brain.anatomy.sources)
        first = tables["bandpower"].query("epoch == 1")
        for band in (band for band in BANDS if first[band].notna().any()):
            maps[band] = CorticalMaps({band: np.r_[first[band].fillna(0), 0][labels]}, band)
    for one in measured.values():
        remarks.include(one.remarks)
    bad = recording.cleaning.quality.bad_channels
    notes = [*remarks.spoken, *filter(None, remarks.asides.values()), *remarks.notes]
    return RawResult(tables, remarks.warnings, list(dict.fromkeys(notes)), bad, recording, maps)
