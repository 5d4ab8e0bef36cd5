"""What a patient's report shows of their abnormality map, and the planner's data."""

from typing import Any

import numpy as np
import pandas as pd

from megabnapp.dataset.locations import PERFORMED
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.results import region_sizes
from megabnapp.features.bands import BANDS
from megabnapp.features.spectra import relative_density
from megabnapp.reports import brain, patient_charts
from megabnapp.reports.page import Page
from megabnapp.reports.results import GroupResults
from megabnapp.stats.markers import DIRECTIONS
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, RESECTED_ABOVE, SPARED_BELOW, status_of

SENTENCES = {
    "ma_r": (
        "The resected cortex is abnormal on the whole.",
        "The resected cortex is not very abnormal on the whole.",
    ),
    "d_rs": (
        "Resected regions tend to be more abnormal than spared ones.",
        "Many spared regions are as abnormal as the resected ones.",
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


def abnormality_view(
    page: Page, group: GroupResults, person: str, recording: Manifest | None, anatomy: Manifest
) -> dict[str, Any] | None:
    keys = [key for key in group.keys("abnormality") if len(group.own(key, "abnormality", person))]
    if not keys:
        return None
    key, facts = keys[0], group.facts(keys[0])
    atlas, regions, every = (
        key.split("/")[1],
        facts["Regions"],
        group.own(key, "abnormality", person),
    )
    epoch = every["epoch"].min()
    scores = every[every["epoch"] == epoch].set_index("region").reindex(regions)
    drawing = page.drawing(atlas, regions, group.labels(key))
    control = group.participants.loc[person, "group"] == "control"

    markers = group.own(key, "markers", person).dropna(subset="resection")
    first = markers[markers["epoch"] == epoch].set_index("resection")
    cuts = group.own(key, "resections", person)
    fractions = {
        name: cuts[cuts["resection"] == name]
        .set_index("region")["resected_fraction"]
        .reindex(regions, fill_value=0.0)
        .to_numpy()
        for name in first.index
    }
    shown = PERFORMED if PERFORMED in fractions else next(iter(fractions), None)
    taken = fractions[shown] if shown else np.zeros(len(regions))
    resected, values = taken > RESECTED_ABOVE, scores["abnormality"].to_numpy()
    clusters = group.own(key, "clusters", person)
    view = {
        "atlas": atlas,
        "facts": facts,
        "control": control,
        "warnings": _warnings(scores, first),
        "merged": drawing is not None and len(set(drawing.shape_of)) < len(regions),
        "summary": group.own(key, "people", person).iloc[0],
        "peak": scores["abnormality"].idxmax() if scores["abnormality"].notna().any() else None,
        "scores": scores.assign(
            resected_fraction=taken, status=status_of(taken), index=np.arange(len(regions))
        ),
        "map": page.map("abnormality", atlas, "Abnormality", values, brain.ABNORMALITY, resected),
        "shown": shown,
        "origin": first.loc[shown, "origin"] if shown else None,
        "cards": [
            _card(name, first.loc[shown, name], limit)
            for name, limit in facts["Thresholds"].items()
        ]
        if shown
        else [],
        "clusters": clusters[clusters["resection"].fillna("") == (shown or "")]
        if "resection" in clusters
        else None,
        "markers": pd.concat(
            [
                group.own(other, "markers", person).assign(atlas=other.split("/")[1])
                for other in keys
            ]
        ).dropna(subset="resection"),
    }
    if control:
        return view
    view["bands"] = [
        page.map(f"z-{band}", atlas, band, scores[f"z_{band}"], brain.Z, resected) for band in BANDS
    ]
    view["split"] = view["spectra"] = view["stability"] = None
    if resected.any():
        groups = {"spared": taken < SPARED_BELOW, "resected": resected}
        view["split"] = page.chart(
            "resected",
            patient_charts.resected_and_spared(
                values, groups, "Abnormality (largest |z|)", facts["Limit"]
            ),
        )
    if recording and view["peak"] and (path := recording.file(key, "_psd.tsv")):
        psd = (
            read_result(path)
            .set_index(["epoch", "region"])
            .xs(1)
            .loc[scores["abnormality"].dropna().nlargest(3).index]
        )
        psd[:] = relative_density(psd.to_numpy(), psd.columns.to_numpy(float), facts["Mains"])
        healthy = group.table(key, "spectra")
        healthy = None if healthy is None else healthy.set_index(["percentile", "region"])
        view["spectra"] = page.chart(
            "spectra", patient_charts.top_spectra(psd, healthy, facts["Mains"])
        )
    if every["epoch"].nunique() > 1:
        view["stability"] = page.chart(
            "stability",
            patient_charts.stability(
                every.pivot(index="region", columns="epoch", values="abnormality"), "Abnormality"
            ),
        )

    sizes = region_sizes(anatomy, atlas) if recording else None
    view["starts"] = [
        {
            "name": name,
            "markers": first.loc[name],
            "map": page.map(
                f"resection-{number}", atlas, name, values, brain.ABNORMALITY, own > RESECTED_ABOVE
            ),
        }
        for number, (name, own) in enumerate(list(fractions.items())[:12], 1)
    ]
    view["planner"] = {
        "person": person,
        "atlas": atlas,
        "regions": regions,
        "abnormality": values,
        "volumes": None if sizes is None else sizes["volume_mm3"].reindex(regions).to_numpy(),
        "shapeOf": drawing.shape_of if drawing else [],
        "starts": list(fractions.values()),
        "start": taken,
        "thresholds": facts["Thresholds"],
        "directions": DIRECTIONS,
        "resectedAbove": RESECTED_ABOVE,
        "sparedBelow": SPARED_BELOW,
    }
    return view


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


def _card(name: str, value: float, threshold: float) -> dict[str, Any]:
    # The tables hold ten digits, so a patient who sets the threshold must be let equal it.
    fails = DIRECTIONS[name] * (value - threshold) < -1e-9 * abs(threshold)
    known = bool(np.isfinite(value))
    return {
        "name": name,
        "title": TITLES[name],
        "value": value,
        "threshold": threshold,
        "side": "at least" if DIRECTIONS[name] > 0 else "at most",
        "verdict": ("fails" if fails else "passes") if known else "n/a",
        "sentence": SENTENCES[name][int(fails)]
        if known
        else "There is no resected, or no spared, region to compute it from.",
    }
