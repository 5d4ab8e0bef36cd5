"""The tables that belong to no one atlas: who is included, demographics, and consistency."""

from pathlib import Path

import pandas as pd

from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.dataset.locations import PERFORMED
from megabnapp.stats import outcome


def across_atlases(
    cohort: Cohort, samples: list[Sample], findings: list[Findings]
) -> dict[str, pd.DataFrame]:
    included = {person for sample in samples for person in sample.values.people}
    recordings = {
        Path(source).parts[0]: Path(source).name.split("_atlas-")[0]
        for sample in samples
        for source in sample.sources
    }
    people = pd.DataFrame({"participant_id": sorted({*cohort.groups.index, *cohort.left_out})})
    people = people.assign(
        group=people["participant_id"].map(cohort.groups),
        seizure_free=people["participant_id"].map(cohort.outcomes),
        included=people["participant_id"].isin(included).astype(int),
        recording=people["participant_id"].map(recordings),
        reason=[
            None
            if person in included
            else cohort.left_out.get(person, "Has no results of these analyses.")
            for person in people["participant_id"]
        ],
    )
    tables = {"participants": people}
    clinical = cohort.clinical[cohort.clinical.index.isin(included)]
    if not clinical.empty and cohort.outcomes.reindex(clinical.index).notna().any():
        tables["demographics"] = outcome.demographic_table(clinical, cohort.outcomes)
    versions: dict[tuple[str, str], dict[str, pd.Series]] = {}
    for sample, found in zip(samples, findings, strict=True):
        markers = found.tables.get("markers", pd.DataFrame(columns=["resection", "epoch"]))
        for epoch, part in markers[markers["resection"] == PERFORMED].groupby("epoch"):
            for name in (name for name in ("ma_r", "d_rs", "ac_r") if name in part):
                versions.setdefault((sample.analysis, name), {})[
                    f"{sample.atlas}, epoch {epoch}"
                ] = part.set_index("participant_id")[name]
    pairs = [
        outcome.correlation_table(pd.DataFrame(columns)).assign(analysis=analysis, marker=name)
        for (analysis, name), columns in versions.items()
        if len(columns) > 1
    ]
    if pairs:
        tables["consistency"] = pd.concat(pairs)[
            ["analysis", "marker", "first", "second", "n", "r", "p"]
        ]
    return tables
