"""What a patient's report shows of their abnormality map, and the planner's data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from msgspec import Struct, structs

from megabnapp.analyses.abnormality.noise_floor_report import FloorView, floor_view, floor_warnings
from megabnapp.analyses.abnormality.resolution_report import Resolution, blur_of
from megabnapp.analyses.abnormality.surgery_markers import MarkerVerdicts
from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives.files import read_spectra
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.regions import region_sizes, source_regions
from megabnapp.features.bands import BANDS
from megabnapp.features.spectra import relative_density
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import Scoring
from megabnapp.reports import brain_map, patient_charts, regional_parts
from megabnapp.reports.page import Map, Page, Section
from megabnapp.reports.picture import Layer
from megabnapp.reports.written import CohortResults, PersonResults
from megabnapp.stats.calibration import LEVEL
from megabnapp.stats.markers import DIRECTIONS, compute_markers
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, RESECTED_ABOVE, SPARED_BELOW, status_of

MAX_STARTS = 12
NOTABLE_SHIFT = 0.75  # in median z
SENTENCES = {
    "ma_r": (
        "The resected cortex is as far from the controls as in patients who did well.",
        "The resected cortex is nearer to the controls than in patients who did well.",
    ),
    "d_rs": (
        "Resected regions tend to score higher than spared ones.",
        "Many spared regions score as high as the resected ones.",
    ),
    "ac_r_spared": (
        "The resection takes a sizeable part of the cortex's abnormality.",
        "The resection takes only a small part of the cortex's abnormality.",
    ),
}
TITLES = {
    "ma_r": "Mean abnormality of the resection",
    "d_rs": "Chance that a spared region is worse",
    "ac_r_spared": "Resected abnormality, % of spared",
}


@dataclass(frozen=True)
class PowerView:
    """Band power that is not yet compared with controls."""

    atlas: str
    maps: list[Map | None]
    table: pd.DataFrame
    floor: FloorView | None
    blur: Resolution | None


@dataclass(frozen=True)
class Card:
    """One marker against its threshold. `by_shift`: it passes only as all the cortex is off."""

    name: str
    title: str
    value: float
    threshold: float
    side: str
    verdict: str
    sentence: str
    by_shift: bool = False


@dataclass(frozen=True)
class Start:
    """A resection or plan that the planner can start from."""

    name: str
    markers: pd.Series
    map: Map | None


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
    resected_above: float = RESECTED_ABOVE
    spared_below: float = SPARED_BELOW


@dataclass
class PatientView:
    """`scores` are the first epoch's, with the resection that is `shown`.

    `merged` tells that several regions share one shape of the drawing.
    """

    person: str
    atlas: str
    scoring: Scoring
    judged: MarkerVerdicts
    control: bool
    recorded: bool
    merged: bool
    summary: pd.Series
    scores: pd.DataFrame
    peak: str | None
    map: Map | None
    shown: str | None
    origin: str | None = None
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


def person_section(page: Page, results: PersonResults, name: str) -> Section | None:
    """Draw the person's abnormality; or their band power, if the group level has not scored it."""
    cohort = results.cohort
    keys = cohort.manifest.results(name) if cohort else []
    keys = [key for key in keys if len(results.in_cohort(key, "abnormality"))]
    if cohort is None or not keys:
        return _power(page, results, name)
    markers = results.in_cohort(keys[0], "markers").dropna(subset="resection")
    epoch = results.in_cohort(keys[0], "abnormality")["epoch"].min()
    first = markers[markers["epoch"] == epoch].set_index("resection")
    fractions = {cut: _fractions(results, cohort, keys[0], cut) for cut in first.index}
    view = _overview(page, results, cohort, keys[0], fractions)
    if view.shown:
        own = first.loc[view.shown]
        view.origin = own["origin"]
        view.cards = _cards(view, own)
    if not view.control:
        every = [results.in_cohort(key, "markers").assign(atlas=key.name) for key in keys]
        view.markers = pd.concat(every).dropna(subset="resection")
        _add_evidence(page, results, cohort, keys[0], view)
        _add_planner(page, results, view, fractions, first)
    view.floor = floor_view(page, results, keys[0])
    view.blur = blur_of(page, results, keys[0])
    warnings = _warnings(view.scores, first) + _false_comfort(view)
    warnings += floor_warnings(results, cohort, keys[0], view.scores)
    layer = _layer(results, view) if page.pictured else None
    return page.section("abnormality/person.html", view, warnings, layer)


def _layer(results: PersonResults, view: PatientView) -> Layer | None:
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
        is_finding=bool(view.summary["p_corrected"] < LEVEL),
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


