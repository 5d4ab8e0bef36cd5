"""What a patient's report shows of their abnormality map, and the planner's data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.analyses.abnormality.noise_floor_report import FloorView, floor_view
from megabnapp.analyses.abnormality.resolution_report import Resolution, blur_of
from megabnapp.analyses.abnormality.surgery_markers import MarkerVerdicts
from megabnapp.analyses.abnormality.verdicts import Card, ScoredPerson, marker_cards
from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives import store
from megabnapp.derivatives.files import read_spectra
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.regions import region_sizes, source_regions
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.inverse.search_grid import grid
from megabnapp.records import Scoring, SignalPage
from megabnapp.report.parts import brain_map, patient_charts, regional_parts
from megabnapp.report.parts.page import Layer, Map, Page, Section, short_name
from megabnapp.report.parts.signal_charts import DrawnPage, draw_page
from megabnapp.signals.bands import BANDS
from megabnapp.signals.spectra import relative_density
from megabnapp.stats.markers import DIRECTIONS
from megabnapp.stats.resected import (
    RESECTED_ABOVE,
    SPARED_BELOW,
    TAKEN_FROM,
)

MAX_STARTS = 12


@dataclass(frozen=True)
class PowerView:
    """Band power that is not yet compared with controls."""

    atlas: str
    maps: list[Map | None]
    table: pd.DataFrame
    floor: FloorView | None
    blur: Resolution | None


@dataclass(frozen=True)
class Start:
    """A resection or plan that the planner can start from."""

    name: str
    markers: pd.Series
    map: Map | None


class PlannerSources(Struct):
    """For each searched source: its vertex, its region's index or -1, and each start's share."""

    vertices: np.ndarray
    regions: np.ndarray
    starts: list[np.ndarray]


class Planner(Struct, rename="camel"):
    """What ``planner.js`` is given. Each array has a value per region."""

    person: str
    atlas: str
    regions: list[str]
    spoken: list[str]
    abnormality: np.ndarray
    volumes: np.ndarray | None
    shape_of: np.ndarray
    names: list[str]
    shown: str | None
    starts: list[np.ndarray]
    start: np.ndarray
    thresholds: dict[str, float]
    directions: dict[str, int]
    sources: PlannerSources | None
    taken_from: float = TAKEN_FROM
    resected_above: float = RESECTED_ABOVE
    spared_below: float = SPARED_BELOW


@dataclass
class PatientView:
    """`scores` are the first epoch's, with the resection that is `shown`.

    `merged` tells that several regions share one shape of the drawing, and `recorded` names the
    recording, if there is one.
    """

    person: str
    atlas: str
    scoring: Scoring
    judged: MarkerVerdicts
    control: bool
    recorded: str | None
    merged: bool
    summary: pd.Series
    scores: pd.DataFrame
    peak: str | None
    map: Map | None
    shown: str | None
    signal: DrawnPage | None = None
    cards: list[Card] = field(default_factory=list)
    clusters: pd.DataFrame | None = None
    markers: pd.DataFrame | None = None
    bands: list[Map | None] = field(default_factory=list)
    split: str | None = None
    spectra: str | None = None
    stability: str | None = None
    starts: list[Start] = field(default_factory=list)
    planner: Planner | None = None
    floor: FloorView | None = None
    blur: Resolution | None = None
    finding: Finding | None = None


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw the person's abnormality; or their band power, if the group level has not scored it."""
    cohort = results.cohort
    own = ScoredPerson.read(results)
    if cohort is None or own is None:
        return _power(page, results, "abnormality")
    key = own.keys[0]
    view = _overview(page, results, cohort, own)
    if not view.control:
        every = [results.in_cohort(one, "markers").assign(atlas=one.name) for one in own.keys]
        view.markers = pd.concat(every).dropna(subset="resection")
        _add_evidence(page, results, cohort, key, view)
        _add_planner(page, results, view, own.fractions, own.markers)
    path = results.recording.file(key, "_traces.json") if results.recording else None
    if path and found[0].stands_out:
        view.signal = draw_page(store.load(path, SignalPage), "The epoch's strongest seconds")
    view.finding = found[0]
    view.floor = floor_view(page, results, key)
    view.blur = blur_of(page, results, key)
    layer = _layer(results, view, found[0].stands_out) if page.pictured else None
    return page.section("abnormality/person.html", view, layer)


def _layer(results: PersonResults, view: PatientView, is_finding: bool) -> Layer | None:
    regions = source_regions(results.anatomy, view.atlas)
    if regions is None:
        return None
    values = view.scores["abnormality"].sort_values(ascending=False)
    vertices = pd.Series(regions).groupby(regions).indices
    return Layer(
        name="abnormality",
        title="Abnormality",
        values=values.reindex(regions).to_numpy(),
        scale=brain_map.ABNORMALITY,
        least=view.scoring.limit or 0,
        findings={region: vertices[region] for region in values.index if region in vertices},
        is_finding=is_finding,
    )


