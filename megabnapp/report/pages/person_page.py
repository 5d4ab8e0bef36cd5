"""One person's report, from whatever the two levels have written for them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from megabnapp import analyses
from megabnapp.analyses.kinds import PlaceAnalysis
from megabnapp.derivatives import paths, replacing
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.picture import read_picture, resected_voxels
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.errors import reading
from megabnapp.findings.finding import Finding
from megabnapp.findings.table import Findings, read_findings, read_proposals
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.marks.clock import time_of_day
from megabnapp.records import (
    EpochsRecord,
    MovementTraces,
    NotesRecord,
    Quality,
    RegistrationRecord,
    ResectionRecord,
    WarningsRecord,
)
from megabnapp.report.pages.abridging import write_within_size
from megabnapp.report.pages.first_screen import FirstScreen, first_screen, named_findings
from megabnapp.report.pages.person_warnings import for_clinicians, own_warnings, warnings_of
from megabnapp.report.pages.planner import Planner, planner_of
from megabnapp.report.pages.review import Decided, Review, overrides_text, review_of
from megabnapp.report.pages.theatre import Theatre, theatre_of
from megabnapp.report.parts import quality_charts
from megabnapp.report.parts.page import STYLE, Page, Section, short_name
from megabnapp.report.parts.plot import Plot
from megabnapp.report.parts.traces import read_traces, sensors_of
from megabnapp.report.parts.viewer import Viewer, make_viewer

MAX_OUTLINES = 12
FIRST_WARNINGS = 1400  # characters of them that the first printed page has room for


@dataclass(frozen=True)
class RecordingView:
    stem: str
    quality: Quality
    warnings: list[str]
    notes: list[str]
    charts: dict[str, str]
    review: Review
    overridden: str
    is_pooled: bool
    found: list[Finding]

    @property
    def began(self) -> str | None:
        """The time of day of its first sample."""
        return time_of_day(self.quality.recording.clock, 0)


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
    """What the template is given. The first of `recordings` stands for the person."""

    person: str
    role: str | None
    left_out: str | None
    failures: list[str]
    warnings: list[str]
    first: FirstScreen
    sections: list[Section]
    resections: list[ResectionView]
    recordings: list[RecordingView]
    carried: CarriedView | None
    viewer: Viewer | None
    planner: Planner | None
    theatre: Theatre

    @property
    def anchors(self) -> set[str]:
        """The ids of the analyses' sections."""
        return {
            name for one in self.sections for name in re.findall('<section id="(.+?)"', one.body)
        }

    @property
    def decided(self) -> dict[str, Decided]:
        """A reader's decisions so far, by stem."""
        return {one.stem: one.review.decided for one in self.recordings}

    @property
    def remedies(self) -> list[str]:
        """In full, the warnings of which the first screen has only a part."""
        return [text for text in self.warnings if for_clinicians(text) != text]

    @property
    def pooled_titles(self) -> dict[str, str]:
        """By name, the methods that give each recording findings of its own."""
        present = {one.method for recording in self.recordings for one in recording.found}
        return {one.name: one.title for one in analyses.EVERY if one.name in present}

    @property
    def first_warnings(self) -> list[str]:
        """Those on the first page. Each is counted with half a line more, for its ragged end."""
        texts = list(map(for_clinicians, self.warnings))
        lengths = accumulate(len(text) + 65 for text in texts)
        return texts[: max(sum(total <= FIRST_WARNINGS for total in lengths), 1)]

    @property
    def later_warnings(self) -> list[str]:
        """Those that the first page has no room for."""
        return list(map(for_clinicians, self.warnings[len(self.first_warnings) :]))


def has_report(out: Path, person: str, cohort: CohortResults) -> bool:
    """Whether there is anything to say of the person."""
    return bool(
        cohort.covers(person)
        or paths.analysed_recordings(out, person)
        or paths.failures_of(out, person)
        or any(
            map(
                Manifest(paths.anatomy_manifest(out, person)).results, ("resection", "implantation")
            )
        )
    )


def write_report(out: Path, person: str, cohort: CohortResults | None = None) -> None:
    """Write ``sub-X.html`` and its figures, unless there is nothing to say of the person."""
    cohort = cohort or CohortResults(out)
    if not has_report(out, person, cohort):
        return
    replacing.remove_second_page(out, person)
    results = PersonResults.read(person, cohort)
    anatomy = results.anatomy
    page = Page(out / person / "figures", person, paths.is_simulated(out), analyses.meanings())
    page.picture = None if results.role == "control" else read_picture(anatomy)
    page.stamp, page.is_planned = paths.stamp(out, person), PERFORMED not in results.resections
    every = read_findings(out, person)
    with mpl.rc_context(STYLE):
        made = (
            one.report().person_section(page, results, every.get(one.name, []))
            for one in sorted(analyses.EVERY, key=lambda one: one.rank)
        )
        sections = list(filter(None, made))
        first = first_screen(page, results, every, read_proposals(out, person))
        found = named_findings(every)
        planner, theatre = (
            planner_of(page, results, sections, found),
            theatre_of(page, results, found),
        )
        view = PersonPage(
            person=person,
            role=results.role,
            left_out=_left_out(cohort, person),
            failures=[failure.message for failure in paths.failures_of(out, person)],
            warnings=warnings_of(results),
            first=first,
            sections=sections,
            carried=_carried(page, anatomy),
            viewer=_viewer(page, anatomy, sections, first),
            resections=[_resection(page, anatomy, key) for key in anatomy.results("resection")],
            recordings=[_recording(page, results, one, every) for one in results.recordings],
            planner=planner,
            theatre=theatre,
        )
    html = page.render("person.html", view)
    write_within_size(out / f"{person}.html", paths.second_page(out, person), html)


