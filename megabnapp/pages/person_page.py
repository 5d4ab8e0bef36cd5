"""One person's report, from whatever the two levels have written for them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from megabnapp import analyses
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.errors import reading
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import (
    CleaningTraces,
    EpochsRecord,
    HeadTraces,
    MovementTraces,
    NotesRecord,
    Quality,
    RegistrationRecord,
    ResectionRecord,
    WarningsRecord,
)
from megabnapp.reports import quality_charts
from megabnapp.reports.page import STYLE, Page, Section
from megabnapp.reports.picture import Picture, read_picture, resected_voxels
from megabnapp.reports.viewer import Viewer, make_viewer
from megabnapp.reports.written import CohortResults, PersonResults

MAX_DRAWN = 3  # recordings, and masks, whose figures a report holds
MAX_OUTLINES = 12
FIRST_WARNINGS = 1400  # characters of them that the first printed page has room for


@dataclass(frozen=True)
class RecordingView:
    stem: str
    quality: Quality
    warnings: list[str]
    notes: list[str]
    charts: dict[str, str]


@dataclass(frozen=True)
class ResectionView:
    name: str
    record: ResectionRecord
    warnings: list[str]
    chart: str | None


@dataclass(frozen=True)
class CarriedView:
    record: RegistrationRecord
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
    viewer: Viewer | None

    @property
    def first_warnings(self) -> list[str]:
        """Those on the first page. Each is counted with half a line more, for its ragged end."""
        lengths = accumulate(len(text) + 65 for text in self.warnings)
        return self.warnings[: max(sum(total <= FIRST_WARNINGS for total in lengths), 1)]

    @property
    def later_warnings(self) -> list[str]:
        """Those that the first page has no room for."""
        return self.warnings[len(self.first_warnings) :]


def has_report(out: Path, person: str, cohort: CohortResults) -> bool:
    """Whether there is anything to say of the person."""
    return bool(
        cohort.covers(person)
        or paths.analysed_recordings(out, person)
        or paths.failures_of(out, person)
        or Manifest(paths.anatomy_manifest(out, person)).results("resection")
    )


def write_report(out: Path, person: str, cohort: CohortResults | None = None) -> None:
    """Write ``sub-X.html`` and its figures, unless there is nothing to say of the person."""
    cohort = cohort or CohortResults(out)
    if not has_report(out, person, cohort):
        return
    current = cohort if cohort.covers(person) else None
    recordings = _recordings(out, person, current)
    failures = [failure.message for failure in paths.failures_of(out, person)]
    anatomy = Manifest(paths.anatomy_manifest(out, person))
    results = PersonResults(person, next(iter(recordings), None), anatomy, current)
    page = Page(out / person / "figures", person, paths.is_simulated(out), analyses.meanings())
    picture = None if results.role == "control" else read_picture(anatomy)
    page.pictured = picture is not None
    page.stamp = paths.stamp(out, person)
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
            viewer=_viewer(picture, anatomy, sections) if picture else None,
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
    """Those that bear on the whole comparison with the controls come first."""
    found = []
    if results.cohort:
        record = results.cohort.record
        found += [*record.personal.get(results.person, []), *record.cautions]
    found += results.recording.record(Quality).warnings if results.recording else []
    for manifest in filter(None, (results.recording, results.anatomy)):
        found += [
            text
            for key in manifest.results()
            for text in manifest.facts(key, WarningsRecord).warnings
        ]
    found += [text for section in sections for text in section.warnings]
    return list(dict.fromkeys(found))


def _viewer(picture: Picture, anatomy: Manifest, sections: list[Section]) -> Viewer | None:
    keys = sorted(anatomy.results("resection"), key=lambda key: key.name != PERFORMED)
    masks = {key.name: resected_voxels(picture, anatomy, key) for key in keys[:MAX_OUTLINES]}
    present = {name: mask for name, mask in masks.items() if mask is not None and mask.any()}
    layers = [section.layer for section in sections if section.layer]
    layers.sort(key=lambda layer: not layer.is_finding)  # it opens at the first
    return make_viewer(picture, layers, present) if layers or present else None


def _quality(page: Page, manifest: Manifest, drawn: bool) -> RecordingView:
    quality = manifest.record(Quality)
    stem = manifest.path.name.removesuffix("_qc.json")
    path = manifest.file(Key("recording"), "_traces.json")
    figures = _quality_figures(path, manifest, quality) if drawn and path else {}
    prefix = stem.partition("_")[2] + "_eeg" * bool(quality.recording.montage)
    charts = {name: page.own_chart(f"{prefix}_{name}", draw) for name, draw in figures.items()}
    warnings = [
        text for key in manifest.results() for text in manifest.facts(key, WarningsRecord).warnings
    ]
    notes = [text for key in manifest.results() for text in manifest.facts(key, NotesRecord).notes]
    warnings, notes = (
        list(dict.fromkeys(texts)) for texts in (quality.warnings + warnings, quality.notes + notes)
    )
    return RecordingView(stem, quality, warnings, notes, charts)


def _quality_figures(
    path: Path, manifest: Manifest, quality: Quality
) -> dict[str, Callable[[], Figure]]:
    """How to draw each figure that the recording has the traces for."""
    traces = store.read_record(path)
    head = store.as_record(traces, HeadTraces, path)
    cleaning = store.as_record(traces, CleaningTraces, path)
    sampled = {key.kind: manifest.facts(key, EpochsRecord).epochs for key in manifest.results()}
    epochs = {kind: own for kind, own in sampled.items() if own}
    figures: dict[str, Callable[[], Figure]] = {
        "head": partial(quality_charts.head_position, head, cleaning),
        "spectra": partial(quality_charts.spectra, cleaning),
        "timeline": partial(quality_charts.timeline, quality, epochs),
    }
    if cleaning.components:
        described = quality.cleaning.components
        figures["components"] = partial(quality_charts.components, head, cleaning, described)
    if cleaning.interference:
        figures["interference"] = partial(quality_charts.interference, head, cleaning)
    if quality.movement:
        distances = store.as_record(traces, MovementTraces, path).head_distances_mm
        figures["track"] = partial(quality_charts.head_track, distances, quality.movement)
    return figures


def _carried(page: Page, anatomy: Manifest) -> CarriedView | None:
    key = Key("registration")
    path = anatomy.file(key, "_picture.npz")
    if path is None:
        return None
    chart = page.own_chart("carried", partial(quality_charts.mask_on_mri, _planes(path), 0.9))
    return CarriedView(anatomy.facts(key, RegistrationRecord), chart)


def _resection(page: Page, anatomy: Manifest, key: Key, drawn: bool) -> ResectionView:
    path = anatomy.file(key, "_slices.npz")
    chart = None
    if drawn and path and "before" in (planes := _planes(path)):
        draw = partial(quality_charts.mask_on_mri, planes)
        chart = page.own_chart(path.stem.partition("_")[2], draw)
    warnings = anatomy.facts(key, WarningsRecord).warnings
    return ResectionView(key.name, anatomy.facts(key, ResectionRecord), warnings, chart)


def _planes(path: Path) -> dict[str, np.ndarray]:
    with reading(path, "slices of the MRI"), np.load(path) as stored:
        return dict(stored)
