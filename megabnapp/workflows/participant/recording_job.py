"""Take one of a dataset's recordings through the core, and write what comes of it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import mne
import numpy as np
from msgspec import structs

from megabnapp import analyses
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.measurement import CorticalMaps, Measurement
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.columns import WIDE
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.steps import StepOutput
from megabnapp.errors import about
from megabnapp.findings.table import as_row
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.recordings import from_dataset
from megabnapp.preprocessing.channel_table import channel_table
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.pipeline import check_length, preprocess
from megabnapp.records import (
    Acquisition,
    CleaningQuality,
    FindingsRecord,
    MethodRecord,
    MovementTraces,
    NotesRecord,
    Provenance,
    Quality,
    SensorNames,
    Stretch,
    WarningsRecord,
    rounded,
)
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import spans
from megabnapp.step_options import PreprocessingOptions, ReadingOptions
from megabnapp.workflows.participant.person import Person

log = logging.getLogger("megabnapp")


@contextmanager
def open_job(
    person: Person, inputs: RecordingInputs, brain: ParcellatedAnatomy
) -> Iterator["RecordingJob"]:
    """Read and clean a recording, whose files stay open for as long as the block runs."""
    settings = person.settings
    remarks = Remarks()
    if settings.meg_derivatives and not inputs.supplied.inputs():
        remarks.warn("--meg-derivatives holds nothing for this recording.")
    override = person.override(inputs.original.stem)
    reading = ReadingOptions.of(settings, override)
    options = PreprocessingOptions.of(settings, override)
    needs = analyses.needs(settings)
    log.info(f"{inputs.original.stem}: opening")
    with ExitStack() as stack:
        with about(inputs.recording.path):
            check = partial(check_length, needs=needs)
            source = stack.enter_context(from_dataset(inputs, reading, remarks, check))
            Remarks(spoken=remarks.spoken).tell(inputs.original.stem)  # even if it is refused
            recording = preprocess(source, brain.anatomy, options, needs, remarks, brain.prepare)
        yield RecordingJob(person, inputs, brain, recording, replace(remarks, spoken=[]))


@dataclass(frozen=True)
class RecordingJob:
    """A cleaned recording, with whose it is, the files that it is from, and the `remarks` on it."""

    person: Person
    inputs: RecordingInputs
    brain: ParcellatedAnatomy
    recording: CleanedRecording
    remarks: Remarks
    done: dict[Key, Measurement] = field(default_factory=dict)

    def write_quality(self, folder: Path) -> StepOutput:
        """Write the coregistration and what the quality figures need; describe the recording."""
        recording = self.recording
        trans = self._path(folder, "trans.fif")
        with store.atomic(trans) as path:
            mne.write_trans(path, recording.placement.trans(), verbose="error")
        movement = recording.movement
        traces = store.write_record(
            self._path(folder, "traces.json"),
            recording.placement.traces,
            recording.cleaning.traces,
            MovementTraces(rounded(movement.distances_mm) if movement.facts else []),
            SensorNames(list(map(str, recording.sensors.names))),
            compact=True,
        )
        self.remarks.tell(self.inputs.original.stem)
        return StepOutput([trans, traces], description=self._quality)

    def measure(self, analysis: Analysis, atlas: str, folder: Path) -> StepOutput:
        """Run an analysis in the atlas of this name, and write its tables, maps and traces."""
        settings = self.person.settings
        stem = self.inputs.original.stem
        key = analysis.key(atlas)
        log.info(f"{stem}: {key}")
        with about(self.inputs.recording.path):
            measured = analysis.measure(self.recording, self.brain, atlas, settings, self.done)
        method = analysis.revised_method(settings) | self.recording.sensors.method
        method["cleaning"] = "supplied" if self.inputs.supplied.cleaned else "automatic"
        if key.name:
            method["atlas"] = self.brain.identity(atlas)
        remarks = measured.remarks
        records = [MethodRecord(method), *measured.records, WarningsRecord(remarks.warnings)]
        records.append(NotesRecord(remarks.notes))
        quality = self._quality
        source = Provenance(
            [quality.source], quality.simulated, quality.recording, quality.overrides
        )
        written = self._write_maps(folder, analysis.name, measured.maps) if measured.maps else []
        in_atlas = f"atlas-{atlas}_" if key.name else ""
        if measured.traces:
            path = self._path(folder, f"{in_atlas}desc-{analysis.name}_traces.json")
            written.append(store.write_record(path, measured.traces, compact=True))
        for ending, table in measured.tables.items():
            path = self._path(folder, f"{in_atlas}{ending}.tsv")
            digits = 7 if ending.endswith(tuple(WIDE)) else 10
            written += files.write_table(path, table, [source, *records], digits, analysis.columns)
        if measured.annotations is not None:
            written.append(self._path(folder, f"desc-{analysis.name}_annot.txt"))
            with store.atomic(written[-1]) as partial_file:
                measured.annotations.save(partial_file, verbose="error")
        remarks.tell(stem)
        rows = list(map(as_row, measured.findings))
        return StepOutput(written, [*records, FindingsRecord(rows, analysis.needs_rest)])

    def _path(self, folder: Path, ending: str) -> Path:
        return folder / f"{self.inputs.original.stem}_{ending}"

    def _write_maps(self, folder: Path, name: str, maps: CorticalMaps) -> list[Path]:
        """Write each map on fsaverage5's vertices, and the largest of them on the T1."""
        brain, anatomy = self.brain, self.brain.anatomy
        values = np.array(list(maps.layers.values()))
        written = [
            files.write_surface_maps(
                self._path(folder, f"hemi-{side}_space-fsaverage5_desc-{name}.shape.gii"),
                dict(zip(maps.layers, half, strict=True)),
                side,
            )
            for side, half in zip("LR", np.hsplit(values, 2), strict=True)
        ]
        highest = values.max(axis=0) * maps.kept
        image = brain.painted(highest.round(3).astype(np.float32)[brain.column_sources])
        path = self._path(folder, f"{anatomy.space('MNI305')}_desc-{name}_statmap.nii.gz"[1:])
        described = {"Description": maps.description, "Simulated": self._quality.simulated}
        written.append(files.write_volume(path, image, not anatomy.is_own))
        return [*written, store.write_record(files.sidecar_of(path), described)]

    @cached_property
    def _quality(self) -> Quality:
        inputs, recording = self.inputs, self.recording
        overrides = {
            name: value.name if isinstance(value, Path) else store.plain(value)
            for name, value in asdict(self.person.override(inputs.original.stem)).items()
            if value is not None
        }
        return Quality(
            entities=inputs.original.entities,
            source=inputs.recording.path.relative_to(inputs.recording.root).as_posix(),
            original=inputs.original.path.relative_to(inputs.original.root).as_posix(),
            simulated=paths.is_simulated(self.person.settings.bids_dir),
            recording=_acquisition(recording, inputs),
            coregistration=recording.placement.quality,
            cleaning=_with_far_seconds(recording),
            overrides=overrides,
            warnings=self.remarks.warnings,
            notes=self.remarks.notes,
            movement=recording.movement.facts,
            channels=channel_table(recording),
            found_seizures_end=recording.found_seizures_end,
            fingerprint=recording.source.fingerprint(),
        )


def _acquisition(recording: CleanedRecording, inputs: RecordingInputs) -> Acquisition:
    sensors = recording.sensors
    return Acquisition(
        vendor=sensors.vendor,
        seconds=len(recording.usable),
        sfreq=sensors.info["sfreq"],
        line_freq=recording.line_freq,
        line_freq_from=recording.source.line_freq_from,
        compensation_grade=sensors.compensation_grade,
        suppression=sensors.suppression,
        anatomy=recording.anatomy.kind,
        empty_room=inputs.room.path.name if inputs.room else None,
        empty_room_found=inputs.room_found,
        low_pass_seen_hz=recording.cleaning.edge_hz,
        montage=sensors.montage,
        clock=recording.source.clock,
    )


def _with_far_seconds(recording: CleanedRecording) -> CleaningQuality:
    cleaning = recording.cleaning.quality
    far = [Stretch(one.start, one.stop, "head position") for one in spans(recording.movement.far)]
    stretches = sorted([*cleaning.bad_stretches, *far], key=structs.astuple)
    return structs.replace(cleaning, bad_stretches=stretches)
