"""Check norms by the cohort's controls: borrowed ones by all of them, and each site by the rest."""

import pandas as pd

from megabnapp.cohort.model import EVERY_PAGE, Cohort, GroupResult
from megabnapp.errors import DataError
from megabnapp.records import UNCHECKED
from megabnapp.stats import agreement
from megabnapp.stats.agreement import TOO_OFTEN, TOO_SELDOM, UNTOLD
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import Norms, z_scores

LOCAL = "local"


def check_borrowed(cohort: Cohort, controls: Maps, norms: Norms, result: GroupResult) -> str | None:
    """Score the local controls against borrowed norms as they came, and return the verdict."""
    is_adapting = cohort.settings.adapt_norms
    verdict = None
    if len(controls.people):
        if agreement.are_the_norms_own(z_scores(controls.values, norms, controls.covariates)):
            effect = "adapting counts them twice" if is_adapting else "they cannot check them"
            cohort.warn(f"The supplied norms are of these very controls, so {effect}.")
            return agreement.OWN
        judged = controls.judged(norms)
        sites = _sites(cohort, controls)
        parts = [(LOCAL, judged), *(judged.groupby(sites) if sites.nunique() > 1 else ())]
        rows = [
            {"controls": name, "against": "the supplied norms"} | agreement.agreement(part, norms)
            for name, part in parts
        ]
        result.tables["check"] = pd.DataFrame(rows, columns=agreement.COLUMNS)
        verdict = str(rows[0]["verdict"])
    if verdict in (TOO_OFTEN, TOO_SELDOM) and not is_adapting:
        effect = "p is too small" if verdict == TOO_OFTEN else "a focus may be missed"
        cohort.warn(
            f"The norms of {result.title} do not fit this centre: they flag the local controls "
            f"{_figures(rows[0])}. So {effect}. --adapt-norms corrects for that.",
            EVERY_PAGE,
            weight=2,
        )
    elif verdict in (None, UNTOLD) and not is_adapting:
        cohort.warn(
            f"No {'five ' if verdict else ''}local controls have checked the norms. {UNCHECKED}"
        )
    return verdict


def check_sites(cohort: Cohort, controls: Maps, result: GroupResult) -> None:
    """Score each site's controls against norms from the other sites."""
    sites = _sites(cohort, controls)
    rows = []
    for site in sorted(sites.dropna().unique()) if sites.nunique() > 1 else ():
        is_own = (sites == site).to_numpy()
        try:
            norms = controls.only(~is_own).without("site").fitted()
            figures = agreement.agreement(controls.only(is_own).judged(norms), norms)
        except DataError as error:  # the others are too few, or lack one of this site's categories
            cohort.warn(
                f"The controls of {site} are not checked against the other sites': {error.fault}."
            )
        else:
            rows.append({"controls": site, "against": "the other sites"} | figures)
    if rows:
        result.tables["check"] = pd.DataFrame(rows, columns=agreement.COLUMNS)
    for row in rows:
        if row["verdict"] == TOO_OFTEN and "site" not in controls.covariates:
            cohort.warn(
                f"The sites differ in {result.title}: the others' norms flag the controls of "
                f"{row['controls']} {_figures(row)}. --covariates site corrects for that."
            )


def _sites(cohort: Cohort, controls: Maps) -> pd.Series:
    if cohort.participants and "site" in cohort.participants.table:
        return cohort.participants.covariate("site").reindex(controls.people)
    return pd.Series(None, controls.people, object)


def _figures(row: dict[str, object]) -> str:
    parts = []
    if pd.notna(row["flagged"]):
        parts.append(f"{row['flagged']:.0%} of regions, where 5% is chance")
    if pd.notna(row["n_maps"]):
        parts.append(f"{row['n_maps']} of {row['n']} whole maps")
    return f"{row['verdict']} ({', and '.join(parts)})"
