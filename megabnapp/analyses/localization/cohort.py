"""The group step: the metrics inside and outside resections, against outcome."""

import logging

import numpy as np
import pandas as pd

from megabnapp import processes
from megabnapp.analyses.localization import METRICS
from megabnapp.cohort import gather, scoring
from megabnapp.cohort.model import Cohort, GroupResult, Sample, with_unreviewed
from megabnapp.cohort.supplied_norms import supplied_norms
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import listing
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.settings import Settings
from megabnapp.stats import classifiers, overlap

MIN_PER_CLASS = 5

log = logging.getLogger("megabnapp")

Task = tuple[np.ndarray, np.ndarray, np.ndarray]  # the samples' features, labels and patients


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Score the metrics against any norms, and test them against resections and outcome."""
    result, metrics = gather.collect(cohort, key, stem, "_localization.tsv")
    sample = gather.regional_sample(cohort, result, metrics, METRICS)
    scoring.score_if_possible(cohort, sample, supplied_norms(cohort.settings.norms, stem), result)
    averages = result.tables["averages"] = _averages(cohort, sample)
    performed = averages[averages["resection"] == PERFORMED]
    if performed.empty:
        return result
    people = performed["participant_id"].unique()
    data = sample.values.data[pd.Index(sample.values.people).get_indexer(people)]
    resected = np.array([cut.fractions > 0 for cut in map(sample.performed, people) if cut])
    outcome = np.array([cohort.outcome_of(person) for person in people])
    tables = {
        "overlap": overlap.overlap_table(data, resected, outcome, METRICS),
        "ttests": overlap.average_tests(performed, METRICS),
    }
    if cohort.settings.n_subsamples:
        tasks = _tasks(data, performed[list(METRICS)].to_numpy(), resected, outcome)
        if len(judged := _classify(cohort, cohort.clinical.reindex(people), tasks)):
            tables["classifiers"] = judged
    result.tables |= {name: with_unreviewed(table, performed) for name, table in tables.items()}
    return result


def _averages(cohort: Cohort, sample: Sample) -> pd.DataFrame:
    values = sample.values
    rows = []
    for row in np.flatnonzero(~cohort.is_in("control", values.people)):
        person = values.people[row]
        for cut in sample.resections.get(person, []):
            if not 0 < (cut.fractions > 0).sum() < len(cut.fractions):
                continue
            taken_mm3 = cut.fractions * sample.sizes[person]["volume_mm3"].to_numpy()
            averages = overlap.six_averages(values.data[row], values.regions, taken_mm3)
            free = cohort.outcome_of(person) if cut.name == PERFORMED else np.nan
            rows += [
                (person, cut.name, free, name, *means, cut.origin)
                for name, means in averages.items()
            ]
    columns = ["participant_id", "resection", "seizure_free", "average", *METRICS, "origin"]
    return pd.DataFrame(rows, columns=columns)


def _tasks(
    data: np.ndarray, averages: np.ndarray, resected: np.ndarray, outcome: np.ndarray
) -> dict[str, Task]:
    """What is classified, from the patients' metrics (n, 90, 4) and their averages (6 n, 4)."""
    n_people, n_regions, n_metrics = data.shape
    known = np.flatnonzero(np.isfinite(outcome))
    by_region = data.reshape(-1, n_metrics)
    by_person = np.hstack([data.reshape(n_people, -1), averages.reshape(n_people, -1)])
    return {
        "resection": (by_region, resected.ravel(), np.repeat(range(n_people), n_regions)),
        "outcome": (by_person[known], outcome[known] == 1, known),
    }


def _classify(cohort: Cohort, clinical: pd.DataFrame, tasks: dict[str, Task]) -> pd.DataFrame:
    """Fit each task without the patients' `clinical` variables, and again with any."""
    if len(incomplete := clinical.columns[clinical.isna().any()]):
        cohort.warn(f"The classifiers go without {listing(incomplete)}, which some patients lack.")
    complete = list(clinical.drop(columns=incomplete))
    rows = []
    for name, (features, labels, patients) in tasks.items():
        if min(len(set(patients[labels == level])) for level in (True, False)) < MIN_PER_CLASS:
            cohort.warn(
                f"No classifier of {name} is fitted: it needs {MIN_PER_CLASS} patients in each "
                "class."
            )
            continue
        for extra in ([], complete) if complete else ([],):
            x = np.hstack([features, clinical[extra].to_numpy()[patients]])
            rows += _fit_models(cohort.settings, name, " ".join(extra), (x, labels, patients))
    return pd.DataFrame(rows)


def _fit_models(settings: Settings, name: str, clinical: str, task: Task) -> list[dict]:
    x, labels, patients = task
    n_jobs = processes.most_processes(settings.nprocs)
    common = (settings.n_subsamples, settings.random_seed, n_jobs)
    size = {"n_features": x.shape[1], "n": len(x)}
    rows = []
    for model in classifiers.MODELS:
        log.info(f"Classifying {name} by {model} on {x.shape[1]} features")
        own = {"task": name, "model": model, "clinical": clinical or "none", **size}
        paper = classifiers.paper_protocol(model, x, labels, *common)
        apart = classifiers.by_patient(model, x, labels, patients, *common)
        rows += [{**own, "protocol": "paper", **paper}, {**own, "protocol": "by patient", **apart}]
    return rows
