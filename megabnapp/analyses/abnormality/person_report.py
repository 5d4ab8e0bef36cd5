"""What a patient's report shows of their abnormality map, and the planner's data."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from megabnapp.analyses.abnormality.figures import patient_figure
from megabnapp.analyses.abnormality.verdicts import ScoredPerson, first_epoch, marker_cards
from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives.files import read_spectra
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.regions import region_sizes, source_regions
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.inverse.search_grid import grid
from megabnapp.records import Excerpt, NoiseFloorRecord, Quality
from megabnapp.report.parts import brain_map, patient_charts, regional_parts
from megabnapp.report.parts.brain_map import ABNORMALITY, Scale
from megabnapp.report.parts.page import Layer, Map, Page, Section, short_name
from megabnapp.report.parts.traces import Reel, read_traces
from megabnapp.signals.bands import BANDS
from megabnapp.signals.spectra import relative_density
from megabnapp.stats.markers import DIRECTIONS
from megabnapp.stats.resected import RESECTED_ABOVE, SPARED_BELOW, TAKEN_FROM

MAX_STARTS = 12
NOISE = Scale("Purples", 0, 0.4, "share")
SPREAD = Scale("Purples", 20, 80, "mm")

Values = dict[str, Any]  # by the names that a template or a script reads them by


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw the person's abnormality; or their band power, if the group level has not scored it."""
    own = ScoredPerson.read(results)
    if own is None:
        return _power_section(page, results)
    key, finding, recording = own.keys[0], found[0], results.recording
    drawing = page.drawing(key.name, list(own.scores.index), own.cohort.labels(key))
    title, taken = "Abnormality (Owen et al.)", own.scores["resected_fraction"].to_numpy()
    signal = None
    if finding.stands_out and recording and recording.file(key, "_traces.json"):
        excerpt = read_traces(recording, key, Excerpt)
        signal = Reel.of(recording, excerpt, "The epoch's strongest seconds")
    is_control = results.role == "control"
    drawn, cards = _abnormality_map(page, own, "abnormality", title, taken), marker_cards(own)
    draw = partial(patient_figure, own, cards, drawn, drawing.paths if drawing else [])
    return page.section(
        "abnormality/person.html",
        _layers(page, results, own, finding.stands_out),
        person=results.person,
        scored=own,
        finding=finding,
        control=is_control,
        scoring=own.cohort.scoring(key),
        recorded=short_name(stem_of(recording)) if recording else None,
        merged=drawing is not None and len(set(drawing.shape_of)) < len(taken),
        map=drawn,
        paper=page.paper("markers", draw) if cards else None,
        signal=signal,
        cards=cards,
        floor=_noise_floor(page, results, key),
        blur=_resolution(page, results, key),
        **({} if is_control else _patient_parts(page, results, own)),
    )


def _power_section(page: Page, results: PersonResults) -> Section | None:
    key = results.main_key("abnormality")
    if key is None:
        return None
    table = results.table(key, "_bandpower.tsv").query("epoch == 1")
    regional_parts.draw_own_atlas(page, key.name, list(table["region"]), results.anatomy)
    table, maps = table.dropna(axis=1, how="all"), []
    for band in table.columns.intersection(list(BANDS)):
        scale = brain_map.spanning(table[band].to_numpy(), "share")
        maps.append(page.map(f"power-{band}", key.name, band, table[band], scale))
    floor, blur = _noise_floor(page, results, key), _resolution(page, results, key)
    return page.section(
        "abnormality/power.html", atlas=key.name, maps=maps, table=table, floor=floor, blur=blur
    )


def _abnormality_map(
    page: Page, own: ScoredPerson, name: str, title: str, fractions: np.ndarray
) -> Map | None:
    atlas, values = own.keys[0].name, own.scores["abnormality"]
    return page.map(name, atlas, title, values, ABNORMALITY, fractions > RESECTED_ABOVE)


def _layers(page: Page, results: PersonResults, own: ScoredPerson, is_finding: bool) -> list[Layer]:
    regions = source_regions(results.anatomy, own.keys[0].name) if page.picture else None
    if regions is None:
        return []
    for region, vertices in pd.Series(regions).groupby(regions).indices.items():
        page.add_place(region, vertices)
    values = own.scores["abnormality"].reindex(regions).to_numpy()
    least = own.cohort.scoring(own.keys[0]).limit or 0
    return [
        Layer("abnormality", "Abnormality", values, ABNORMALITY, least, own.peak or "", is_finding)
    ]


def _noise_floor(page: Page, results: PersonResults, key: Key) -> Values | None:
    """Draw the share of each region's power that is noise. A plateau gives only an upper bound."""
    floor = first_epoch(results, key, "_noisefloor.tsv")
    shares = first_epoch(results, key, "_bandpower.tsv")
    if floor is None or shares is None or results.recording is None:
        return None
    drawn = page.map("noise-floor", key.name, "Sensor noise", floor.sum(axis=1), NOISE)
    is_bound = results.recording.facts(key, NoiseFloorRecord).noise_floor_from == "plateau"
    return {"map": drawn, "noise": floor.mean(), "shares": shares.mean(), "is_bound": is_bound}


