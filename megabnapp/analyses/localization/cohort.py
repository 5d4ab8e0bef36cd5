"""The group step: the metrics inside and outside resections, against outcome."""

import logging
from dataclasses import dataclass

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
from megabnapp.stats import classifiers, overlap

MIN_PER_CLASS = 5

log = logging.getLogger("megabnapp")


@dataclass(frozen=True)
class OperatedPatients:
    """A row per operated patient: metrics (n, 90, 4), resected regions, and the 24 averages."""

    people: np.ndarray
    data: np.ndarray
    resected: np.ndarray
    outcome: np.ndarray
    averages: np.ndarray


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Score the metrics against any norms, and test them against resections and outcome."""
    collected = gather.collect(cohort, key, "_localization.tsv")
    sample = gather.regional_sample(cohort, collected, METRICS)
    result = GroupResult.of(sample, stem)
    scoring.score_if_possible(cohort, sample, supplied_norms(cohort.settings.norms, stem), result)
    averages = result.tables["averages"] = _averages(cohort, sample)
    performed = averages[averages["resection"] == PERFORMED]
    if performed.empty:
        return result
    operated = _operated(cohort, sample, performed)
    tables = {
        "overlap": overlap.overlap_table(
            operated.data, operated.resected, operated.outcome, METRICS
        ),
        "ttests": overlap.average_tests(performed, METRICS),
    }
    if cohort.settings.n_subsamples and len(judged := _classify(cohort, operated)):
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


def _operated(cohort: Cohort, sample: Sample, performed: pd.DataFrame) -> OperatedPatients:
    people = performed["participant_id"].unique()
    return OperatedPatients(
        people=np.array(people),
        data=sample.values.data[pd.Index(sample.values.people).get_indexer(people)],
        resected=np.array([cut.fractions > 0 for cut in map(sample.performed, people) if cut]),
        outcome=np.array([cohort.outcome_of(person) for person in people]),
        averages=performed[list(METRICS)].to_numpy().reshape(len(people), -1),
    )


def _classify(cohort: Cohort, operated: OperatedPatients) -> pd.DataFrame:
    clinical = cohort.clinical.reindex(operated.people)
    if len(incomplete := clinical.columns[clinical.isna().any()]):
        cohort.warn(f"The classifiers go without {listing(incomplete)}, which some patients lack.")
    clinical = clinical.drop(columns=incomplete)
    rows = []
    for task, (features, labels, patients) in _tasks(operated).items():
        if min(len(set(patients[labels == level])) for level in (True, False)) < MIN_PER_CLASS:
            cohort.warn(
                f"No classifier of {task} is fitted: it needs {MIN_PER_CLASS} patients in each "
                "class."
            )
            continue
        for extra in [[], list(clinical)][: 1 + bool(clinical.shape[1])]:
            x = np.hstack([features, clinical[extra].to_numpy()[patients]])
            rows += _fit_models(cohort, task, " ".join(extra) or "none", x, labels, patients)
    return pd.DataFrame(rows)


def _tasks(operated: OperatedPatients) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each thing to classify: the samples' features, their labels and their patients."""
    n_people, n_regions, n_metrics = operated.data.shape
    known = np.flatnonzero(np.isfinite(operated.outcome))
    by_region = operated.data.reshape(-1, n_metrics)
    by_person = np.hstack([operated.data.reshape(n_people, -1), operated.averages])
    return {
        "resection": (by_region, operated.resected.ravel(), np.repeat(range(n_people), n_regions)),
        "outcome": (by_person[known], operated.outcome[known] == 1, known),
    }


def _fit_models(
    cohort: Cohort,
    task: str,
    clinical: str,
    x: np.ndarray,
    labels: np.ndarray,
    patients: np.ndarray,
) -> list[dict[str, object]]:
    settings = cohort.settings
    common = (
        settings.n_subsamples,
        settings.random_seed,
        processes.most_processes(settings.nprocs),
    )
    rows: list[dict[str, object]] = []
    for model in classifiers.MODELS:
        log.info(f"Classifying {task} by {model} on {x.shape[1]} features")
        own = {
            "task": task,
            "model": model,
            "clinical": clinical,
            "n_features": x.shape[1],
            "n": len(x),
        }
        paper = classifiers.paper_protocol(model, x, labels, *common)
        apart = classifiers.by_patient(model, x, labels, patients, *common)
        rows += [{**own, "protocol": "paper", **paper}, {**own, "protocol": "by patient", **apart}]
    return rows
