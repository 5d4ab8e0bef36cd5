"""The group step: whether hubs were resected, and connectivity against duration of epilepsy."""

import numpy as np
import pandas as pd

from megabnapp.cohort import gather, scoring
from megabnapp.cohort.model import Cohort, GroupResult, Resection, Sample, with_unreviewed
from megabnapp.cohort.supplied_norms import supplied_norms
from megabnapp.derivatives.manifest import Key
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.stats import roc
from megabnapp.stats.duration import MIN_PATIENTS, duration_table
from megabnapp.stats.markers import hub_d_rs
from megabnapp.stats.outcome import COLUMNS, lobe_table

NUMBERS = ("seizure_free", "d_rs", "d_rs_z", "mean_connectivity", "duration")


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Score strength against any norms, and relate it to resections, outcome and duration."""
    result, tables = gather.collect(cohort, key, stem, "_hubs.tsv")
    sample = gather.regional_sample(cohort, result, tables, ("strength",))
    supplied = supplied_norms(cohort.settings.norms, stem)
    scored = scoring.score_if_possible(cohort, sample, supplied, result)
    z = np.full(sample.values.data.shape[:2], np.nan)
    if scored:
        z = scored.table["z_strength"].to_numpy().reshape(z.shape)
    by_epoch = gather.stacked(tables).groupby(["participant_id", "epoch"])
    markers = _markers(cohort, sample, z, by_epoch["mean_connectivity"].mean())
    performed = markers[markers["resection"] == PERFORMED]
    result.tables["markers"] = markers
    result.tables["outcome"] = _outcome(performed, ("d_rs", "d_rs_z") if scored else ("d_rs",))
    if len(lobes := lobe_table(performed)):
        result.tables["lobes"] = lobes
    regressions = duration_table(markers.drop_duplicates(["participant_id", "epoch"]))
    if len(regressions):
        result.tables["duration"] = regressions
    elif len(markers):
        cohort.warn(
            f"Connectivity is not related to duration, which {MIN_PATIENTS} patients must have in "
            "a column duration."
        )
    return result


def _markers(cohort: Cohort, sample: Sample, z: np.ndarray, means: pd.Series) -> pd.DataFrame:
    values = sample.values
    durations = cohort.clinical.get("duration", {})
    rows: list[dict[str, object]] = []
    for row in np.flatnonzero(~cohort.is_in("control", values.people)):
        person = values.people[row]
        own = {
            "participant_id": person,
            "epoch": values.epochs[row],
            "mean_connectivity": means[person, values.epochs[row]],
            "duration": durations.get(person),
        }
        cuts = [
            {
                "resection": cut.name,
                "origin": cut.origin,
                "seizure_free": cohort.outcome_of(person) if cut.name == PERFORMED else np.nan,
                "d_rs": hub_d_rs(values.data[row, :, 0], cut.fractions),
                "d_rs_z": hub_d_rs(z[row], cut.fractions),
                "temporal": _is_temporal(cohort, sample, person, cut),
            }
            for cut in sample.resections.get(person, [])
        ]
        rows += [own | cut for cut in cuts] or [own]
    columns = ["participant_id", "epoch", "resection", *NUMBERS, "origin", "temporal"]
    return pd.DataFrame(rows).reindex(columns=columns).astype(dict.fromkeys(NUMBERS, float))


def _is_temporal(cohort: Cohort, sample: Sample, person: str, cut: Resection) -> float:
    if cut.name == PERFORMED and person in cohort.stated_temporal:
        return float(cohort.stated_temporal[person])
    return sample.is_temporal(person, cut)


def _outcome(performed: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    results = [
        {"epoch": epoch, "marker": name}
        | roc.evaluate(part[name].to_numpy(), part["seizure_free"].to_numpy(), -1, accuracy=True)
        for epoch, part in performed.groupby("epoch")
        for name in names
    ]
    table = pd.DataFrame(results).reindex(columns=COLUMNS)
    return with_unreviewed(table, performed)
