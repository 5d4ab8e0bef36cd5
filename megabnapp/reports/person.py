"""One person's report, from whatever the two levels have written for them."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np

from megabnapp.derivatives import paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import reading
from megabnapp.features.bands import BANDS
from megabnapp.reports import brain, network_view, quality_charts
from megabnapp.reports.abnormality_view import abnormality_view
from megabnapp.reports.page import STYLE, Page
from megabnapp.reports.results import GroupResults

MAX_DRAWN = 3  # recordings, and masks, whose figures a report holds


def write_report(out: Path, person: str, group: GroupResults | None = None) -> None:
    group = group or GroupResults(out)
    current = group if group.covers(person) else None
    anatomy = Manifest(paths.anatomy_manifest(out, person))
    recordings = [
        manifest
        for manifest in map(Manifest, paths.recording_manifests(out, person))
        if len(manifest.results) > 1
    ]
    failures = (
        store.read_record(paths.failures(out, person))["Failures"]
        if paths.failures(out, person).exists()
        else []
    )
    if not (recordings or failures or current):
        return
    used = current.participants.loc[person, "recording"] if current else None
    recordings.sort(key=lambda manifest: manifest.path.name != f"{used}_qc.json")
    if current and not current.manifest.record["Made"]:  # the group level ran on a table
        recordings = []
    main = recordings[0] if recordings else None
    page = Page(out / person / "figures", person, paths.is_simulated(out))
    resections = {
        key.split("/")[1]: key
        for key in anatomy.results
        if key.startswith("resection/") and key.count("/") == 1
    }
    warnings = [
        text
        for entry in (
            *([main.record, *main.results.values()] if main else []),
            *anatomy.results.values(),
        )
        for text in entry.get("Warnings", [])
    ]
    with mpl.rc_context(STYLE):
        abnormality = abnormality_view(page, current, person, main, anatomy) if current else None
        page.write(
            out / f"{person}.html",
            "person.html",
            person=person,
            role=current.participants.loc[person, "group"] if current else None,
            failures=failures,
            warnings=list(dict.fromkeys(warnings)),
            cohort_warnings=current.manifest.record["Cautions"] if current else [],
            abnormality=abnormality,
            power=_power(page, main, anatomy) if main and not abnormality else None,
            hubs=network_view.hubs_view(page, current, person, main, anatomy) if main else None,
            localization=network_view.localization_view(page, current, person, main, anatomy)
            if main
            else None,
            recordings=[
                _quality(page, manifest, index < MAX_DRAWN)
                for index, manifest in enumerate(recordings)
            ],
            resections=[
                _resection(page, anatomy, name, key, index < MAX_DRAWN)
                for index, (name, key) in enumerate(resections.items())
            ],
        )


def _power(page: Page, recording: Manifest, anatomy: Manifest) -> dict[str, Any] | None:
    key = network_view.main_key(recording, "abnormality")
    path = recording.file(key or "", "_bandpower.tsv")
    if not (key and path):
        return None
    table, atlas = read_result(path).query("epoch == 1"), key.split("/")[1]
    network_view.draw_atlas(page, atlas, list(table["region"]), anatomy)
    maps = [
        page.map(
            f"power-{band}",
            atlas,
            band,
            table[band],
            brain.spanning(table[band].to_numpy(), "share"),
        )
        for band in BANDS
    ]
    return {"atlas": atlas, "maps": maps, "table": table}


def _quality(page: Page, manifest: Manifest, drawn: bool) -> dict[str, Any]:
    record, stem, charts = manifest.record, manifest.path.name.removesuffix("_qc.json"), {}
    path = manifest.file("recording", "_traces.json")
    if drawn and path:
        traces = store.read_record(path)
        figures = {
            "head": quality_charts.head_position(traces),
            "spectra": quality_charts.spectra(traces),
            "timeline": quality_charts.timeline(record),
        }
        if traces["components"]:
            figures["components"] = quality_charts.components(
                traces, record["Cleaning"]["components"]
            )
        charts = {
            name: page.chart(f"{stem.partition('_')[2]}_{name}", figure)
            for name, figure in figures.items()
        }
    return {"stem": stem, "record": record, "charts": charts}


def _resection(page: Page, anatomy: Manifest, name: str, key: str, drawn: bool) -> dict[str, Any]:
    path, chart = anatomy.file(key, "_slices.npz"), None
    if drawn and path:
        with reading(path, "slices of the MRI"), np.load(path) as stored:
            planes = dict(stored)
        if "before" in planes:
            chart = page.chart(path.stem.partition("_")[2], quality_charts.mask_on_mri(planes))
    return {"name": name, "entry": anatomy.results[key], "chart": chart}
