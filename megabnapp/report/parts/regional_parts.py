"""The parts of reports and of methods texts that the analyses of regions share."""

import pandas as pd

from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import template_labels
from megabnapp.derivatives.written import CohortResults
from megabnapp.records import Options, Scoring
from megabnapp.report.parts import brain_map
from megabnapp.report.parts.page import Map, Page

HEAD_MODELS = {
    "spheres": "overlapping spheres (Huang et al., 1999)",
    "sphere": "a single sphere",
    "bem": "a one-shell boundary element model",
    "shells": "the average reference and a three-shell boundary element model (skull {} S/m)",
}
NOISE = {
    "identity": "identity noise per sensor type",
    "emptyroom": "the noise covariance of an empty-room recording",
}


def draw_own_atlas(page: Page, atlas: str, regions: list[str], anatomy: Manifest) -> None:
    """Let the page draw maps in a person's atlas."""
    if atlas not in page.drawings and Key("atlas", atlas) in anatomy:
        page.drawing(atlas, regions, template_labels(anatomy, atlas))


def normative_maps(page: Page, results: CohortResults, key: Key) -> list[Map | None]:
    """Draw the controls' mean of each metric."""
    regions = results.regions(key)
    page.drawing(key.name, regions, results.labels(key))
    means = results.table(key, "means")
    maps = []
    for band, part in () if means is None else means.groupby("band", sort=False):
        values = part.set_index("region")["mean"].reindex(regions).to_numpy()
        scale = brain_map.spanning(values, "controls' mean")
        maps.append(page.map(f"norm-{band}", key.name, str(band), values, scale))
    return maps


def outcomes_by_atlas(results: CohortResults, analysis: str) -> pd.DataFrame:
    """An analysis's outcome tables as one, with a column ``atlas``."""
    tables = {key.name: results.table(key, "outcome") for key in results.manifest.results(analysis)}
    return pd.concat([one.assign(atlas=name) for name, one in tables.items() if one is not None])


def atlases_text(results: CohortResults, analysis: str) -> str:
    """Name the atlases that an analysis has results in."""
    return " and ".join(key.name for key in results.manifest.results(analysis))


def head_model_text(options: Options) -> str:
    """Name the head model that ran."""
    return HEAD_MODELS[str(options["head_model"])].format(options.get("skull_conductivity"))


def top_hz(options: Options, usual: int) -> int:
    """The top of an analysis's range as it ran."""
    return min(usual, int(str(options.get("max_frequency") or usual)))


def sources_text(options: Options) -> str:
    """Describe sLORETA as it ran."""
    return (
        "20,484 sources normal to the white surface were estimated by sLORETA (Pascual-Marqui, "
        f"2002) with {head_model_text(options)}, a signal-to-noise ratio of 3 and "
        f"{NOISE[str(options['noise'])]}."
    )


def origin_text(scoring: Scoring) -> str:
    """Where norms that were not fitted here are from. The text begins with a space."""
    if scoring.norms == "adapted":
        local = f"the {scoring.local} local ones among them"
        return f" from supplied norms, which were shifted and scaled to {local}"
    return " from supplied norms" if scoring.norms == "supplied" else ""


def norms_text(scoring: Scoring) -> str:
    """Describe the scoring against norms, if there was any. The text begins with a space."""
    if scoring.norms in (None, "none"):
        return ""
    count = scoring.controls or "an unknown number of"
    text = f" Values were z-scored against {count} healthy controls"
    text += origin_text(scoring) or ", each control against the others"
    if scoring.covariates:
        covariates = ", ".join(scoring.covariates)
        text += f", by linear regression on {covariates} with predictive variance"
    if scoring.calibrated:
        text += ". Regional and whole-map p-values came from the controls' leave-one-out scores"
    return text + "."
