"""The cohort statistics of hubs (Ramaraju et al. 2020) and localization (Nissen et al. 2018)."""

import logging

import numpy as np
import pandas as pd

from megabnapp.cohort.abnormality import with_unreviewed
from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.dataset.locations import PERFORMED
from megabnapp.errors import listing
from megabnapp.stats import overlap, roc
from megabnapp.stats.duration import MIN_PATIENTS, duration_table
from megabnapp.stats.markers import hub_d_rs
from megabnapp.stats.outcome import COLUMNS

HUB_COLUMNS = (
    "participant_id",
    "epoch",
    "resection",
    "seizure_free",
    "d_rs",
    "d_rs_z",
    "mean_connectivity",
    "duration",
    "origin",
)
MIN_PER_CLASS = 5

log = logging.getLogger("megabnapp")


def analyse_hubs(
    cohort: Cohort, sample: Sample, scores: pd.DataFrame | None, findings: Findings
) -> None:
    values = sample.values
    rows: list[dict[str, object]] = []
    assert sample.mean_connectivity is not None
    z = (
        np.full(values.data.shape[:2], np.nan)
        if scores is None
        else scores["z_strength"].to_numpy().reshape(len(values.people), -1)
    )
    durations = cohort.clinical.get("duration", {})
    for row in np.flatnonzero(~cohort.is_in("control", values.people)):
        person = values.people[row]
        own = {
            "participant_id": person,
            "epoch": values.epochs[row],
            "mean_connectivity": sample.mean_connectivity[row],
            "duration": durations.get(person),
        }
        rows += [
            own
            | {
                "resection": cut.name,
                "origin": cut.origin,
                "seizure_free": cohort.outcome_of(person) if cut.name == PERFORMED else np.nan,
            }
            | {
                "d_rs": hub_d_rs(values.data[row, :, 0], cut.fractions),
                "d_rs_z": hub_d_rs(z[row], cut.fractions),
            }
            for cut in sample.resections.get(person, [])
        ] or [own]
    markers = (
        pd.DataFrame(rows)
        .reindex(columns=HUB_COLUMNS)
        .astype(dict.fromkeys(HUB_COLUMNS[3:-1], float))
    )
    performed = markers[markers["resection"] == PERFORMED]
    results = [
        {"epoch": epoch, "marker": name}
        | roc.evaluate(part[name].to_numpy(), part["seizure_free"].to_numpy(), -1, accuracy=True)
        for epoch, part in performed.groupby("epoch")
        for name in (("d_rs",) if scores is None else ("d_rs", "d_rs_z"))
    ]
    table = pd.DataFrame(results).reindex(columns=COLUMNS)
    findings.tables |= {
        "markers": markers,
        "outcome": with_unreviewed(table.assign(auc_loo=table["auc"]), performed),
    }
    regressions = duration_table(markers.drop_duplicates(["participant_id", "epoch"]))
    if len(regressions):
        findings.tables["duration"] = regressions
    elif len(markers):
        cohort.warnings.append(
            f"Connectivity is not related to duration, which {MIN_PATIENTS} patients must have in "
            "a column duration."
        )


def analyse_localization(cohort: Cohort, sample: Sample, findings: Findings, n_jobs: int) -> None:
    values, rows, operated = sample.values, [], []
    for row in np.flatnonzero(~cohort.is_in("control", values.people)):
        person = values.people[row]
        for cut in sample.resections.get(person, []):
            if not 0 < (cut.fractions > 0).sum() < len(cut.fractions):
                continue
            real = cut.name == PERFORMED
            averages = overlap.six_averages(
                values.data[row],
                values.regions,
                cut.fractions * sample.sizes[person]["volume_mm3"].to_numpy(),
            )
            own = {
                "participant_id": person,
                "resection": cut.name,
                "seizure_free": cohort.outcome_of(person) if real else np.nan,
            }
            rows += [
                own
                | {
                    "average": name,
                    **dict(zip(values.metrics, means, strict=True)),
                    "origin": cut.origin,
                }
                for name, means in averages.items()
            ]
            if real:
                operated.append(
                    (
                        row,
                        cut.fractions > 0,
                        own["seizure_free"],
                        np.concatenate(list(averages.values())),
                    )
                )
    table = findings.tables["averages"] = pd.DataFrame(rows).reindex(
        columns=[
            "participant_id",
            "resection",
            "seizure_free",
            "average",
            *values.metrics,
            "origin",
        ]
    )
    if not operated:
        return
    index, resected, outcome, means = map(np.array, zip(*operated, strict=True))
    performed = table[table["resection"] == PERFORMED]
    findings.tables["overlap"] = with_unreviewed(
        overlap.overlap_table(values.data[index], resected, outcome, values.metrics), performed
    )
    findings.tables["ttests"] = with_unreviewed(
        overlap.average_tests(performed, values.metrics), performed
    )
    if cohort.settings.n_subsamples:
        judged = _classify(
            cohort, values.people[index], values.data[index], resected, outcome, means, n_jobs
        )
        if len(judged):
            findings.tables["classifiers"] = with_unreviewed(judged, performed)


def _classify(
    cohort: Cohort,
    people: np.ndarray,
    data: np.ndarray,
    resected: np.ndarray,
    outcome: np.ndarray,
    means: np.ndarray,
    n_jobs: int,
) -> pd.DataFrame:
    from megabnapp.stats import classifiers

    clinical = cohort.clinical.reindex(people)
    if len(incomplete := clinical.columns[clinical.isna().any()]):
        cohort.warnings.append(
            f"The classifiers go without {listing(incomplete)}, which some patients lack."
        )
    clinical, known = clinical.drop(columns=incomplete), np.flatnonzero(np.isfinite(outcome))
    tasks = {
        "resection": (
            data.reshape(-1, data.shape[2]),
            resected.ravel(),
            np.repeat(np.arange(len(data)), data.shape[1]),
        ),
        "outcome": (
            np.hstack([data.reshape(len(data), -1), means])[known],
            outcome[known] == 1,
            known,
        ),
    }
    rows, common = [], (cohort.settings.n_subsamples, cohort.settings.random_seed, n_jobs)
    for task, (features, labels, patients) in tasks.items():
        if min(len(set(patients[labels == level])) for level in (True, False)) < MIN_PER_CLASS:
            cohort.warnings.append(
                f"No classifier of {task} is fitted: it needs {MIN_PER_CLASS} patients in each "
                "class."
            )
            continue
        for extra in [[], list(clinical)][: 1 + bool(clinical.shape[1])]:
            x = np.hstack([features, clinical[extra].to_numpy()[patients]])
            for model in classifiers.MODELS:
                log.info(f"Classifying {task} by {model} on {x.shape[1]} features")
                own = {
                    "task": task,
                    "model": model,
                    "clinical": " ".join(extra) or "none",
                    "n_features": x.shape[1],
                    "n": len(x),
                }
                rows.append(
                    own
                    | {"protocol": "paper"}
                    | classifiers.paper_protocol(model, x, labels, *common)
                )
                rows.append(
                    own
                    | {"protocol": "by patient"}
                    | classifiers.by_patient(model, x, labels, patients, *common)
                )
    return pd.DataFrame(rows)
