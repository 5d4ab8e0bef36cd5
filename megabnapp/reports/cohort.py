"""The cohort's report, and everyone's own."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from megabnapp import runtime
from megabnapp.dataset import names
from megabnapp.dataset.locations import PERFORMED
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.reports import brain, cohort_charts
from megabnapp.reports.methods import methods_text
from megabnapp.reports.page import STYLE, Page
from megabnapp.reports.person import write_report
from megabnapp.reports.results import GroupResults
from megabnapp.stats.calibration import outlying
from megabnapp.stats.markers import PUBLISHED
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE

# How far above the cohort's median a figure must be, besides being an outlier, to be marked
NOTABLE = {
    "bad sensors": 3,
    "left out (%)": 10,
    "components removed": 2,
    "scalp distance (mm)": 1.5,
    "sensor distance (mm)": 8,
}


def write_reports(out: Path, processes: int, *, again: bool) -> None:
    """Without `again`, only reports that are missing are written."""
    group = GroupResults(out)
    people = [
        person
        for person in group.participants.index
        if again or not (out / f"{person}.html").exists()
    ]
    batches = [people[first :: 8 * processes] for first in range(min(8 * processes, len(people)))]
    # A worker process reads the group's tables for itself, which is cheaper than sending them.
    jobs = (
        delayed(_write_some)(out, batch, group if processes == 1 else None) for batch in batches
    )
    work = Parallel(processes, return_as="generator_unordered")(jobs)
    list(runtime.progress(work, len(batches), "Reports"))
    if again or not (out / "group.html").exists():
        with mpl.rc_context(STYLE):
            _write_cohort(out, group)


def _write_some(out: Path, people: list[str], group: GroupResults | None) -> None:
    group = group or GroupResults(out)
    for person in people:
        write_report(out, person, group)


def _write_cohort(out: Path, group: GroupResults) -> None:
    page, people = (
        Page(out / "group" / "figures", "group", group.manifest.record["Simulated"]),
        group.participants,
    )
    records = {
        str(person): Manifest(paths.recording_manifest(out, names.entities(Path(stem)))).record
        for person, stem in people["recording"].dropna().items()
        if group.covers(str(person))
    }
    paragraphs, references = methods_text(group, list(records.values()))
    store.write_text(
        out / "logs" / "methods.md",
        "\n\n".join([*paragraphs, "## References", "\n".join(f"- {text}" for text in references)])
        + "\n",
    )
    quality, marked = _quality(records)
    page.write(
        out / "group.html",
        "group.html",
        record=group.manifest.record,
        people=people.reset_index(),
        links={person for person in people.index if (out / f"{person}.html").exists()},
        quality=quality,
        marked=marked,
        demographics=group.table("cohort", "demographics"),
        consistency=group.table("cohort", "consistency"),
        abnormality=_abnormality(page, group),
        hubs=_hubs(page, group),
        localization=_localization(page, group),
        paragraphs=paragraphs,
        references=references,
    )


def _quality(records: dict[str, dict[str, Any]]) -> tuple[pd.DataFrame, set[tuple[str, str]]]:
    """A row per person, and the (person, column) cells that stand out."""
    table = pd.DataFrame(
        {
            "participant_id": person,
            "system": record["Recording"]["vendor"],
            "seconds": record["Recording"]["seconds"],
            "bad sensors": len(record["Cleaning"]["bad_channels"]),
            "left out (%)": 100
            - 100 * record["Cleaning"]["clean_seconds"] / record["Recording"]["seconds"],
            "components removed": sum(
                bool(part["removed"]) for part in record["Cleaning"]["components"]
            ),
            "coregistration": record["Coregistration"]["route"],
            "scalp distance (mm)": record["Coregistration"]["scalp_distance_mm"],
            "sensor distance (mm)": record["Coregistration"]["sensor_distance_mm"],
            "warnings": len(record["Warnings"]),
        }
        for person, record in records.items()
    )
    marked = set()
    for name, margin in NOTABLE.items() if len(table) else ():
        values = table[name].astype(float)
        usual = values.dropna().median() if values.notna().any() else np.nan
        # Where most people have one value there is no spread, and the margin alone decides.
        strange = (outlying(values.to_numpy()) | ((values == usual).mean() > 0.5)) & (
            values > usual + margin
        )
        marked |= {(person, name) for person in table["participant_id"][strange]}
    return table, marked


def _start(
    page: Page, group: GroupResults, analysis: str, wanted: tuple[str, ...]
) -> dict[str, Any] | None:
    """The main atlas's facts, tables and normative maps, with the outcome tables of all atlases."""
    keys = group.keys(analysis)
    if not keys:
        return None
    key, facts = keys[0], group.facts(keys[0])
    atlas, means = key.split("/")[1], group.table(key, "means")
    view: dict[str, Any] = {"key": key, "atlas": atlas, "facts": facts, "maps": [], "charts": {}}
    view |= {name: group.table(key, name) for name in wanted}
    if analysis != "localization":
        page.drawing(atlas, facts["Regions"], group.labels(key))
        outcomes = [(other.split("/")[1], group.table(other, "outcome")) for other in keys]
        view["outcomes"] = pd.concat(
            [table.assign(atlas=name) for name, table in outcomes if table is not None]
        )
        view["main"] = view["outcomes"].query("atlas == @atlas and epoch == epoch.min()")
        performed = view["markers"][view["markers"]["resection"] == PERFORMED]
        view["first"] = performed[
            ~(performed.get("hippocampus", 0 * performed["epoch"]) > HIPPOCAMPAL_ABOVE)
        ].drop_duplicates("participant_id")
        for band, part in () if means is None else means.groupby("band", sort=False):
            values = part.set_index("region")["mean"].reindex(facts["Regions"]).to_numpy()
            view["maps"].append(
                page.map(
                    f"norm-{band}",
                    atlas,
                    str(band),
                    values,
                    brain.spanning(values, "controls' mean"),
                )
            )
    return view


