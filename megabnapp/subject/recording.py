"""One recording, from its files to its tables. It reads top to bottom like a methods section."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megabnapp.anatomy.geometry import transform
from megabnapp.dataset import sidecars
from megabnapp.dataset.readers import open_raw
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import DataError, about
from megabnapp.features.bands import PASS_BANDS_HZ
from megabnapp.features.localization import EPOCH_SECONDS
from megabnapp.remarks import NOTE, Remarks
from megabnapp.sensors import operators
from megabnapp.sensors.filtering import PASS_BAND_HZ, check_bandwidth
from megabnapp.sources.candidates import EYES_MNI_MM
from megabnapp.sources.coils import make_coils
from megabnapp.subject import cleaning, reading
from megabnapp.subject.brain import Brain
from megabnapp.subject.cortical import CorticalModel
from megabnapp.subject.localizing import localize
from megabnapp.subject.placement import place_head
from megabnapp.subject.plan import Inputs, Person
from megabnapp.subject.prepared import Prepared, Result

METHOD_REVISION = 1  # raised when a release changes values, so that old and new are never mixed

log = logging.getLogger("megabnapp")


def analyse(
    person: Person,
    inputs: Inputs,
    brain: Brain,
    manifest: Manifest,
    base: str,
    todo: dict[str, str],
) -> None:
    """Compute and record each ``analysis/atlas`` of `todo`, which gives their fingerprints."""
    remarks = Remarks()
    keys = [tuple(key.split("/")) for key in todo]
    analyses = {analysis for analysis, _ in keys}
    with about(inputs.recording.path):
        prepared, origin = prepare(person, inputs, brain, analyses, remarks)
        model = CorticalModel(prepared, brain.sources) if analyses - {"localization"} else None
        results = []
        for analysis, atlas in keys:
            log.info(f"{inputs.original.stem}: {analysis} in {atlas}")
            if model is None or analysis == "localization":
                results.append(localize(prepared, brain.anatomy, brain.aal, inputs.calibration))
            else:
                results.append(
                    (model.hubs if analysis == "hubs" else model.band_power)(brain.atlas(atlas))
                )

    remarks.include(brain.anatomy.remarks)
    _record_recording(person, inputs, prepared, origin, manifest, base, remarks)
    for (analysis, atlas), result in zip(keys, results, strict=True):
        method = person.settings.method(analysis) | {
            "cleaning": "supplied" if inputs.supplied.cleaned else "automatic",
            "atlas": brain.identity(atlas),
            "method_revision": METHOD_REVISION,
        }
        _record_result(
            inputs, manifest, f"{analysis}/{atlas}", todo[f"{analysis}/{atlas}"], method, result
        )
    manifest.save()
    for note in remarks.notes:
        log.log(NOTE, f"{inputs.original.stem}: {note}")
    for warning in dict.fromkeys(
        [*remarks.warnings, *(text for result in results for text in result.warnings)]
    ):
        log.warning(f"{inputs.original.stem}: {warning}")


def prepare(
    person: Person, inputs: Inputs, brain: Brain, analyses: set[str], remarks: Remarks
) -> tuple[Prepared, str]:
    """Read, coregister and clean; also tell where the mains frequency came from."""
    settings, override = person.settings, person.settings.override(person.label)
    original, supplied = inputs.original, inputs.supplied
    if settings.meg_derivatives and not supplied.inputs():
        remarks.warn("--meg-derivatives holds nothing for this recording.")
    with open_raw(inputs.recording, remarks) as raw:
        _check_length(person, raw, analyses)
        # References that were not cleaned would bring the heartbeat back into cleaned sensors.
        final = supplied.cleaned or operators.is_projected(raw.info)
        info = reading.compensated_info(raw, (raw.compensation_grade or 0) if final else None)
        if raw.info["comps"] and final and info.compensation_grade != reading.CTF_GRADE:
            remarks.warn(
                f"The sensors were cleaned or projected at compensation grade "
                f"{info.compensation_grade or 0}, so they cannot be brought to grade 3."
            )
        for analysis in sorted(analyses):
            check_bandwidth(info, PASS_BANDS_HZ[analysis])
        line_freq, origin = sidecars.mains(original, info, settings.line_freq)
        cleaning.needs_sss(info, inputs.calibration)

        log.info(f"{original.stem}: coregistering")
        placement = place_head(inputs, info, brain.anatomy, remarks)
        eyes = placement.to_head(transform(brain.anatomy.rough_mni305_to_surface, EYES_MNI_MM))
        geometry = cleaning.Geometry(
            make_coils(info), placement.surface(brain.anatomy.inner_skull), eyes
        )

        log.info(f"{original.stem}: reading and filtering")
        bad = reading.marked_bad(original, info, remarks)
        reviewed = False
        if supplied.bads:
            listed = reading.named_channels(
                sidecars.listed_bad(supplied.bads), info, supplied.bads.name
            )
            reviewed = sidecars.was_reviewed(supplied.bads, bad)
            bad |= dict.fromkeys(listed, "supplied")
        bad |= dict.fromkeys(
            reading.named_channels(override.bad_channels or (), info, "the config"),
            "chosen in the config",
        )
        if references := [
            name
            for name in bad
            if info.compensation_grade and "ref_meg" in info.get_channel_types(name)
        ]:
            remarks.warn(
                f"Reference channels {', '.join(references)} are marked bad, but compensation "
                "needs them."
            )
        bands = [PASS_BAND_HZ] + (
            [PASS_BANDS_HZ["localization"]] if "localization" in analyses else []
        )
        search = override.bad_channels is None and not reviewed
        loaded = reading.load(
            original, inputs.recording, raw, info, bands, line_freq, bad, remarks, search=search
        )

    room, bad = None, loaded.bad
    if inputs.room:
        with about(inputs.room.path), open_raw(inputs.room) as raw:
            empty = reading.compensated_info(raw, info.compensation_grade or 0)
            check_bandwidth(empty, PASS_BANDS_HZ["abnormality"])
            known = reading.marked_bad(inputs.room, empty, remarks)
            room = reading.load(
                inputs.room,
                inputs.room,
                raw,
                empty,
                bands[:1],
                line_freq,
                known,
                remarks,
                search=override.bad_channels is None,
            )
        broken = set(map(sidecars.channel_key, room.bad))
        bad = {
            name: "bad in the empty room"
            for name in loaded.sensors
            if sidecars.channel_key(name) in broken
        } | bad

    log.info(f"{original.stem}: cleaning")
    components = () if supplied.cleaned and override.components is None else override.components
    cleaned = cleaning.clean(loaded, bad, geometry, inputs.calibration, components=components)
    cleaning.check_mains(cleaned, line_freq, origin, remarks)
    noise = cleaning.room_covariance(room, loaded, cleaned, inputs.calibration) if room else None
    remarks.warnings += cleaning.doubts(cleaned)
    return Prepared(
        settings, override, loaded, placement, geometry, cleaned, noise, line_freq
    ), origin


def _check_length(person: Person, raw: mne.io.BaseRaw, analyses: set[str]) -> None:
    seconds = raw.n_times / raw.info["sfreq"]
    needed = max(
        EPOCH_SECONDS if name == "localization" else person.settings.epochs(name)[0]
        for name in analyses
    )
    least = cleaning.ICA_SECONDS[0]
    if seconds + 0.5 / raw.info["sfreq"] < max(needed, least):
        raise DataError(
            f"is {seconds:.1f} s long, but an epoch needs {needed:.3g} s"
            + (f" and cleaning {least} s" if seconds < least else ""),
            "Supply a longer recording"
            + (
                ""
                if seconds < least
                else f", or lower --epoch-length to {int(seconds)} or less for the whole cohort"
            ),
        )


def _record_recording(
    person: Person,
    inputs: Inputs,
    prepared: Prepared,
    origin: str,
    manifest: Manifest,
    base: str,
    remarks: Remarks,
) -> None:
    info, stem = prepared.loaded.info, inputs.original.stem
    trans, traces = (
        manifest.path.with_name(f"{stem}_{ending}") for ending in ("trans.fif", "traces.json")
    )
    with store.atomic(trans) as partial:
        mne.write_trans(partial, prepared.placement.trans(), verbose="error")
    drawn = _rounded(prepared.placement.drawing | prepared.cleaned.drawing)
    store.write_text(
        traces, json.dumps({"FormatVersion": store.FORMAT_VERSION} | drawn, separators=(",", ":"))
    )
    decided = {
        name: value for name, value in asdict(prepared.override).items() if value is not None
    }
    manifest.record = {
        "Entities": inputs.original.entities,
        "Source": _source(inputs.recording.path, inputs.recording.root),
        "Original": _source(inputs.original.path, inputs.original.root),
        "Simulated": paths.is_simulated(person.settings.bids_dir),
        "Recording": {
            "vendor": operators.vendor(info),
            "seconds": len(prepared.cleaned.clean),
            "sfreq": info["sfreq"],
            "line_freq": prepared.line_freq,
            "line_freq_from": origin,
            "compensation_grade": info.compensation_grade or 0,
            "suppression": "sss"
            if cleaning.needs_sss(info, inputs.calibration)
            else operators.suppression(info),
            "anatomy": "template" if person.settings.template_anatomy else "own",
            "empty_room": inputs.room and inputs.room.path.name,
            "empty_room_found": inputs.room_found,
        },
        "Coregistration": prepared.placement.quality,
        "Cleaning": prepared.cleaned.quality,
        "Overrides": {
            name: value.name if isinstance(value, Path) else value
            for name, value in decided.items()
        },
        "Warnings": remarks.warnings,
        "Notes": remarks.notes,
    }
    manifest.add("recording", base, [trans, traces])


def _record_result(
    inputs: Inputs,
    manifest: Manifest,
    key: str,
    digest: str,
    method: dict[str, Any],
    result: Result,
) -> None:
    record = manifest.record
    facts = {"Settings": method, **result.facts, "Warnings": result.warnings}
    shared = {
        "Sources": [record["Source"]],
        **{name: record[name] for name in ("Simulated", "Recording", "Overrides")},
    }
    written = []
    for ending, table in result.tables.items():
        path = manifest.path.with_name(
            f"{inputs.original.stem}_atlas-{key.split('/')[1]}_{ending}.tsv"
        )
        written += files.write_table(
            path, table, shared | facts, digits=7 if ending.endswith(("psd", "relmat")) else 10
        )
    manifest.add(key, digest, written, **facts)


def _source(path: Path, root: Path) -> str:
    return path.relative_to(root).as_posix()


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if isinstance(value, np.ndarray):
        return np.reshape([float(f"{x:.4g}") for x in value.ravel().tolist()], value.shape).tolist()
    return value
