"""The cohort's report, and everyone's own."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd

from megabnapp import analyses, processes
from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.written import SHARED, CohortResults, PersonResults
from megabnapp.findings.table import Findings, read_findings
from megabnapp.records import CohortRecord, Quality
from megabnapp.report.pages.agreement import Agreement, agreement_of
from megabnapp.report.pages.methods_text import methods_text
from megabnapp.report.pages.person_page import has_report, write_report
from megabnapp.report.pages.person_warnings import warnings_of
from megabnapp.report.parts import brain_map
from megabnapp.report.parts.denominators import who_is_missing, without_outcome
from megabnapp.report.parts.page import STYLE, Page, Section, short_name
from megabnapp.stats.calibration import outlying

# How far above the cohort's median a figure must be, besides being an outlier, to be marked
NOTABLE = {
    "bad sensors": 3,
    "left out (%)": 10,
    "components removed": 2,
    "interference removed": 0.5,
    "movement (mm)": 2,
    "scalp distance (mm)": 1.5,
    "sensor distance (mm)": 8,
}


@dataclass(frozen=True)
class CohortPage:
    """What the template is given. `marked` are the (row, column) cells of `quality` to mark."""

    record: CohortRecord
    people: pd.DataFrame
    quality: pd.DataFrame
    marked: set[tuple[int, str]]
    demographics: pd.DataFrame | None
    consistency: pd.DataFrame | None
    checks: pd.DataFrame | None
    outliers: pd.DataFrame | None
    influence: pd.DataFrame | None
    concordance: pd.DataFrame
    agreement: Agreement
    with_outcome: str
    sections: list[Section]
    paragraphs: list[str]
    references: list[str]


def write_reports(out: Path, *, again: bool, only: tuple[str, ...] = ()) -> None:
    """Write everyone's report and the cohort's. Without `again`, only the missing ones.

    `only` narrows that to the people with these labels.
    """
    cohort = CohortResults(out)
    people = [
        person
        for person in cohort.participants.index
        if person not in cohort.record.kept and (not only or person.removeprefix("sub-") in only)
        if again or not (out / f"{person}.html").exists()
    ]
    jobs: list[Callable[[], None]] = [partial(write_report, out, one, cohort) for one in people]
    if again or not (out / "group.html").exists():
        reported = {path.stem for path in out.glob("sub-*.html")}
        links = reported | {person for person in people if has_report(out, person, cohort)}
        jobs.insert(0, partial(_write_cohort, cohort, links))
    if jobs:
        brain_map.shading()  # once, for all the processes
        processes.for_each(operator.call, jobs, "Reports", least=2)


@mpl.rc_context(STYLE)
def _write_cohort(cohort: CohortResults, links: set[str]) -> None:
    out, people = cohort.out, cohort.participants
    found = {person: read_findings(out, person) for person in people.index[people["included"] == 1]}
    page = Page(
        out / "group" / "figures", "group", cohort.record.simulated, analyses.meanings(), links
    )
    analysed = map(str, people["recording"].dropna().index)
    everyone = [PersonResults.read(person, cohort) for person in analysed if cohort.covers(person)]
    present = [analysis for analysis in analyses.EVERY if cohort.manifest.results(analysis.name)]
    paragraphs, references = methods_text(cohort, present, everyone)
    listed = "\n".join(f"- {text}" for text in references)
    text = "\n\n".join([*paragraphs, "## References", listed]) + "\n"
    store.write_text(out / "logs" / "methods.md", text)
    quality, marked = _quality(everyone)
    view = CohortPage(
        record=cohort.record,
        people=people.reset_index(),
        quality=quality,
        marked=marked,
        demographics=cohort.table(SHARED, "demographics"),
        consistency=cohort.table(SHARED, "consistency"),
        checks=_of_every_analysis(cohort, "check"),
        outliers=_of_every_analysis(cohort, "outliers"),
        influence=_of_every_analysis(cohort, "influence"),
        concordance=_concordance(out),
        agreement=agreement_of(cohort, found),
        with_outcome=who_is_missing(cohort, without_outcome(cohort)),
        sections=[
            _section(page, cohort, analysis, found)
            for analysis in sorted(present, key=lambda one: one.rank)
        ],
        paragraphs=paragraphs,
        references=references,
    )
    store.write_text(out / "group.html", page.render("group.html", view))


def _section(
    page: Page, cohort: CohortResults, analysis: Analysis, found: dict[str, Findings]
) -> Section:
    name = analysis.name
    main = {person: every[name][0] for person, every in found.items() if name in every}
    return analysis.report().cohort_section(page, cohort, analysis, main)


def _of_every_analysis(cohort: CohortResults, name: str) -> pd.DataFrame | None:
    """The tables of this name as one, if any analysis has one."""
    tables = [
        table.assign(analysis=f"{analysis.title}, {key.name}".removesuffix(", "))
        for analysis in analyses.EVERY
        for key in cohort.manifest.results(analysis.name)
        if (table := cohort.table(key, name)) is not None
    ]
    return pd.concat(tables, ignore_index=True) if tables else None


def _concordance(out: Path) -> pd.DataFrame:
    table = read_result(out / "group" / "concordance.tsv")
    return table.assign(method=[analyses.BY_NAME[name].title for name in table["method"]])


def _quality(everyone: list[PersonResults]) -> tuple[pd.DataFrame, set[tuple[int, str]]]:
    """A row for each pooled recording, and the (row, column) cells that stand out."""
    table = pd.DataFrame(
        {
            "participant_id": results.person,
            "recording": short_name(paths.stem_of(recording)),
            "system": record.recording.vendor,
            "seconds": record.recording.seconds,
            "bad sensors": len(record.cleaning.bad_channels),
            "left out (%)": 100 - 100 * record.cleaning.clean_seconds / record.recording.seconds,
            "components removed": len(record.cleaning.removed),
            "interference removed": record.cleaning.n_foreign_removed,
            "movement (mm)": record.movement.mean_mm if record.movement else None,
            "coregistration": record.coregistration.route,
            "scalp distance (mm)": record.coregistration.scalp_distance_mm,
            "sensor distance (mm)": record.coregistration.sensor_distance_mm,
            "warnings": warnings,
        }
        for results in everyone
        for warnings in [len(warnings_of(results))]
        for recording in results.pooled
        for record in [recording.record(Quality)]
    )
    marked = set()
    for name, margin in NOTABLE.items() if len(table) else ():
        values = table[name].astype(float)
        usual = values.dropna().median() if values.notna().any() else np.nan
        # Where most people have one value there is no spread, and the margin alone decides.
        strange = (outlying(values.to_numpy()) | ((values == usual).mean() > 0.5)) & (
            values > usual + margin
        )
        marked |= {(row, name) for row in table.index[strange]}
    return table, marked
