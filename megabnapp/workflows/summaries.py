"""After the group step: everyone's findings, and the cohort's tables that are made from them."""

from collections import defaultdict
from functools import partial
from pathlib import Path

import pandas as pd

from megabnapp import analyses, processes
from megabnapp.analyses.kinds import PlaceAnalysis
from megabnapp.derivatives import files, migrate, paths, replacing, store
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.concordance import concordance_table
from megabnapp.findings.decide import renew_findings
from megabnapp.findings.summaries import Row, rows_of, summary_tables
from megabnapp.records import GroupProvenance

SOURCES = ["sub-*/sub-*_findings.tsv"]
TABLES = ("people", "markers", "outcome")
Rows = dict[tuple[str, str], list[Row]]  # by method and table


def are_complete(out: Path) -> bool:
    """Whether all that `write_summaries` writes is there."""
    cohort = CohortResults(out)
    tables = [cohort.summary_path(one.key(), name) for one in _of_places(cohort) for name in TABLES]
    tables += [paths.findings(out, one) for one, row in cohort.people.items() if row["included"]]
    return all(map(Path.exists, [*tables, out / "group" / "concordance.tsv"]))


def write_summaries(out: Path) -> None:
    """Write everyone's findings, the tables of each analysis of places, and the concordance."""
    cohort = CohortResults(out)
    people = [person for person in cohort.participants.index if person not in cohort.record.kept]
    listed = (path for key in cohort.manifest.results() for path in cohort.manifest.files(key))
    replacing.remove_summaries(out, "group", listed)
    rows: Rows = defaultdict(list)
    with store.in_bulk(out, "sub-*/**/*finding*"):
        each = processes.for_each(partial(_of_person, cohort), people, "Findings", least=10)
    for own in each:
        for where in own:
            rows[where] += own[where]
    for analysis in _of_places(cohort):
        key = analysis.key()
        if migrate.lists_summaries(cohort.manifest, key):
            continue
        source = GroupProvenance(cohort.options(key), cohort.record.simulated, SOURCES)
        tables = summary_tables(
            rows[analysis.name, "people"], rows[analysis.name, "markers"], analysis.directions
        )
        for name, table in tables.items():
            path = cohort.summary_path(key, name)
            files.write_table(path, table, [source, cohort.scoring(key)], meanings=analysis.columns)
    columns = ["method", "stands_out", "side", "lobes", "true_side", "true_lobe"]
    judged = [row for one in analyses.EVERY for row in rows[one.name, "concordance"]]
    table = concordance_table(pd.DataFrame(judged, columns=columns))
    source = GroupProvenance({}, cohort.record.simulated, SOURCES)
    files.write_table(out / "group" / "concordance.tsv", table, [source], 4)


def _of_places(cohort: CohortResults) -> list[PlaceAnalysis]:
    every = (one for one in analyses.EVERY if isinstance(one, PlaceAnalysis))
    return [one for one in every if one.key() in cohort.manifest]


def _of_person(cohort: CohortResults, person: str) -> Rows:
    """Write a person's findings, and return their rows of the cohort's tables."""
    results = PersonResults.read(person, cohort)
    every = renew_findings(cohort.out, results, analyses.EVERY)
    if results.cohort is None:
        return {}
    rows: Rows = {}
    for analysis in _of_places(cohort):
        if found := every.get(analysis.name):
            markers = {} if results.role == "control" else analysis.markers(results, found[0])
            own = analysis.people_columns(results, found)
            for name, table in rows_of(results, found[0], own, markers).items():
                rows[analysis.name, name] = table
    given = cohort.people[person]
    truth = {"true_side": given.get("side"), "true_lobe": given.get("lobe")}
    if results.role != "control" and any(map(pd.notna, truth.values())):
        for method, (main, *_) in every.items():
            place = {"side": main.place.side, "lobes": ",".join(main.place.open_lobes) or None}
            row = {"method": method, "stands_out": main.stands_out} | place | truth
            rows[method, "concordance"] = [row] if main.is_tested else []
    return rows
