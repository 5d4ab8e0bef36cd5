"""What `analyse_raw` gives: tables, and MNE's own objects."""

from dataclasses import dataclass, field
from functools import cached_property

import mne
import numpy as np
import pandas as pd

from megabnapp.analyses.measurement import AveragedSpikes, CorticalMaps
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.api import head
from megabnapp.api.sensors import MneSensors
from megabnapp.errors import DataError, UsageError, suggestion
from megabnapp.remarks import warn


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
    _sensors: MneSensors = field(repr=False)
    _averages: list[AveragedSpikes] = field(repr=False)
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
        """The good sensors: filtered, at up to 600 Hz, and cleaned.

        The fields that were removed are its projectors. Artefacts, seizures and gaps are annotated
        as ``BAD``, and gaps hold zeros. So do CTF's references, whose places MNE needs.
        """
        with mne.use_log_level("error"):
            return self._sensors.raw

    @property
    def trans(self) -> mne.Transform:
        """From the head to the frame of `bem`."""
        return self._sensors.recording.placement.trans()

    @cached_property
    def bem(self) -> mne.bem.ConductorModel:
        """For EEG the three shells that the analyses use, and for MEG the inner skull."""
        return head.as_bem(self._sensors.recording)

    @cached_property
    def forward(self) -> mne.Forward:
        """MNE's solution in `bem` for the sensors of `cleaned`, with free orientations.

        The sources are the person's, numbered as fsaverage5's vertices, as those of `to_stc` are.
        """
        with mne.use_log_level("error"):
            space = head.source_space(self._sensors.recording)
            return mne.make_forward_solution(self._sensors.header, self.trans, space, self.bem)

    def to_evoked(self, name: str = "spikes", kind: int = 1) -> mne.EvokedArray:
        """The average of a kind of spike, from 3 to 40 Hz, with its peak at time 0.

        Parameters
        ----------
        name : str
            ``spikes``.
        kind : int
            As in the table `spikes`, where 1 is the commonest.

        Returns
        -------
        mne.Evoked
            With the sensors and projectors of `cleaned`. Those of artefacts are not yet applied,
            as the app takes none out of spikes.
        """
        with mne.use_log_level("error"):
            return self._sensors.evoked(self._average(name, kind))

    def to_dipole(self, name: str = "spikes", kind: int = 1, instant: str = "peak") -> mne.Dipole:
        """The dipole of the table `spikes`, in the head frame.

        Parameters
        ----------
        name, kind
            As for `to_evoked`.
        instant : str
            ``peak``, or ``rise`` for halfway up to it.

        Returns
        -------
        mne.Dipole
            With one time, which counts as that of `to_evoked` does.
        """
        dipoles = self._average(name, kind).dipoles
        if instant not in dipoles:
            raise UsageError(f"there is no instant {instant}", suggestion(str(instant), dipoles))
        return dipoles[instant].copy()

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

    def _average(self, name: str, kind: int) -> AveragedSpikes:
        if name != "spikes":
            raise UsageError(f"only spikes are averaged, and not {name}", "See to_stc for maps")
        if not self._averages:
            raise DataError(
                "no spikes were averaged",
                "Mark three or more in raw.annotations, or accept candidates; see also warnings",
            )
        if kind not in range(1, len(self._averages) + 1):
            raise UsageError(
                f"there is no kind {kind} of spike", f"Choose one from 1 to {len(self._averages)}"
            )
        average = self._averages[int(kind) - 1]
        if average.doubt:
            warn(f"Kind {kind} of the spikes is no finding. {average.doubt}")
        return average
