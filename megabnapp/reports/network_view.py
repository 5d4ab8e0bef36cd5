"""What a person's report shows of hubs and localization."""

from typing import Any

import numpy as np

from megabnapp.dataset.atlas_names import AAL, DEFAULT_ATLAS
from megabnapp.dataset.locations import PERFORMED
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.results import template_labels
from megabnapp.features.bands import METRICS
from megabnapp.reports import brain, patient_charts
from megabnapp.reports.page import Page
from megabnapp.reports.results import GroupResults

TITLES = {
    "delta": "relative delta",
    "low_high": "low-to-high ratio",
    "pli": "PLI",
    "betweenness": "betweenness",
}


def main_key(recording: Manifest, analysis: str) -> str | None:
    keys = [key for key in recording.results if key.startswith(f"{analysis}/")]
    return min(keys, key=lambda key: not key.endswith(DEFAULT_ATLAS), default=None)


def draw_atlas(page: Page, atlas: str, regions: list[str], anatomy: Manifest) -> None:
    if atlas not in page.drawings and f"atlas/{atlas}" in anatomy.results:
        page.drawing(atlas, regions, template_labels(anatomy, atlas))


def hubs_view(
    page: Page, group: GroupResults | None, person: str, recording: Manifest, anatomy: Manifest
) -> dict[str, Any] | None:
    key = main_key(recording, "hubs")
    table_path, matrix_path = (
        recording.file(key or "", "_hubs.tsv"),
        recording.file(key or "", "_relmat.tsv"),
    )
    if not (key and table_path and matrix_path):
        return None
    atlas, table, matrices = key.split("/")[1], read_result(table_path), read_result(matrix_path)
    regions = list(table["region"].unique())
    strength = table.pivot(index="region", columns="epoch", values="strength").loc[regions]
    draw_atlas(page, atlas, regions, anatomy)
    resected, first, measure = (
        _touched(anatomy, atlas, regions),
        strength[1].to_numpy(),
        recording.results[key]["Settings"]["connectivity"],
    )
    maps = [
        page.map(
            "strength",
            atlas,
            "Strength",
            first,
            brain.spanning(first, "mean correlation"),
            resected,
        )
    ]
    scores = group.own(key, "abnormality", person) if group else None
    if scores is not None and len(scores):
        z = scores[scores["epoch"] == 1].set_index("region")["z_strength"].reindex(regions)
        maps.append(
            page.map("z-strength", atlas, "Strength against the controls", z, brain.Z, resected)
        )
    groups = {"spared": ~resected, "resected": resected}
    return {
        "atlas": atlas,
        "measure": measure,
        "maps": maps,
        "matrix": page.chart(
            "connectivity",
            patient_charts.matrix(
                matrices[matrices["epoch"] == 1][regions].to_numpy(), regions, measure
            ),
        ),
        "split": page.chart(
            "hubs-resected", patient_charts.resected_and_spared(first, groups, "Strength")
        )
        if resected.any()
        else None,
        "stability": page.chart("hubs-stability", patient_charts.stability(strength, "Strength"))
        if strength.shape[1] > 1
        else None,
        "markers": group.own(key, "markers", person) if group else None,
    }


def localization_view(
    page: Page, group: GroupResults | None, person: str, recording: Manifest, anatomy: Manifest
) -> dict[str, Any] | None:
    key = f"localization/{AAL}"
    path = recording.file(key, "_localization.tsv")
    if path is None:
        return None
    table, entry = read_result(path).set_index("region"), recording.results[key]
    places, resected = (
        np.array(entry["CentroidsMNI305"].split(), float).reshape(-1, 3),
        _touched(anatomy, AAL, list(table.index)),
    )
    charts = [
        page.chart(
            "localization", patient_charts.centroids(table.rename(columns=TITLES), places, resected)
        )
    ]
    scores = group.own(key, "abnormality", person) if group else None
    if scores is not None and len(scores):
        z = (
            scores.set_index("region")
            .reindex(table.index)[[f"z_{name}" for name in TITLES]]
            .set_axis([f"z of {title}" for title in TITLES.values()], axis=1)
        )
        charts.append(
            page.chart(
                "localization-z", patient_charts.centroids(z, places, resected, brain.Z.high)
            )
        )
    taken = set(table.index[resected])
    return {
        "epochs": entry["EpochCount"],
        "charts": charts,
        "top": {
            TITLES[name]: [(region, region in taken) for region in table[name].nlargest(5).index]
            for name in METRICS["localization"]
        },
        "averages": group.own(key, "averages", person) if group else None,
    }


def _touched(anatomy: Manifest, atlas: str, regions: list[str]) -> np.ndarray:
    path = anatomy.file(f"resection/{PERFORMED}/{atlas}", "_resection.tsv")
    if path is None:
        return np.zeros(len(regions), bool)
    return (
        read_result(path).set_index("region")["resected_fraction"].reindex(regions).to_numpy() > 0
    )
