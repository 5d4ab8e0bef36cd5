"""One person's report, from whatever the two levels have written for them."""

from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import numpy as np

from megabnapp import analyses
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.records import (
    CleaningTraces,
    HeadTraces,
    MovementTraces,
    Quality,
    Registered,
    ResectionRecord,
    Sampled,
    Warned,
)
from megabnapp.errors import reading
from megabnapp.reports import quality_charts
from megabnapp.reports.page import STYLE, Page, Section
from megabnapp.reports.written import CohortResults, PersonResults

MAX_DRAWN = 3  # recordings, and masks, whose figures a report holds


@dataclass(frozen=True)
class RecordingView:
    stem: str
    quality: Quality
    charts: dict[str, str]


@dataclass(frozen=True)
class ResectionView:
    name: str
    record: ResectionRecord
    warnings: list[str]
    chart: str | None


@dataclass(frozen=True)
class CarriedView:
    record: Registered
    chart: str


@dataclass(frozen=True)
class PersonPage:
    """What the template is given. The first of `recordings` is the one that the sections show."""

    person: str
    role: str | None
    failures: list[str]
    warnings: list[str]
    sections: list[Section]
    resections: list[ResectionView]
    recordings: list[RecordingView]
    carried: CarriedView | None


def write_report(out: Path, person: str, cohort: CohortResults | None = None) -> None:
    """Write ``sub-X.html`` and its figures, unless there is nothing to say of the person."""
    cohort = cohort or CohortResults(out)
    current = cohort if cohort.covers(person) else None
    recordings = _recordings(out, person, current)
    failures = [failure.message for failure in paths.failures_of(out, person)]
    anatomy = Manifest(paths.anatomy_manifest(out, person))
    if not (recordings or failures or current or anatomy.results("resection")):
        return
    results = PersonResults(person, next(iter(recordings), None), anatomy, current)
    page = Page(out / person / "figures", person, paths.is_simulated(out), analyses.meanings())
    with mpl.rc_context(STYLE):
        made = (analysis.person_section(page, results) for analysis in analyses.every())
        sections = list(filter(None, made))
        view = PersonPage(
            person=person,
            role=results.role,
            failures=failures,
            warnings=_warnings(results, sections),
            sections=sections,
            carried=_carried(page, anatomy),
            resections=[
                _resection(page, anatomy, key, index < MAX_DRAWN)
                for index, key in enumerate(anatomy.results("resection"))
            ],
            recordings=[
                _quality(page, manifest, index < MAX_DRAWN)
                for index, manifest in enumerate(recordings)
            ],
        )
        page.write(out / f"{person}.html", "person.html", view)


def _recordings(out: Path, person: str, cohort: CohortResults | None) -> list[Manifest]:
    """The one that the group level used comes first."""
    if cohort and not cohort.record.made:  # the group level ran on a table
        return []
    used = cohort.participants.loc[person, "recording"] if cohort else None
    recordings = paths.analysed_recordings(out, person, cohort.record.modality if cohort else None)
    return sorted(recordings, key=lambda manifest: manifest.path.name != f"{used}_qc.json")


def _warnings(results: PersonResults, sections: list[Section]) -> list[str]:
    found = list(results.recording.record(Quality).warnings) if results.recording else []
    for manifest in filter(None, (results.recording, results.anatomy)):
        found += [
            text for key in manifest.results() for text in manifest.facts(key, Warned).warnings
        ]
    found += [text for section in sections for text in section.warnings]
    if results.cohort:
        record = results.cohort.record
        found += [*record.personal.get(results.person, []), *record.cautions]
    return list(dict.fromkeys(found))


def _quality(page: Page, manifest: Manifest, drawn: bool) -> RecordingView:
    quality = manifest.record(Quality)
    stem = manifest.path.name.removesuffix("_qc.json")
    path = manifest.file(Key("recording"), "_traces.json")
    figures = {}
    if drawn and path:
        head = store.load(path, HeadTraces)
        cleaning = store.load(path, CleaningTraces)
        sampled = {key.kind: manifest.facts(key, Sampled).epochs for key in manifest.results()}
        figures = {
            "head": quality_charts.head_position(head, cleaning),
            "spectra": quality_charts.spectra(cleaning),
            "timeline": quality_charts.timeline(quality, {k: v for k, v in sampled.items() if v}),
        }
        if cleaning.components:
            described = quality.cleaning.components
            figures["components"] = quality_charts.components(head, cleaning, described)
        if cleaning.interference:
            figures["interference"] = quality_charts.interference(head, cleaning)
        if quality.movement:
            distances = store.load(path, MovementTraces).head_distances_mm
            figures["track"] = quality_charts.head_track(distances, quality.movement)
    prefix = stem.partition("_")[2] + "_eeg" * bool(quality.recording.montage)
    charts = {name: page.chart(f"{prefix}_{name}", figure) for name, figure in figures.items()}
    return RecordingView(stem, quality, charts)


def _carried(page: Page, anatomy: Manifest) -> CarriedView | None:
    key = Key("registration")
    path = anatomy.file(key, "_slices.npz")
    if path is None:
        return None
    with reading(path, "slices of the MRI"), np.load(path) as stored:
        figure = quality_charts.mask_on_mri(dict(stored), width=0.9)
    return CarriedView(anatomy.facts(key, Registered), page.chart("carried", figure))


def _resection(page: Page, anatomy: Manifest, key: Key, drawn: bool) -> ResectionView:
    path = anatomy.file(key, "_slices.npz")
    chart = None
    if drawn and path:
        with reading(path, "slices of the MRI"), np.load(path) as stored:
            planes = dict(stored)
        if "before" in planes:
            chart = page.chart(path.stem.partition("_")[2], quality_charts.mask_on_mri(planes))
    warnings = anatomy.facts(key, Warned).warnings
    return ResectionView(key.name, anatomy.facts(key, ResectionRecord), warnings, chart)
