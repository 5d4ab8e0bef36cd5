"""The participant level for one mne Raw in memory."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megabnapp import analyses as every_analysis
from megabnapp.analyses.measurement import CorticalMaps, Measurement
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.head import Anatomy, Template
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.api.keywords import converted, in_keywords, naming_keywords
from megabnapp.api.result import RawResult
from megabnapp.api.sensors import MneSensors
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import DataError, UsageError, about, require
from megabnapp.io.ages import age_in
from megabnapp.io.recordings import from_raw
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.pipeline import preprocess
from megabnapp.remarks import Remarks, warn
from megabnapp.settings import OVERRIDES, Override, Settings, check_modality, options
from megabnapp.signals.bands import BANDS
from megabnapp.signals.operators import is_eeg
from megabnapp.stats.guards import require_type
from megabnapp.step_options import PreprocessingOptions, ReadingOptions

RAW = Path("raw")  # stands in messages where the command has a file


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
    the default of the flag of its name. An analysis that the recording does not allow is left out
    with a warning.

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
        For bad input, or if no analysis can be made, with the fault and the remedy as its text.

    Examples
    --------
    >>> result = megabnapp.analyse_raw(raw, max_frequency=30, line_freq=50)  # doctest: +SKIP
    >>> result.foci.query("stands_out == 1")  # doctest: +SKIP
    """
    given = {name: value for name, value in locals().items() if value is not None}
    require_type(raw, mne.io.BaseRaw, "raw")
    require_type(empty_room, (mne.io.BaseRaw, type(None)), "empty_room")
    require_type(age, (Real, type(None)), "age")
    with naming_keywords(), mne.use_log_level("error"):
        return _analyse(raw, given)


def _analyse(raw: mne.io.BaseRaw, given: dict[str, Any]) -> RawResult:
    head = _open_anatomy(given.get("anatomy"))
    settings, override = _settings(given, head, raw.info), _override(given)
    remarks = Remarks()
    reading = ReadingOptions.of(settings, override)
    brain = ParcellatedAnatomy(head, every_analysis.atlases(settings))
    if len(brain.cortical_specs) > 1:
        raise UsageError("atlas names several of the cortex", "Call once for each")
    cleaning = PreprocessingOptions.of(settings, override)
    with about(RAW):
        source = from_raw(raw, reading, remarks, given.get("trans"), given.get("empty_room"))
        recording = preprocess(source, head, cleaning, every_analysis.needs(settings), remarks)
    return _result(recording, brain, _measured(recording, brain, settings, remarks), remarks)


def _measured(
    recording: CleanedRecording, brain: ParcellatedAnatomy, settings: Settings, remarks: Remarks
) -> dict[str, Measurement]:
    """Each analysis that the recording allows. If none gives a table, the first refusal stands."""
    done: dict[Key, Measurement] = {}
    measured, refusals = {}, {}
    for one in every_analysis.chosen(settings):
        try:
            atlas = one.atlases(settings)[0].name
            with about(RAW):
                measured[one.name] = one.measure(recording, brain, atlas, settings, done)
        except DataError as error:
            refusals[one.name] = error
    if refusals and not any(one.tables for one in measured.values()):
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        text = in_keywords(f"The analysis {name} is left out: {refusal}")
        remarks.warn(text, weight=np.inf)
        warn(text)
    return measured


def _open_anatomy(anatomy: str | PathLike[str] | None) -> Anatomy:
    require_type(anatomy, (str, PathLike, type(None)), "anatomy")
    if anatomy is None or anatomy == "template":
        return Template()
    path = require(Path(anatomy).expanduser(), "Give a FreeSurfer folder or a T1 as anatomy")
    return FreeSurfer(path) if path.is_dir() else T1wAnatomy(path)


def _settings(given: dict[str, Any], head: Anatomy, info: mne.Info) -> Settings:
    known = {name: option for name, (option, _) in options().items() if name != "anatomy"}
    values: dict[str, Any] = {"modality": "eeg" if is_eeg(info) else "meg"} | converted(
        given, known
    )
    values["anatomy"] = "freesurfer" if head.kind == "own" else head.kind
    values["noise"] = "emptyroom" if "empty_room" in given else "identity"
    settings = Settings(Path(), Path(), "participant", **values)
    check_modality(settings)
    return replace(settings, age=given.get("age", age_in(info)))


def _override(given: dict[str, Any]) -> Override:
    unchosen = () if given.get("clean") else ("bad_channels", "components", "interference")
    none: dict[str, Any] = dict.fromkeys(unchosen, ())
    return Override(**none | converted(given, OVERRIDES))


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
    return RawResult(
        tables,
        list(map(in_keywords, remarks.warnings)),
        list(map(in_keywords, dict.fromkeys(notes))),
        {name: in_keywords(why) for name, why in bad.items()},
        MneSensors(recording),
        [average for one in measured.values() for average in one.averages],
        maps,
    )