def _power(page: Page, results: PersonResults, name: str) -> Section | None:
    key = results.main_key(name)
    if key is None:
        return None
    table = results.table(key, "_bandpower.tsv").query("epoch == 1")
    regional_parts.draw_own_atlas(page, key.name, list(table["region"]), results.anatomy)
    maps = []
    for band in table[list(BANDS)].dropna(axis=1, how="all"):
        scale = brain_map.spanning(table[band].to_numpy(), "share")
        maps.append(page.map(f"power-{band}", key.name, band, table[band], scale))
    return page.section(
        "abnormality/power.html",
        PowerView(
            key.name, maps, table, floor_view(page, results, key), blur_of(page, results, key)
        ),
    )


def _overview(
    page: Page, results: PersonResults, cohort: CohortResults, own: ScoredPerson
) -> PatientView:
    key, scores = own.keys[0], own.scores
    drawing = page.drawing(key.name, list(scores.index), cohort.labels(key))
    resected = scores["resected_fraction"].to_numpy() > RESECTED_ABOVE
    title = "Abnormality (Owen et al.)"
    return PatientView(
        person=results.person,
        atlas=key.name,
        scoring=cohort.scoring(key),
        judged=own.judged,
        control=results.role == "control",
        recorded=short_name(stem_of(results.recording)) if results.recording else None,
        merged=drawing is not None and len(set(drawing.shape_of)) < len(scores),
        summary=own.summary,
        scores=scores,
        peak=own.peak,
        map=page.map(
            "abnormality", key.name, title, scores["abnormality"], brain_map.ABNORMALITY, resected
        ),
        shown=own.shown,
        cards=marker_cards(own),
    )


def _add_evidence(
    page: Page, results: PersonResults, cohort: CohortResults, key: Key, view: PatientView
) -> None:
    scores = view.scores
    taken = scores["resected_fraction"].to_numpy()
    resected = taken > RESECTED_ABOVE
    if "resection" in (clusters := results.in_cohort(key, "clusters")):
        view.clusters = clusters[clusters["resection"].fillna("") == (view.shown or "")]
    view.bands = [
        page.map(f"z-{band}", key.name, band, scores[f"z_{band}"], brain_map.Z, resected)
        for band in BANDS
        if scores[f"z_{band}"].notna().any()
    ]
    if resected.any():
        groups = {"spared": taken < SPARED_BELOW, "resected": resected}
        values = scores["abnormality"].to_numpy()
        label = "Abnormality (largest |z|)"
        split = patient_charts.resected_and_spared(values, groups, label, view.scoring.limit)
        view.split = page.chart("resected", split)
    if view.peak and results.recording and (path := results.recording.file(key, "_psd.tsv")):
        top = scores["abnormality"].dropna().nlargest(3).index
        psd = pd.DataFrame(read_spectra(path).xs(1)).loc[top]
        mains = cohort.mains(key)
        psd[:] = relative_density(psd.to_numpy(), psd.columns.to_numpy(float), mains)
        healthy = cohort.table(key, "spectra")
        healthy = None if healthy is None else healthy.set_index(["percentile", "region"])
        view.spectra = page.chart("spectra", patient_charts.top_spectra(psd, healthy, mains))
    every = results.in_cohort(key, "abnormality")
    if every["epoch"].nunique() > 1:
        by_epoch = every.pivot(index="region", columns="epoch", values="abnormality")
        view.stability = page.chart("stability", patient_charts.stability(by_epoch, "Abnormality"))


def _add_planner(
    page: Page,
    results: PersonResults,
    view: PatientView,
    fractions: dict[str, np.ndarray],
    markers: pd.DataFrame,
) -> None:
    regions = list(view.scores.index)
    values = view.scores["abnormality"].to_numpy()
    for number, (name, own) in enumerate(list(fractions.items())[:MAX_STARTS], 1):
        resected = own > RESECTED_ABOVE
        drawn = page.map(
            f"resection-{number}", view.atlas, name, values, brain_map.ABNORMALITY, resected
        )
        view.starts.append(Start(name, markers.loc[name], drawn))
    sizes = region_sizes(results.anatomy, view.atlas) if results.recording else None
    drawing = page.drawings.get(view.atlas)
    view.planner = Planner(
        person=results.person,
        atlas=view.atlas,
        regions=regions,
        spoken=[spoken(region) for region in regions],
        abnormality=values,
        volumes=None if sizes is None else sizes["volume_mm3"].reindex(regions).to_numpy(),
        shape_of=drawing.shape_of if drawing else np.empty(0),
        names=list(fractions),
        shown=view.shown,
        starts=list(fractions.values()),
        start=view.scores["resected_fraction"].to_numpy(),
        thresholds=view.judged.thresholds,
        directions=DIRECTIONS,
        sources=_sources(results, view, list(fractions)) if results.recording else None,
    )


def _sources(results: PersonResults, view: PatientView, names: list[str]) -> PlannerSources | None:
    regions = source_regions(results.anatomy, view.atlas)
    if regions is None:
        return None
    vertices = grid().vertices
    cuts = map(results.cut, names)
    starts = [np.zeros(len(vertices)) if cut is None else cut[0] for cut in cuts]
    return PlannerSources(vertices, view.scores.index.get_indexer(regions[vertices]), starts)