def _fractions(results: PersonResults, cohort: CohortResults, key: Key, name: str) -> np.ndarray:
    cuts = results.in_cohort(key, "resections")
    own = cuts[cuts["resection"] == name].set_index("region")["resected_fraction"]
    return own.reindex(cohort.regions(key), fill_value=0.0).to_numpy()


def _overview(
    page: Page,
    results: PersonResults,
    cohort: CohortResults,
    key: Key,
    fractions: dict[str, np.ndarray],
) -> PatientView:
    regions = cohort.regions(key)
    every = results.in_cohort(key, "abnormality")
    scores = every[every["epoch"] == every["epoch"].min()].set_index("region").reindex(regions)
    values = scores["abnormality"]
    drawing = page.drawing(key.name, regions, cohort.labels(key))
    judged = cohort.manifest.facts(key, MarkerVerdicts)
    shown = PERFORMED if PERFORMED in fractions else next(iter(fractions), None)
    taken = fractions[shown] if shown else np.zeros(len(regions))
    resected = taken > RESECTED_ABOVE
    return PatientView(
        person=results.person,
        atlas=key.name,
        scoring=cohort.scoring(key),
        judged=structs.replace(judged, thresholds=judged.of(results.person)),
        control=results.role == "control",
        recorded=results.recording is not None,
        merged=drawing is not None and len(set(drawing.shape_of)) < len(regions),
        summary=results.in_cohort(key, "people").iloc[0],
        scores=scores.assign(
            resected_fraction=taken, status=status_of(taken), index=np.arange(len(regions))
        ),
        peak=values.idxmax() if values.notna().any() else None,
        map=page.map(
            "abnormality",
            key.name,
            "Abnormality (Owen et al.)",
            values,
            brain_map.ABNORMALITY,
            resected,
        ),
        shown=shown,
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
    )


def _warnings(scores: pd.DataFrame, markers: pd.DataFrame) -> list[str]:
    found = []
    if missing := scores["abnormality"].isna().sum():
        found.append(
            f"{missing} of {len(scores)} regions have no score, and are left out of the markers."
        )
    if PERFORMED in markers.index and markers.loc[PERFORMED, "hippocampus"] > HIPPOCAMPAL_ABOVE:
        found.append(
            "Over 10% of a hippocampus is resected. The markers see only the cortex, so this "
            "patient is analysed apart."
        )
    return found


def _cards(view: PatientView, markers: pd.Series) -> list[Card]:
    """Judge each marker, and again with each band's shift of the whole cortex taken away."""
    z = view.scores[[f"z_{band}" for band in BANDS]]
    focal = (z - z.median()).abs().max(axis=1).to_numpy()
    without = compute_markers(focal, view.scores["resected_fraction"].to_numpy())
    shifted = z.median().abs().max() >= NOTABLE_SHIFT
    cards = []
    for name, limit in view.judged.thresholds.items():
        card = _card(name, markers[name], limit)
        other = _card(name, getattr(without, name), limit)
        if shifted and (card.verdict, other.verdict) == ("passes", "fails"):
            sentence = (
                f"Without the shift of the whole cortex it would be {other.value:.2f}, and fail."
            )
            card = replace(card, sentence=sentence, by_shift=True)
        cards.append(card)
    return cards


def _false_comfort(view: PatientView) -> list[str]:
    """Warn of markers that pass although the resection takes no focal abnormality."""
    found = []
    if names := [card.name for card in view.cards if card.by_shift]:
        shifts = (
            view.summary[[f"shift_{band}" for band in BANDS]].astype(float).set_axis(list(BANDS))
        )
        band = shifts.abs().idxmax()
        found.append(
            f"The whole cortex has {'more' if shifts[band] > 0 else 'less'} {band} than the "
            f"controls' (median z {shifts[band]:.1f}). That shift, and no focus, is what makes "
            f"{' and '.join(names)} pass."
        )
    n_passing = sum(card.verdict == "passes" for card in view.cards)
    if n_passing >= 2 and view.peak and view.scores.loc[view.peak, "status"] == "spared":
        found.append(f"{n_passing} of 3 markers pass, yet the highest-scoring region is spared.")
    return found


def _card(name: str, value: float, threshold: float) -> Card:
    # The tables hold ten digits, so a patient who sets the threshold must be let equal it.
    fails = DIRECTIONS[name] * (value - threshold) < -1e-9 * abs(threshold)
    side = "at least" if DIRECTIONS[name] > 0 else "at most"
    verdict = "fails" if fails else "passes"
    sentence = SENTENCES[name][int(fails)]
    if not np.isfinite(value):
        verdict = "n/a"
        sentence = "There is no resected, or no spared, region to compute it from."
    return Card(name, TITLES[name], value, threshold, side, verdict, sentence)
