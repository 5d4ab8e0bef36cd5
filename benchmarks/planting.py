"""What the validations share: heads to plant foci in, and the core's steps on a Raw in memory."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel

from megabnapp.analyses import abnormality, focus
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.focus.focus_files import PersonMap
from megabnapp.analyses.focus.measure import peak_table, peak_zones, scan_cortex
from megabnapp.analyses.measurement import Measurement
from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import DEFAULT_ATLAS
from megabnapp.anatomy.boundaries import depth_inside, envelope
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import fit_rigid, transform
from megabnapp.anatomy.head import Anatomy, Template
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.inverse.search_grid import grid
from megabnapp.io.recordings import from_raw
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.pipeline import preprocess
from megabnapp.recording import HeadTrack
from megabnapp.remarks import Remarks
from megabnapp.settings import Override, Settings
from megabnapp.signals.bands import BANDS
from megabnapp.signals.operators import sensor_picks
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import Head
from megabnapp.simulation.physiology import Traits, resting
from megabnapp.step_options import PreprocessingOptions, ReadingOptions

ATLAS = bundled(DEFAULT_ATLAS)
TEMPLATE = Template()


class SolvedHead(Head):
    """A head whose fields are all computed at once, as many foci are planted in it."""

    def field(self, sources: np.ndarray) -> np.ndarray:
        if "all" not in self._fields:
            self._fields["all"] = super().field(np.arange(len(self.sources.positions_mm)))
        return self._fields["all"][:, sources]

    @property
    def mni_mm(self) -> np.ndarray:
        return transform(np.linalg.inv(self.mni305_to_surface), self.sources.positions_mm)

    def places(self, kind: str) -> np.ndarray:
        """The cortical sources that are ``lateral``, ``medial`` or ``deep``."""
        lateral = np.abs(self.mni_mm[self.background, 0]) > 20
        depth = depth_inside(self.inner_skull, self.sources.positions_mm[self.background])
        return self.background[{"lateral": lateral, "medial": ~lateral, "deep": depth > 30}[kind]]

    @cached_property
    def anatomy(self) -> FreeSurfer:
        """This head as FreeSurfer would give it, so that the analysis has to estimate the skull."""
        scratch = self.__dict__["_scratch"] = tempfile.TemporaryDirectory()  # lasts with the head
        self.write_freesurfer(Path(scratch.name))
        return FreeSurfer(Path(scratch.name))

    def marked_trans(self, rng: np.random.Generator, error_mm: float = 1.5) -> mne.Transform:
        """From the head to the MRI, by landmarks that are marked `error_mm` off per axis."""
        marked_mm = self.fiducials_mm + rng.normal(0, error_mm, (3, 3))
        matrix = fit_rigid(transform(self.to_head, self.fiducials_mm), marked_mm / 1000)
        return mne.Transform("head", "mri", matrix)


def solved(head: Head) -> SolvedHead:
    return SolvedHead(head.info, head.cortex, head.inner_skull, head.mni305_to_surface)


def real_recording(data: Path) -> tuple[mne.io.BaseRaw, SolvedHead]:
    """The recording, and the template's cortex in that person's skull at their true position.

    Its fields are from a boundary element model of the true skull, which the analysis lacks.
    """
    path = next(data.glob("real-bids/sub-neuromag/meg/*_meg.fif"))
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    raw.info["line_freq"] = 60
    anatomy = FreeSurfer(data / "freesurfer" / "sample")
    to_surface = anatomy.mni305_to_surface
    cortex = tuple(hemisphere.moved(to_surface) for hemisphere in template.cortex())
    points = [anatomy.inner_skull.vertices, *(hemisphere.pial_mm for hemisphere in cortex)]
    info = mne.pick_info(raw.info, sensor_picks(raw.info))
    info["bads"] = []
    head = SolvedHead(info, cortex, envelope(np.vstack(points), 1), to_surface)
    to_mri = mne.read_trans(anatomy.folder / "sample-trans.fif", verbose="error")["trans"]
    head.__dict__["to_head"] = np.linalg.inv(to_mri) @ np.diag([1e-3, 1e-3, 1e-3, 1])
    marks = np.array([point["r"] for point in raw.info["dig"][:3]])
    head.__dict__["fiducials_mm"] = transform(np.linalg.inv(head.to_head), marks)
    return raw, head


def simulated_raw(
    head: Head, planted: Focus | None, seconds: int, rng: np.random.Generator, traits: Traits
) -> mne.io.BaseRaw:
    """The recording that `simulate_person` would write, from the same random numbers."""
    n_times = round(seconds * head.info["sfreq"])
    heart, ecg = artefacts.heartbeat(head.info, n_times, rng)
    eyes, eog = artefacts.blinks(head.info, n_times, rng)
    readings = resting(head, n_times, rng, traits) + heart + eyes
    readings += artefacts.mains(head.info, n_times, 50, rng)
    if planted:
        readings += planted.readings(head, n_times, rng)
    auxiliary = {"ecg": ecg, "eog": eog} if rng.random() < 0.5 else {}
    return bids.make_raw(head, readings, rng, **auxiliary)


def with_added(raw: mne.io.BaseRaw, added: np.ndarray | float = 0) -> mne.io.BaseRaw:
    """A copy without annotations, with `added` at its MEG sensors."""
    data = raw.get_data()
    data[sensor_picks(raw.info)] += added
    return mne.io.RawArray(data, raw.info, verbose="error")


def prepared_from(
    raw: mne.io.BaseRaw,
    anatomy: Anatomy = TEMPLATE,
    *,
    trans: mne.Transform | None = None,
    track: HeadTrack | None = None,
    remarks: Remarks | None = None,
    **flags: object,
) -> CleanedRecording:
    """Coregister and clean a recording, with these fields of `Settings`.

    A header without a mains frequency is given 50 Hz. As a flag it would be spared the check
    against the data.
    """
    settings = Settings(Path(), Path(), "participant", **flags)
    remarks = remarks or Remarks()
    raw.info["line_freq"] = raw.info["line_freq"] or 50
    with mne.use_log_level("error"):
        source = from_raw(raw, ReadingOptions.of(settings, Override()), remarks, trans)
        if track:
            source = replace(source, track=lambda *_: track)
        options = PreprocessingOptions.of(settings, Override())
        return preprocess(source, anatomy, options, [focus.ANALYSIS.need(settings)], remarks)


def measured(analysis: Analysis, prepared: CleanedRecording, **flags: object) -> Measurement:
    """What an analysis gives in the default atlas, with these fields of `Settings`."""
    settings = Settings(Path(), Path(), "participant", max_frequency=prepared.top_hz, **flags)
    brain = ParcellatedAnatomy(prepared.anatomy, analysis.atlases(settings))
    return analysis.measure(prepared, brain, DEFAULT_ATLAS, settings, {})


def band_shares(prepared: CleanedRecording, **flags: object) -> np.ndarray:
    """The shares (n_epochs * n_regions, n_bands)."""
    table = measured(abnormality.ANALYSIS, prepared, **flags).tables["bandpower"]
    return table[list(BANDS)].to_numpy()


def scanned(prepared: CleanedRecording) -> tuple[PersonMap, pd.DataFrame]:
    """The scan's map and its table of peaks."""
    found = scan_cortex(prepared, Remarks())
    table = peak_table(prepared, found, ATLAS, peak_zones(prepared, found))
    allowed = grid().away_from(
        found.scores.contrast.max(axis=0), [peak.source for peak in found.peaks if peak.is_outside]
    )
    return PersonMap(found.scores.contrast, allowed), table


def table_of(jobs: Iterable) -> pd.DataFrame:
    """Run joblib's delayed jobs on every core. Each gives a row, or a list of them."""
    found = Parallel(-1)(jobs)
    return pd.DataFrame([row for one in found for row in (one if isinstance(one, list) else [one])])