def _resolution(page: Page, results: PersonResults, key: Key) -> Values | None:
    """Draw each region's point spread, which is measured for EEG."""
    table = results.table(key, "_resolution.tsv")
    if table.empty or results.recording is None:
        return None
    spread_mm = table["spread_mm"]
    drawn = page.map("resolution", key.name, "Spread of each region", spread_mm, SPREAD)
    rank = results.recording.record(Quality).cleaning.rank
    return {"map": drawn, "rank": rank, "n_regions": len(table), "median_mm": spread_mm.median()}


def _patient_parts(page: Page, results: PersonResults, own: ScoredPerson) -> Values:
    """What a control's report goes without."""
    key, scores = own.keys[0], own.scores
    markers = [results.in_cohort(one, "markers").assign(atlas=one.name) for one in own.keys]
    clusters = None
    if "resection" in (every := results.in_cohort(key, "clusters")):
        clusters = every[every["resection"].fillna("") == (own.shown or "")]
    resected = scores["resected_fraction"].to_numpy() > RESECTED_ABOVE
    bands = [
        page.map(f"z-{band}", key.name, band, scores[f"z_{band}"], brain_map.Z, resected)
        for band in BANDS
        if scores[f"z_{band}"].notna().any()
    ]
    starts = {
        name: _abnormality_map(page, own, f"resection-{number}", name, own.fractions[name])
        for number, name in enumerate(list(own.fractions)[:MAX_STARTS], 1)
    }
    return {
        "markers": pd.concat(markers).dropna(subset="resection"),
        "clusters": clusters,
        "bands": bands,
        "charts": page.charts(_evidence(results, own)),
        "starts": starts,
        "planner": _planner(page, results, own),
    }


def _evidence(results: PersonResults, own: ScoredPerson) -> dict[str, Figure]:
    """Those of the figures behind the map that the person has the data for."""
    cohort, key, values = own.cohort, own.keys[0], own.scores["abnormality"]
    figures = {}
    if own.peak and results.recording and (path := results.recording.file(key, "_psd.tsv")):
        psd = pd.DataFrame(read_spectra(path).xs(1)).loc[values.dropna().nlargest(3).index]
        mains = cohort.mains(key)
        psd[:] = relative_density(psd.to_numpy(), psd.columns.to_numpy(float), mains)
        healthy = cohort.table(key, "spectra")
        healthy = None if healthy is None else healthy.set_index(["percentile", "region"])
        figures["spectra"] = patient_charts.top_spectra(psd, healthy, mains)
    every = results.in_cohort(key, "abnormality")
    if every["epoch"].nunique() > 1:
        by_epoch = every.pivot(index="region", columns="epoch", values="abnormality")
        figures["stability"] = patient_charts.stability(by_epoch, "Abnormality")
    return figures


def _planner(page: Page, results: PersonResults, own: ScoredPerson) -> Values:
    """What ``planner.js`` is given. Each array has a value per region."""
    atlas, regions = own.keys[0].name, list(own.scores.index)
    sizes = region_sizes(results.anatomy, atlas) if results.recording else None
    return {
        "person": results.person,
        "atlas": atlas,
        "regions": regions,
        "spoken": [spoken(region) for region in regions],
        "abnormality": own.scores["abnormality"].to_numpy(),
        "volumes": None if sizes is None else sizes["volume_mm3"].reindex(regions).to_numpy(),
        "shapeOf": page.drawings[atlas].shape_of if atlas in page.drawings else [],
        "names": list(own.fractions),
        "shown": own.shown,
        "starts": list(own.fractions.values()),
        "start": own.scores["resected_fraction"].to_numpy(),
        "thresholds": own.judged.thresholds,
        "directions": DIRECTIONS,
        "sources": _planner_sources(results, own) if results.recording else None,
        "takenFrom": TAKEN_FROM,
        "resectedAbove": RESECTED_ABOVE,
        "sparedBelow": SPARED_BELOW,
    }


def _planner_sources(results: PersonResults, own: ScoredPerson) -> Values | None:
    """For each searched source: its vertex, its region's index or -1, and each start's share."""
    regions = source_regions(results.anatomy, own.keys[0].name)
    if regions is None:
        return None
    vertices = grid().vertices
    indices = own.scores.index.get_indexer(regions[vertices])
    cuts = map(results.cut, own.fractions)
    starts = [np.zeros(len(vertices)) if cut is None else cut[0] for cut in cuts]
    return {"vertices": vertices, "regions": indices, "starts": starts}
