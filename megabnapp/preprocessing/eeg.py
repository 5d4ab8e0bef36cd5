"""Scalp EEG as a kind of sensor: the average reference, and a head of three shells."""

import hashlib
from copy import copy
from dataclasses import replace

import mne
import numpy as np

from megabnapp import mne_private
from megabnapp.anatomy.geometry import Mesh, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.cleaning.bad_electrodes import find_bad_electrodes
from megabnapp.cleaning.thresholds import EEG
from megabnapp.coregistration.electrodes import fit_electrodes, shells_of
from megabnapp.coregistration.placement import Placement
from megabnapp.options import PreprocessingOptions
from megabnapp.recording import Cap, HeadMarks, Recording
from megabnapp.records import MontageQuality
from megabnapp.remarks import Remarks
from megabnapp.sensors.base import BadChannels, HeadModel, Sensors
from megabnapp.sensors.filtering import FilteredSignals, Reader
from megabnapp.sources.candidates import CandidateSources, scalp_candidates
from megabnapp.sources.shells import Shells

MICROVOLT = 1e-6


class Eeg(Sensors):
    """The scalp electrodes of a recording. They have a head model once they are `placed`."""

    modality = "eeg"
    thresholds = EEG
    vendor = "EEG"
    suppression = "none"
    compensation_grade = 0
    least_rank = 10
    _marks: HeadMarks | None
    _shells: Shells
    _on_scalp: np.ndarray  # in the shells' frame
    _to_shells: np.ndarray  # from the head frame

    def __init__(self, header: mne.Info, cap: Cap, skull: float) -> None:
        self.electrodes = electrodes = cap.electrodes
        self.info = mne.create_info([one.name for one in electrodes], header["sfreq"], "eeg")
        # An edge that the header claims is applied all the same.
        mne_private.set_locked(self.info, highpass=header["highpass"] * (header["highpass"] > 1))
        self.picks = np.arange(len(electrodes))
        self.units = np.full(len(electrodes), MICROVOLT)
        self._places = cap.places
        self._factors = cap.to_volts
        self._skull_conductivity = skull

    @classmethod
    def of(cls, recording: Recording, options: PreprocessingOptions, remarks: Remarks) -> "Eeg":
        assert recording.cap is not None
        eeg = cls(recording.raw.info, recording.cap, options.skull_conductivity)
        eeg._marks = recording.head
        return eeg

    @property
    def montage(self) -> MontageQuality:
        sites = {one.name: one.standard or one.name for one in self.electrodes}
        digest = hashlib.sha256(" ".join(sorted(sites.values())).encode()).hexdigest()[:4]
        return MontageQuality(f"{len(sites)} electrodes, set {digest}", sites, self._places.origin)

    def placed(self, anatomy: Anatomy, remarks: Remarks) -> tuple["Eeg", Placement]:
        eeg = copy(self)
        eeg._shells = shells_of(anatomy, self._skull_conductivity)
        placement, eeg._on_scalp = fit_electrodes(
            self._places, self._marks, eeg._shells, anatomy, remarks
        )
        unscaled = np.diag([*(1e-3 / placement.fit.scale), 1])
        eeg._to_shells = unscaled @ placement.fit.head_to_mri_mm @ np.diag([1e3, 1e3, 1e3, 1])
        to_mni = np.linalg.inv(anatomy.mni305_to_surface)
        eeg.electrodes_mni_mm = transform(to_mni, 1000 * eeg._on_scalp)
        return eeg, placement

    def reader(self, recording: Recording) -> Reader:
        rows = [row for row, one in enumerate(self.electrodes) if one.index is not None]
        picks = np.array(
            [self.electrodes[row].index for row in rows] + recording.ecg + recording.eog
        )
        is_reference = np.array([one.is_reference for one in self.electrodes])
        n = len(self.electrodes)

        def read(start: int, stop: int) -> np.ndarray:
            stored = recording.read(picks, start, stop)
            data = np.zeros((n + len(picks) - len(rows), stop - start))
            data[rows] = stored[: len(rows)] * self._factors[:, None] / MICROVOLT
            data[n:] = stored[len(rows) :]
            # Against the median, the screening sees any reference alike. A flat channel stays flat.
            alive = (data[:n] != data[:n, :1]).any(axis=1) | is_reference
            with np.errstate(invalid="ignore", over="ignore"):
                data[:n] -= np.nan_to_num(data[:n, :1])
                data[:n][alive] -= (
                    np.median(np.nan_to_num(data[:n][alive]), axis=0) if alive.any() else 0
                )
                return data.astype(np.float32)

        return read

    def screen(
        self, filtered: FilteredSignals, known: dict[int, str], *, search: bool
    ) -> BadChannels:
        return find_bad_electrodes(filtered, self._places.points_mm, known, EEG, search=search)

    def suppressor(self, bad: list[str]) -> tuple[np.ndarray, int]:
        good = np.eye(len(self.names))[[name not in bad for name in self.names]]
        return good - good.mean(axis=0), len(good) - 1

    def head_model(self, kind: str, inner_skull: Mesh) -> HeadModel:
        return self._potentials

    def candidates(self, inner_skull: Mesh, eyes: np.ndarray) -> CandidateSources:
        electrodes = transform(np.linalg.inv(self._to_shells), self._on_scalp)
        found = scalp_candidates(self._potentials, electrodes, inner_skull, eyes)
        return replace(found, electrodes=tuple(self.montage.sites.values()))

    def _potentials(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        places = transform(self._to_shells, positions)
        return self._shells.potentials(self._on_scalp, places, moments @ self._to_shells[:3, :3].T)
