"""What a patient's report shows of their abnormality map, and what it gives the planner."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from megabnapp.analyses.abnormality.centiles import centile_figure
from megabnapp.analyses.abnormality.figures import patient_figure
from megabnapp.analyses.abnormality.verdicts import ScoredPerson, first_epoch, marker_cards
from megabnapp.derivatives.files import read_spectra
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.regions import source_regions
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.records import Excerpt, NoiseFloorRecord, Quality
from megabnapp.report.parts import brain_map, patient_charts, regional_parts
from megabnapp.report.parts.brain_map import ABNORMALITY, Scale
from megabnapp.report.parts.page import Layer, Map, Page, PlanBasis, Section, number, short_name
from megabnapp.report.parts.traces import Reel, read_traces
from megabnapp.signals.bands import BANDS
from megabnapp.signals.spectra import relative_density
from megabnapp.stats.markers import DIRECTIONS
from megabnapp.stats.resected import RESECTED_ABOVE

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
    drawn = page.map(
        "abnormality",
        key.name,
        title,
        own.scores["abnormality"],
        ABNORMALITY,
        taken > RESECTED_ABOVE,
    )
    cards = marker_cards(own)
    draw = partial(patient_figure, own, cards, drawn, drawing.paths if drawing else [])
    section = page.section(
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
    return replace(section, basis=_plan_basis(own, drawn))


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


def _layers(page: Page, results: PersonResults, own: ScoredPerson, is_finding: bool) -> list[Layer]:
    regions = source_regions(results.anatomy, own.keys[0].name) if page.picture else None
    if regions is None:
        return []
    regional_parts.link_regions(page, regions)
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
    return {
        "markers": pd.concat(markers).dropna(subset="resection"),
        "clusters": clusters,
        "bands": bands,
        "charts": page.charts(_evidence(results, own)),
        "planner": {
            "abnormality": scores["abnormality"].to_numpy(),
            "thresholds": own.judged.thresholds,
            "directions": DIRECTIONS,
        },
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
    if own.peak and (curves := cohort.table(key, "curves")) is not None:
        scores = own.scores.reset_index().assign(age=own.summary["age"], group="patient")
        regions = dict.fromkeys(curves["band"].unique(), own.peak)
        what = regional_parts.share_words(cohort, key)
        figures["centiles"] = centile_figure(curves, regions, scores, what)
    every = results.in_cohort(key, "abnormality")
    if every["epoch"].nunique() > 1:
        by_epoch = every.pivot(index="region", columns="epoch", values="abnormality")
        figures["stability"] = patient_charts.stability(by_epoch, "Abnormality")
    return figures


def _plan_basis(own: ScoredPerson, drawn: Map | None) -> PlanBasis:
    """The planner works in the map's regions, so that it can give the markers."""
    headings = {"abnormality": "Abnormality", "p": "p"}
    headings |= {
        f"z_{band}": f"z {band}" for band in BANDS if own.scores[f"z_{band}"].notna().any()
    }
    notes = {
        str(name): " · ".join(
            [*(f"{one} {number(row[one])}" for one in own.judged.thresholds)]
            + ["unreviewed"] * (row["origin"] == "unreviewed")
        )
        for name, row in own.markers.iterrows()
    }
    names = sorted(own.fractions, key=lambda name: name != own.shown)
    table = own.scores[list(headings)].rename(columns=headings)
    return PlanBasis(
        own.keys[0].name, table, drawn, {name: own.fractions[name] for name in names}, notes
    )
