"""Scalp EEG: the average reference, and a three-layer BEM."""

import hashlib
from dataclasses import replace

import mne
import numpy as np
from scipy import sparse

from megabnapp import mne_private, threads
from megabnapp.anatomy.geometry import Mesh, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.channel_names import TEN_TWENTY, standard_places
from megabnapp.coregistration.electrodes import fit_electrodes, shells_of
from megabnapp.coregistration.placement import Placement
from megabnapp.forward.candidates import CandidateSources, scalp_candidates
from megabnapp.forward.shells import Shells
from megabnapp.preprocessing.cleaning.bad_electrodes import find_bad_electrodes
from megabnapp.preprocessing.cleaning.neighbours import check_neighbours
from megabnapp.preprocessing.cleaning.thresholds import EEG
from megabnapp.preprocessing.sensors import BadChannels, HeadModel, Sensors
from megabnapp.recording import Recording
from megabnapp.records import Method, MontageQuality
from megabnapp.remarks import Remarks
from megabnapp.signals.filtering import FilteredSignals, Reader
from megabnapp.signals.likeness import against_average, joining
from megabnapp.signals.robust import median
from megabnapp.step_options import PreprocessingOptions

MICROVOLT = 1e-6
SAMPLES_AT_ONCE = 50_000  # so that they stay in the processor's cache
STANDS_FOR_MM = 25.0  # how near an electrode must be to a 10-20 place to be drawn as it


