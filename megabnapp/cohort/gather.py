"""Read what the participant level wrote: one recording per person, all made the same way."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.cohort.model import Resection, Sample
from megabnapp.dataset import names
from megabnapp.dataset.selection import is_postop, matches, read_selection
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.results import region_sizes, template_labels
from megabnapp.errors import DataError, MissingInputError, listing
from megabnapp.features.bands import METRICS
from megabnapp.features.spectra import band_shares
from megabnapp.settings import Settings
from megabnapp.stats.norms import Values

TABLES = {"abnormality": "_bandpower.tsv", "hubs": "_hubs.tsv", "localization": "_localization.tsv"}
CIRCUMSTANCES = ("vendor", "anatomy", "line_freq", "suppression", "compensation_grade")


def choose_recordings(settings: Settings) -> tuple[dict[str, Manifest], dict[str, str]]:
    """Each person's first pre-operative recording with results, and why others have none."""
    out = settings.output_dir
    people = sorted(
        {
            path.name
            for root in (out, settings.bids_dir)
            for path in names.visible(root, "sub-*")
            if path.is_dir()
        }
        - {"sub-emptyroom"}
    )
    every = {
        person: [
            m for m in map(Manifest, paths.recording_manifests(out, person)) if len(m.results) > 1
        ]
        for person in people
    }
    candidates = [manifest.record["Entities"] for own in every.values() for manifest in own]
    if not candidates:
        raise MissingInputError(
            "holds no results of the participant level",
            "Run that level first, or give --table",
            out,
        )
    selection = read_selection(settings).with_task(candidates)
    chosen, left_out = {}, {}
    for person, own in every.items():
        postop = Manifest(paths.anatomy_manifest(out, person)).record.get("PostopSession")
        wanted = [
            manifest for manifest in own if matches(manifest.record["Entities"], selection.meg)
        ]
        before = [
            m
            for m in wanted
            if not any(
                is_postop(m.record["Entities"].get("ses"), s)
                for s in (postop, settings.postop_session)
            )
        ]
        if before:
            chosen[person] = min(before, key=lambda manifest: _natural(manifest.path.name))
        elif own:
            left_out[person] = (
                "Has only post-operative recordings."
                if wanted
                else "Has no recording that matches the selection."
            )
        elif paths.failures(out, person).exists():
            left_out[person] = " ".join(
                failure["message"]
                for failure in store.read_record(paths.failures(out, person))["Failures"]
            )
        else:
            left_out[person] = "Has no results of the participant level."
    if not chosen:
        raise selection.nothing(candidates, "pre-operative results", out)
    return chosen, left_out


def read_sample(
    out: Path, key: str, recordings: dict[str, Manifest], more_mains: list[int]
) -> Sample:
    """`recordings` all have the result `key`. `more_mains` are dropped besides their own."""
    analysis, atlas = key.split("/")
    method = _common_method(
        {person: manifest.results[key]["Settings"] for person, manifest in recordings.items()}, out
    )
    facts = {person: manifest.record["Recording"] for person, manifest in recordings.items()}
    mains = sorted({*more_mains, *(own["line_freq"] for own in facts.values())})
    frames, spectra, sources = [], {}, []
    for person, manifest in recordings.items():
        if not manifest.is_whole(key):
            raise DataError(
                f"lists files of {analysis} that are missing or changed",
                f"Run the participant level again for {person}",
                manifest.path,
            )
        path, density = manifest.file(key, TABLES[analysis]), manifest.file(key, "_psd.tsv")
        assert path is not None
        frame = read_result(path)
        if density:
            psd = read_result(density).set_index(["epoch", "region"]).rename(columns=float)
            spectra[person] = psd.loc[1].astype(np.float32)
            if mains != [facts[person]["line_freq"]]:
                frame[list(METRICS[analysis])] = band_shares(
                    psd.to_numpy(), psd.columns.to_numpy(float), mains
                )
        frames.append(frame.assign(participant_id=person))
        sources.append(path.relative_to(out).as_posix())
    frame = pd.concat(frames, ignore_index=True)
    sample = Sample(
        analysis,
        atlas,
        Values.of(frame, METRICS[analysis]),
        sources,
        method,
        mains=mains,
        spectra=spectra,
    )
    if analysis == "hubs":
        sample.mean_connectivity = np.nanmean(
            Values.of(frame, ("mean_connectivity",)).data[:, :, 0], axis=1
        )
    sample.circumstances = pd.DataFrame(
        {person: _circumstances(manifest, key) for person, manifest in recordings.items()}
    ).T.astype(str)
    for person in recordings:
        _add_anatomy(sample, person, Manifest(paths.anatomy_manifest(out, person)))
    return sample


def _common_method(methods: dict[str, dict[str, Any]], out: Path) -> dict[str, Any]:
    for name in dict.fromkeys(name for method in methods.values() for name in method):
        who = defaultdict(list)
        for person, method in methods.items():
            who[method.get(name)].append(person)
        if len(who) > 1:
            sides = "; ".join(f"{value} for {listing(people, 4)}" for value, people in who.items())
            raise DataError(
                f"results differ in {setting_name(name)}, and a change of method looks like "
                f"disease: {sides}",
                "Run the participant level again with the same settings for everyone",
                out,
            )
    return next(iter(methods.values()))


def setting_name(name: str) -> str:
    """A recorded setting with the flag that controls it."""
    flags = {"cleaning": " (--meg-derivatives)", "method_revision": " (the release of megabnapp)"}
    return name + flags.get(name, f" (--{name.replace('_', '-')})")


def _circumstances(manifest: Manifest, key: str) -> dict[str, Any]:
    entry, record = manifest.results[key], manifest.record
    count = (
        len(entry["Epochs"])
        if "Epochs" in entry
        else f"about {20 * round(entry['EpochCount'] / 20)}"
    )
    own = {name: record["Recording"][name] for name in CIRCUMSTANCES}
    own["suppression"] = entry.get("Suppression", own["suppression"])
    return own | {"epoch_count": count, "coregistration": record["Coregistration"]["route"]}


def _add_anatomy(sample: Sample, person: str, anatomy: Manifest) -> None:
    regions = list(sample.values.regions)
    if (sizes := region_sizes(anatomy, sample.atlas)) is not None:
        sample.sizes[person] = sizes.reindex(regions)
        if sample.labels is None:
            sample.labels = np.r_[pd.Index(regions).get_indexer(sizes.index), -1][
                template_labels(anatomy, sample.atlas)
            ]
    for key, entry in anatomy.results.items():
        path = anatomy.file(f"{key}/{sample.atlas}", "_resection.tsv")
        if key.startswith("resection/") and path:
            if not anatomy.is_whole(f"{key}/{sample.atlas}"):
                raise DataError(
                    "is missing or changed", f"Run the participant level again for {person}", path
                )
            table = read_result(path).set_index("region").reindex(regions)
            sample.sizes.setdefault(person, table[["volume_mm3"]])
            hippocampus = entry["Summary"]["hippocampus"]
            sample.resections.setdefault(person, []).append(
                Resection(
                    key.split("/")[1],
                    entry["Origin"],
                    table["resected_fraction"].to_numpy(float),
                    table["distance_mm"].to_numpy(float),
                    np.nan if hippocampus is None else hippocampus,
                )
            )


def _natural(name: str) -> list[str]:
    """So that run-2 comes before run-10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