def _abnormality(page: Page, group: GroupResults) -> dict[str, Any] | None:
    tables = (
        "people",
        "markers",
        "hippocampal",
        "wilcoxon",
        "overlap",
        "correlations",
        "bootstrap",
        "robustness",
        "calibration",
        "comparison",
    )
    view = _start(page, group, "abnormality", tables)
    if view is None:
        return None
    first, facts, scores = view["first"], view["facts"], group.table(view["key"], "abnormality")
    assert scores is not None
    people = view["people"].drop_duplicates("participant_id")
    figures = {
        "calibration": cohort_charts.calibration(
            scores.merge(people[["participant_id", "epoch"]]), people, facts["Limit"]
        )
    }
    if first["ma_r"].notna().any():
        figures["markers"] = cohort_charts.by_outcome(first, list(PUBLISHED), facts["Thresholds"])
    if view["bootstrap"] is not None:
        figures["roc"] = cohort_charts.roc_curves(first, [*PUBLISHED, "n_failed"])
        figures |= {
            name: getattr(cohort_charts, name)(view[name])
            for name in ("overlap", "bootstrap", "robustness")
        }
    own = view["markers"][view["markers"]["resection"] == PERFORMED][
        ["participant_id", "epoch", "seizure_free", *PUBLISHED, "n_failed", "origin"]
    ]
    return view | {
        "people": people.merge(own, how="left"),
        "charts": {name: page.chart(name, figure) for name, figure in figures.items()},
    }


def _hubs(page: Page, group: GroupResults) -> dict[str, Any] | None:
    view = _start(page, group, "hubs", ("markers", "duration"))
    if view is None:
        return None
    measures = [name for name in ("d_rs", "d_rs_z") if view["first"][name].notna().any()]
    if measures:
        view["charts"]["markers"] = page.chart(
            "hubs-markers", cohort_charts.by_outcome(view["first"], measures, {})
        )
    if view["duration"] is not None:
        patients = view["markers"].drop_duplicates(["participant_id", "epoch"])
        view["charts"]["duration"] = page.chart(
            "hubs-duration", cohort_charts.duration(patients, view["duration"])
        )
    return view


def _localization(page: Page, group: GroupResults) -> dict[str, Any] | None:
    view = _start(page, group, "localization", ("overlap", "ttests", "classifiers"))
    if view and view["overlap"] is not None:
        view["charts"]["overlap"] = page.chart(
            "localization-overlap", cohort_charts.top_overlap(view["overlap"])
        )
    return view