def _left_out(cohort: CohortResults, person: str) -> str | None:
    row = cohort.people.get(person)
    return str(row["reason"]) if row and not row["included"] else None


def _viewer(
    page: Page, anatomy: Manifest, sections: list[Section], first: FirstScreen
) -> Viewer | None:
    if (picture := page.picture) is None:
        return None
    keys = sorted(anatomy.results("resection"), key=lambda key: key.name != PERFORMED)
    masks = {key.name: resected_voxels(picture, anatomy, key) for key in keys[:MAX_OUTLINES]}
    present = {name: mask for name, mask in masks.items() if mask is not None and mask.any()}
    layers = [layer for section in sections for layer in section.layers]
    order = [row.first.method for row in first.rows]
    layers.sort(key=lambda layer: [*order, layer.name].index(layer.name))  # findings first
    return make_viewer(page, layers, present) if layers or present or page.places else None


def _recording(
    page: Page, results: PersonResults, manifest: Manifest, every: Findings
) -> RecordingView:
    quality = manifest.record(Quality)
    stem = paths.stem_of(manifest)
    figures = _quality_figures(manifest, results.recordings[: results.recordings.index(manifest)])
    prefix = f"{short_name(stem)}_eeg" if quality.recording.montage else short_name(stem)
    notes = [text for key in manifest.results() for text in manifest.facts(key, NotesRecord).notes]
    found = [one for own in every.values() for one in own if one.recording == stem]
    return RecordingView(
        stem=stem,
        quality=quality,
        warnings=own_warnings(manifest),
        notes=list(dict.fromkeys(quality.notes + notes)),
        charts={name: page.own_chart(f"{prefix}_{name}", draw) for name, draw in figures.items()},
        review=review_of(manifest),
        overridden=overrides_text(manifest),
        is_pooled=manifest in results.pooled,
        found=[one for one in found if isinstance(analyses.BY_NAME[one.method], PlaceAnalysis)],
    )


def _quality_figures(
    manifest: Manifest, earlier: list[Manifest]
) -> dict[str, Callable[[], Figure | Plot]]:
    """How to draw each of a recording's figures. A head that an `earlier` one has is drawn once."""
    quality, sensors = manifest.record(Quality), sensors_of(manifest)
    sampled = {key.kind: manifest.facts(key, EpochsRecord).epochs for key in manifest.results()}
    epochs = {kind: own for kind, own in sampled.items() if own}
    seconds, left_out = quality.recording.seconds, quality.cleaning.bad_stretches
    figures: dict[str, Callable[[], Figure | Plot]] = {
        "timeline": partial(quality_charts.timeline, seconds, left_out, epochs),
        "spectra": partial(quality_charts.spectra, sensors.cleaning),
    }
    if all(sensors_of(one).head != sensors.head for one in earlier):
        figures["head"] = partial(quality_charts.head_position, sensors.head, sensors.cleaning)
    if quality.movement:
        distances = read_traces(manifest, Key("recording"), MovementTraces).head_distances_mm
        figures["track"] = partial(quality_charts.head_track, distances, quality.movement)
    return figures


def _carried(page: Page, anatomy: Manifest) -> CarriedView | None:
    key = Key("registration")
    path = anatomy.file(key, "_picture.npz")
    if path is None:
        return None
    chart = page.own_chart("carried", partial(quality_charts.mask_on_mri, _planes(path), 0.9))
    return CarriedView(anatomy.facts(key, RegistrationRecord), chart)


def _resection(page: Page, anatomy: Manifest, key: Key) -> ResectionView:
    path = anatomy.file(key, "_slices.npz")
    chart = None
    if path and "before" in (planes := _planes(path)):
        draw = partial(quality_charts.mask_on_mri, planes)
        chart = page.own_chart(path.stem.partition("_")[2], draw)
    warnings = anatomy.facts(key, WarningsRecord).warnings
    return ResectionView(key.name, anatomy.facts(key, ResectionRecord), warnings, chart)


def _planes(path: Path) -> dict[str, np.ndarray]:
    with reading(path, "slices of the MRI"), np.load(path) as stored:
        return dict(stored)