class Eeg(Sensors):
    """The scalp electrodes of a recording. `coregister` gives them a head model."""

    modality = "eeg"
    thresholds = EEG
    vendor = "EEG"
    suppression = "none"
    compensation_grade = 0
    least_rank = 10
    _shells: Shells
    _on_scalp: np.ndarray  # in the shells' frame
    _to_shells: np.ndarray  # from the head frame

    def __init__(self, recording: Recording, options: PreprocessingOptions) -> None:
        assert recording.cap is not None
        self._cap = recording.cap
        self._recording = recording
        self._skull_conductivity = options.skull_conductivity
        self.electrodes = electrodes = self._cap.electrodes
        header = recording.raw.info
        self.info = mne.create_info([one.name for one in electrodes], header["sfreq"], "eeg")
        # Headers are often wrong, so the filter at 1 Hz is applied even if one claims to have it.
        highpass = header["highpass"] if header["highpass"] > 1 else 0.0
        mne_private.set_locked(self.info, highpass=highpass)
        self.picks = np.arange(len(electrodes))
        self.units = np.full(len(electrodes), MICROVOLT)

    @property
    def montage(self) -> MontageQuality:
        sites = {one.name: one.standard or one.name for one in self.electrodes}
        digest = hashlib.sha256(" ".join(sorted(sites.values())).encode()).hexdigest()[:4]
        name = f"{len(sites)} electrodes, set {digest}"
        return MontageQuality(name, sites, self._cap.places.origin)

    @property
    def ten_twenty(self) -> dict[str, int]:
        assert self.electrodes_mni_mm is not None
        sites = list(self.montage.sites.values())
        rows = {}
        for name in TEN_TWENTY.split():
            apart = np.linalg.norm(self.electrodes_mni_mm - standard_places()[name], axis=1)
            if name in sites or apart.min() < STANDS_FOR_MM:
                rows[name] = sites.index(name) if name in sites else int(apart.argmin())
        return rows or dict(zip(self.names[:20], range(20), strict=False))

    @property
    def method(self) -> Method:
        n_pieces = len(set(self._cap.pieces))
        return {"montage": f"bipolar, in {n_pieces} pieces"} if n_pieces > 1 else {}

    def coregister(self, anatomy: Anatomy, remarks: Remarks) -> Placement:
        self._shells = shells_of(anatomy, self._skull_conductivity)
        placement, self._on_scalp = fit_electrodes(
            self._cap.places, self._recording.head, self._shells, anatomy, remarks
        )
        unscaled = np.diag([*(1e-3 / placement.fit.scale), 1])
        self._to_shells = unscaled @ placement.fit.head_to_mri_mm @ np.diag([1e3, 1e3, 1e3, 1])
        to_mni = np.linalg.inv(anatomy.mni305_to_surface)
        self.electrodes_mni_mm = transform(to_mni, 1000 * self._on_scalp)
        return placement

    def reader(self, recording: Recording) -> Reader:
        weights = self._cap.weights(len(recording.channels)) / MICROVOLT
        stored = np.flatnonzero(weights.any(axis=0))
        picks = np.r_[stored, np.array(recording.ecg + recording.eog, int)]
        sums = sparse.csr_array(weights[:, stored])  # so that a corrupt channel stays in its own
        microvolts = np.abs(weights[:, stored]).max(axis=0)
        is_reference = np.array([one.is_reference for one in self.electrodes])
        pieces = self._cap.pieces
        join = joining(self._cap.places.points_mm, pieces) if pieces.any() else None
        step = SAMPLES_AT_ONCE // len(pieces) | 1  # an odd length is quicker to transpose

        def read(start: int, stop: int) -> np.ndarray:
            block = recording.read(picks, start, stop)
            data = np.empty((len(pieces) + len(picks) - len(stored), stop - start), np.float32)
            with np.errstate(invalid="ignore", over="ignore"):
                is_dead = _are_dead(block[: len(stored)], microvolts)
                data[len(pieces) :] = block[len(stored) :]
            alive = (abs(sums) @ is_dead == 0) | is_reference
            origin = sums @ block[: len(stored), :1]
            origin[~np.isfinite(origin)] = 0

            def fill(first: int) -> None:
                own = slice(first, first + step)
                with np.errstate(invalid="ignore", over="ignore"):
                    part = sums @ block[: len(stored), own]
                    part -= origin
                    if join is not None:
                        part += (join - np.eye(len(join))) @ np.nan_to_num(part)
                    # Against the median, the screening is independent of the recorded reference.
                    living = (part if alive.all() else part[alive]).astype(np.float32)
                    living[np.isnan(living)] = 0
                    level = median(living.T) if alive.any() else 0
                    np.subtract(part, level, out=data[: len(pieces), own], casting="unsafe")
                    data[np.flatnonzero(~alive), own] *= 0

            threads.each(fill, range(0, stop - start, step))
            return data

        return read

    def screen(
        self, filtered: FilteredSignals, known: dict[int, str], remarks: Remarks, *, search: bool
    ) -> BadChannels:
        places, pieces = self._cap.places.points_mm, self._cap.pieces
        follow = not self._recording.chosen_bad
        found = find_bad_electrodes(filtered, places, pieces, known, search=search, follow=follow)
        swapped = check_neighbours(filtered, self._cap, list(found.bad), remarks)
        return found if self._recording.chosen_bad else replace(found, bad=found.bad | swapped)

    def suppressor(self, bad: list[str]) -> tuple[np.ndarray, int]:
        is_good = ~np.isin(self.names, bad)
        pieces = self._cap.pieces[is_good]
        rank = len(pieces) - len(set(pieces))
        return against_average(pieces) @ np.eye(len(is_good))[is_good], rank

    def head_model(self, kind: str, inner_skull: Mesh) -> HeadModel:
        return self._potentials

    def candidates(self, inner_skull: Mesh, eyes: np.ndarray) -> CandidateSources:
        electrodes = transform(np.linalg.inv(self._to_shells), self._on_scalp)
        found = scalp_candidates(self._potentials, electrodes, inner_skull, eyes)
        return replace(found, electrodes=tuple(self.montage.sites.values()))

    def _potentials(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        places = transform(self._to_shells, positions)
        return self._shells.potentials(self._on_scalp, places, moments @ self._to_shells[:3, :3].T)


def _are_dead(block: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The flat channels. After re-referencing they would show the reference, and not look flat."""
    thinned = block[:, :: 1 + block.shape[1] // 2000]
    sizes = np.nan_to_num(median(np.abs(np.diff(thinned))) * scales, nan=np.inf)
    return (sizes < EEG.flat_below * np.median(sizes)) | (block == block[:, :1]).all(axis=1)
