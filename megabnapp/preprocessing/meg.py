"""MEG: gradient compensation, SSS and SSP, and spherical or single-layer head models."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import mne
import numpy as np

from megabnapp import threads
from megabnapp.anatomy.geometry import Mesh, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.channel_names import channel_key
from megabnapp.coregistration.fitting import check_in_helmet
from megabnapp.coregistration.placement import Placement, checked_fit, described
from megabnapp.errors import MissingInputError
from megabnapp.forward import spheres
from megabnapp.forward.bem import OneShell
from megabnapp.forward.candidates import CandidateSources, make_candidates
from megabnapp.forward.coils import Coils, compensation, make_coils
from megabnapp.preprocessing.cleaning.bad_sensors import find_bad_sensors
from megabnapp.preprocessing.cleaning.reference_sensors import (
    ReferenceCorrection,
    find_noisy_references,
)
from megabnapp.preprocessing.cleaning.thresholds import MEG
from megabnapp.preprocessing.sensors import BadChannels, HeadModel, Sensors
from megabnapp.recording import HeadMarks, Recording
from megabnapp.records import Method
from megabnapp.remarks import Remarks
from megabnapp.signals import operators
from megabnapp.signals.filtering import FilteredSignals, Reader
from megabnapp.signals.operators import Calibration
from megabnapp.signals.preview import Preview

CTF_GRADE = 3


class Meg(Sensors):
    """The primary sensors of a MEG system. `calibration` is a Neuromag site's pair of files."""

    modality = "meg"
    thresholds = MEG
    least_rank = operators.MIN_RANK
    _marks: HeadMarks

    def __init__(self, info: mne.Info, calibration: Calibration | None) -> None:
        self.info = info
        self.calibration = calibration
        self.picks = operators.sensor_picks(info)
        self.units = operators.nominal_noise(info)
        self.vendor = operators.vendor(info)
        self.compensation_grade = info.compensation_grade or 0
        self._corrections: list[ReferenceCorrection] = []
        self.applies_sss = bool(info.get("maxshield")) and not operators.sss_rank(info)
        self.suppression = "sss" if self.applies_sss else operators.suppression(info)

    @classmethod
    def of(cls, recording: Recording, remarks: Remarks) -> "Meg":
        """The sensors of a recording, at the best compensation that it still allows."""
        stored = recording.raw.info
        # References that were not cleaned would bring the heartbeat back into cleaned sensors.
        final = recording.cleaned or operators.is_projected(stored)
        info = compensated_info(stored, (stored.compensation_grade or 0) if final else None)
        meg = cls(info, recording.calibration)
        if stored["comps"] and final and meg.compensation_grade != CTF_GRADE:
            remarks.warn(
                "The sensors were cleaned or projected at compensation grade "
                f"{meg.compensation_grade}, so they cannot be brought to grade 3."
            )
        references = [name for name in recording.bad if "ref_meg" in info.get_channel_types(name)]
        if references and meg.compensation_grade:
            remarks.warn(
                f"Reference channels {', '.join(references)} are marked bad, but compensation "
                "needs them."
            )
        if meg.applies_sss and meg.calibration is None:
            raise MissingInputError(
                "was recorded with MaxShield, which distorts the field until SSS is applied",
                "Add the acq-calibration_meg.dat and acq-crosstalk_meg.fif files, or supply "
                "MaxFiltered data",
            )
        assert recording.head is not None
        meg._marks = recording.head
        if not final:
            meg._correct_references(recording)
        for one in meg._corrections:
            remarks.warn(
                f"The reference sensor {one.name} is noisy, which compensation would spread over "
                "all sensors. What the other references predict of it is used in its place."
            )
        return meg

    @classmethod
    def of_room(cls, room: Recording, grade: int) -> "Meg":
        """The sensors of an empty room, at its recording's compensation `grade`."""
        meg = cls(compensated_info(room.raw.info, grade), None)
        meg._correct_references(room)
        return meg

    @cached_property
    def coils(self) -> Coils:
        """The sensors as integration points."""
        return make_coils(self.info)

    @property
    def method(self) -> Method:
        return {"sensors": self.vendor} if self.vendor == operators.OPM else {}

    def coregister(self, anatomy: Anatomy, remarks: Remarks) -> Placement:
        device = np.array([self.info["chs"][pick]["loc"][:3] for pick in self.picks])
        sensors_mm = 1000 * transform(self.info["dev_head_t"]["trans"], device)
        fit, head = checked_fit(self._marks, anatomy, remarks)
        on_mri = transform(fit.head_to_mri_mm, sensors_mm)
        return described(fit, head, on_mri, check_in_helmet, anatomy, remarks)

    def reader(self, recording: Recording) -> Reader:
        scale = (1 / self.units[:, None]).astype(np.float32)
        stored = recording.raw.compensation_grade or 0
        references, weights = self._compensator(stored, self._corrections)
        weights = (weights * scale).astype(np.float32)
        picks = np.r_[self.picks, np.array(recording.ecg + recording.eog, int), references]
        n_sensors = len(self.picks)
        n_rows = len(picks) - len(references)
        step = round(2 * self.info["sfreq"])

        def read(start: int, stop: int) -> np.ndarray:
            data = np.empty((len(picks), stop - start), np.float32)

            def fill(first: int) -> None:
                block = data[:, first - start : first - start + step]
                with np.errstate(over="ignore", invalid="ignore"):
                    block[:] = recording.read(picks, first, first + block.shape[1])
                    sensors = block[:n_sensors]
                    sensors *= scale
                    if len(references):  # a flat sensor stays flat, so that it is found
                        alive = (sensors[:, :1] != sensors[:, ::16]).any(axis=1, keepdims=True)
                        sensors += (weights * alive) @ block[n_rows:]

            threads.each(fill, range(start, stop, step))
            return data[:n_rows]

        return read

    def screen(
        self, filtered: FilteredSignals, known: dict[int, str], remarks: Remarks, *, search: bool
    ) -> BadChannels:
        return find_bad_sensors(filtered, self.types, known, MEG, search=search)

    def suppressor(self, bad: list[str]) -> tuple[np.ndarray, int]:
        if self.applies_sss:
            return operators.signal_space_separation(self.info, bad, self.calibration)
        good = np.array([name not in bad for name in self.names])
        projector, lost = operators.projector(self.info, good)
        rank = min(operators.sss_rank(self.info) or len(good), int(good.sum()))
        return projector @ np.eye(len(good))[good], rank - lost

    def head_model(self, kind: str, inner_skull: Mesh) -> HeadModel:
        if kind == "bem":
            return OneShell(self.coils, inner_skull)
        fit = spheres.single_sphere if kind == "sphere" else spheres.overlapping_spheres
        return fit(self.coils, inner_skull)

    def candidates(self, inner_skull: Mesh, eyes: np.ndarray) -> CandidateSources:
        found = make_candidates(self.coils, inner_skull, eyes, self.units)
        references, weights = self._compensator(0)
        names = [channel_key(self.info["ch_names"][index]) for index in references]
        return replace(found, references=dict(zip(names, weights.T, strict=True)))

    def _correct_references(self, recording: Recording) -> None:
        """Correct noisy reference sensors: if a user lists the bad channels, only those listed."""
        references, weights = self._compensator(0)
        if not len(references):
            return
        read = self.reader(recording)

        def with_references(start: int, stop: int) -> np.ndarray:
            sensors = read(start, stop)[: len(self.picks)]
            return np.vstack([sensors, recording.read(references, start, stop)])

        preview = Preview.of(with_references, self.info["sfreq"], recording.marked)
        names = [channel_key(self.info["ch_names"][index]) for index in references]
        found = find_noisy_references(preview, weights / self.units[:, None], names)
        marked = set(map(channel_key, recording.bad))
        self._corrections = [one for one in found if one.name in marked or not recording.chosen_bad]
        self.subtracted = tuple(one.shown for one in self._corrections)

    def _compensator(
        self, stored: int, corrections: Sequence[ReferenceCorrection] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """The references that lead from the stored grade to ours, and each sensor's weights."""
        matrix = np.zeros((len(self.picks), self.info["nchan"]))
        if stored != self.compensation_grade:
            matrix = compensation(self.info, stored, self.compensation_grade)[self.picks]
            matrix[:, self.picks] = 0
        for one in corrections:
            matrix[:, self._compensator(0)[0]] += one.correction * self.units[:, None]
        references = np.flatnonzero(matrix.any(axis=0))
        return references, matrix[:, references]


def compensated_info(info: mne.Info, grade: int | None = None) -> mne.Info:
    """The header at `grade`; by default at CTF's third-order gradient wherever that can be had."""
    picks = operators.sensor_picks(info)
    operators.check_whole_head(info)
    stored = info.compensation_grade or 0
    if grade is None:
        tables = [comp["data"] for comp in info["comps"] if comp["kind"] == CTF_GRADE]
        possible = tables and set(tables[0]["col_names"]) <= set(info["ch_names"])
        grade = CTF_GRADE if possible else stored
    if grade == stored:
        return info
    compensation(info, stored, grade)  # refuses if the references are gone
    # MNE refuses to change the grade once any projector is applied, even one over EEG alone.
    info = info.copy()
    for pick in picks:
        channel = info["chs"][pick]
        channel["coil_type"] = int(channel["coil_type"]) % 2**16 + grade * 2**16
    return info
