"""Write a prepared recording's quality, and what an analysis has measured in it."""

import logging
from dataclasses import asdict
from pathlib import Path

import mne
from msgspec import structs

from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.columns import WIDE, Meanings
from megabnapp.derivatives.steps import StepOutput
from megabnapp.preprocessing.cleaned import CleanedRecording, Measurement
from megabnapp.records import (
    Acquisition,
    CleaningQuality,
    Method,
    MethodRecord,
    MovementTraces,
    NotesRecord,
    Provenance,
    Quality,
    Stretch,
    WarningsRecord,
    rounded,
)
from megabnapp.remarks import NOTE
from megabnapp.sensors.signal import spans

log = logging.getLogger("megabnapp")


def output_path(folder: Path, prepared: CleanedRecording, ending: str) -> Path:
    """The recording's output with this ending."""
    return folder / f"{prepared.inputs.original.stem}_{ending}"


def write_quality(folder: Path, prepared: CleanedRecording) -> StepOutput:
    """Write the coregistration and what the quality figures need, and describe the recording."""
    trans = output_path(folder, prepared, "trans.fif")
    with store.atomic(trans) as partial:
        mne.write_trans(partial, prepared.placement.trans(), verbose="error")
    movement = prepared.movement
    traces = store.write_record(
        output_path(folder, prepared, "traces.json"),
        prepared.placement.traces,
        prepared.cleaned.traces,
        MovementTraces(rounded(movement.distances_mm) if movement.facts else []),
        compact=True,
    )
    stem = prepared.inputs.original.stem
    for note in prepared.remarks.notes:
        log.log(NOTE, f"{stem}: {note}")
    for warning in prepared.remarks.warnings:
        log.warning(f"{stem}: {warning}")
    return StepOutput([trans, traces], description=_quality(prepared))


def write_measurement(
    folder: Path,
    prepared: CleanedRecording,
    measurement: Measurement,
    atlas: str,
    method: Method,
    meanings: Meanings,
) -> StepOutput:
    """Write an analysis's tables. `atlas` is the one that they are in, or empty."""
    quality = _quality(prepared)
    method = method | {"cleaning": "supplied" if prepared.resolved.cleaned else "automatic"}
    if atlas:
        method["atlas"] = prepared.brain.identity(atlas)
    records = [MethodRecord(method), *measurement.records, WarningsRecord(measurement.warnings)]
    records.append(NotesRecord(measurement.notes))
    source = Provenance([quality.source], quality.simulated, quality.recording, quality.overrides)
    written = measurement.write_maps(folder)
    for ending, table in measurement.tables.items():
        path = output_path(
            folder, prepared, f"atlas-{atlas}_{ending}.tsv" if atlas else f"{ending}.tsv"
        )
        digits = 7 if ending.endswith(tuple(WIDE)) else 10
        written += files.write_table(path, table, [source, *records], digits, meanings)
    for note in measurement.notes:
        log.log(NOTE, f"{prepared.inputs.original.stem}: {note}")
    for warning in measurement.warnings:
        log.warning(f"{prepared.inputs.original.stem}: {warning}")
    return StepOutput(written, records)


def _quality(prepared: CleanedRecording) -> Quality:
    inputs = prepared.inputs
    sensors = prepared.loaded.sensors
    acquisition = Acquisition(
        vendor=sensors.vendor,
        seconds=len(prepared.cleaned.seconds.clean),
        sfreq=sensors.info["sfreq"],
        line_freq=prepared.resolved.line_freq,
        line_freq_from=prepared.resolved.line_freq_from,
        compensation_grade=sensors.compensation_grade,
        suppression=sensors.suppression,
        anatomy=prepared.brain.anatomy.kind,
        empty_room=inputs.room.path.name if inputs.room else None,
        empty_room_found=inputs.room_found,
        low_pass_seen_hz=prepared.cleaned.edge_hz,
        montage=sensors.montage,
    )
    overrides = {
        name: value.name if isinstance(value, Path) else list(value)
        for name, value in asdict(prepared.brain.person.override).items()
        if value is not None
    }
    return Quality(
        entities=inputs.original.entities,
        source=inputs.recording.path.relative_to(inputs.recording.root).as_posix(),
        original=inputs.original.path.relative_to(inputs.original.root).as_posix(),
        simulated=paths.is_simulated(prepared.settings.bids_dir),
        recording=acquisition,
        coregistration=prepared.placement.quality,
        cleaning=_with_far_seconds(prepared),
        overrides=overrides,
        warnings=prepared.remarks.warnings,
        notes=prepared.remarks.notes,
        movement=prepared.movement.facts,
    )


def _with_far_seconds(prepared: CleanedRecording) -> CleaningQuality:
    cleaning = prepared.cleaned.quality
    far = [Stretch(one.start, one.stop, "head position") for one in spans(prepared.movement.far)]
    stretches = sorted([*cleaning.bad_stretches, *far], key=structs.astuple)
    return structs.replace(cleaning, bad_stretches=stretches)
