"""What the analyses of spikes and of seizures share at the group level."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.analyses.findings import Finding
from megabnapp.cohort import gather
from megabnapp.cohort.model import Cohort, GroupResult, with_unreviewed
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import resected_sources
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import ResectionRecord
from megabnapp.stats import roc
from megabnapp.stats.outcome import COLUMNS

MARKERS = ("participant_id", "epoch", "resection", "seizure_free", "distance_mm", "origin")

# From a person's recordings to their main finding, and further columns of their row
Pooling = Callable[[list[Manifest]], tuple[Finding, dict[str, Any]]]


def summarise_events(cohort: Cohort, key: Key, stem: str, pool: Pooling) -> GroupResult:
    """Give each person's finding over their recordings, and its distance from each resection."""
    having, sources, method = gather.collect_marked(cohort, key)
    result = GroupResult(key, stem, list(having), sources, method, [])
    people, rows = [], []
    for person, recordings in having.items():
        finding, columns = pool(recordings)
        own = {"participant_id": person, "group": cohort.groups[person]} | asdict(finding.place)
        people.append(own | {"stands_out": int(finding.stands_out)} | columns)
        if cohort.groups[person] != "control":
            rows += _marker_rows(cohort, person, finding)
    markers = pd.DataFrame(rows, columns=MARKERS)
    performed = markers[markers["resection"] == PERFORMED]
    distances, free = performed[["distance_mm", "seizure_free"]].to_numpy(float).T
    judged = roc.evaluate(distances, free, -1)
    outcome = pd.DataFrame([{"epoch": 1, "marker": "distance_mm"} | judged][: len(performed)])
    result.tables = {
        "people": pd.DataFrame(people),
        "markers": markers,
        "outcome": with_unreviewed(outcome.reindex(columns=COLUMNS), performed),
    }
    return result


def _marker_rows(cohort: Cohort, person: str, finding: Finding) -> list[tuple]:
    """What is no finding, or on both sides, has no distance and is not in the statistics."""
    anatomy = Manifest(paths.anatomy_manifest(cohort.settings.output_dir, person))
    rows = []
    for key in anatomy.results("resection"):
        if cut := resected_sources(anatomy, key.name, np.array([finding.place.vertex or 0])):
            free = cohort.outcome_of(person) if key.name == PERFORMED else np.nan
            distance = cut[1][0] if finding.stands_out and finding.place.side != "both" else np.nan
            origin = anatomy.facts(key, ResectionRecord).origin
            rows.append((person, 1, key.name, free, distance, origin))
    return rows
