"""The tables that belong to no one atlas: who is included, demographics, and consistency."""

from collections import defaultdict

import pandas as pd

from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.derivatives.paths import stem_of
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.stats import outcome


def across_atlases(cohort: Cohort, results: list[GroupResult]) -> dict[str, pd.DataFrame]:
    """Make the tables, by their names."""
    included = {person for result in results for person in result.people}
    recordings = {
        person: stem_of(manifest)
        for person, manifest in cohort.recordings.items()
        if person in included or any(result.key in manifest for result in results)
    }
    everyone = pd.Index(sorted({*cohort.groups.index, *cohort.left_out}), name="participant_id")
    reasons = dict.fromkeys(everyone, "Has no results of these analyses.") | cohort.left_out
    columns = {
        "group": cohort.groups,
        "seizure_free": cohort.outcomes,
        "included": everyone.isin(included).astype(int),
        "recording": recordings,
        "reason": {person: why for person, why in reasons.items() if person not in included},
    }
    people = pd.DataFrame(columns, everyone)
    places = cohort.participants.clinical_places() if cohort.participants else pd.DataFrame()
    people = people.join(places.reindex(columns=["side", "lobe"])).reset_index()
    tables = {"participants": people}
    clinical = cohort.clinical[cohort.clinical.index.isin(included)]
    if (temporal := _temporal(cohort, results).reindex(clinical.index)).notna().any():
        clinical = clinical.assign(temporal=temporal)
    if not clinical.empty and cohort.outcomes.reindex(clinical.index).notna().any():
        tables["demographics"] = outcome.demographic_table(clinical, cohort.outcomes)
    return tables | _consistency(results)


def _temporal(cohort: Cohort, results: list[GroupResult]) -> pd.Series:
    """Whether each operation was temporal: as the table says, or else by its resection."""
    measured = next((one.temporal for one in results if one.temporal), {})
    return cohort.stated_temporal.combine_first(pd.Series(measured, dtype=float))


def _consistency(results: list[GroupResult]) -> dict[str, pd.DataFrame]:
    """Correlate each marker between atlases and epochs, if there are several."""
    versions: dict[tuple[str, str], dict[str, pd.Series]] = defaultdict(dict)
    for found in results:
        markers = found.tables.get("markers", pd.DataFrame(columns=["resection", "epoch"]))
        for epoch, part in markers[markers["resection"] == PERFORMED].groupby("epoch"):
            for name in (name for name in ("ma_r", "d_rs", "ac_r") if name in part):
                version = f"{found.key.name}, epoch {epoch}"
                versions[found.key.kind, name][version] = part.set_index("participant_id")[name]
    pairs = [
        outcome.correlation_table(pd.DataFrame(own)).assign(analysis=analysis, marker=name)
        for (analysis, name), own in versions.items()
        if len(own) > 1
    ]
    columns = ["analysis", "marker", "first", "second", "n", "r", "p"]
    return {"consistency": pd.concat(pairs)[columns]} if pairs else {}
