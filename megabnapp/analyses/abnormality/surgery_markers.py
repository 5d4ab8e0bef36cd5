"""From abnormality maps to markers and outcome statistics (Owen et al. 2023)."""

import numpy as np
import pandas as pd

from megabnapp.cohort.model import Cohort, GroupResult, Sample, with_unreviewed
from megabnapp.errors import listing
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import Record
from megabnapp.stats import outcome, roc
from megabnapp.stats.markers import (
    DIRECTIONS,
    PUBLISHED,
    chance_greater,
    compute_markers,
    count_failed,
)
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE

THRESHOLDS = np.arange(1, 26) / 100
COMPARED = ("ma_r", "d_rs", "ac_r")  # the paper's three markers
MARKER_COLUMNS = (
    "participant_id", "epoch", "resection", "seizure_free", *DIRECTIONS, "n_failed",
    "n_failed_published", "n_resected", "mean_abnormality", "electrode_coverage", "hippocampus",
    "origin",
)  # fmt: skip


class MarkerVerdicts(Record, frozen=True):
    """The threshold of each marker, and whether they are ``fitted`` or ``published``.

    A patient whose outcome went into fitted ones has `own_thresholds`, fitted without them.
    """

    thresholds: dict[str, float]
    thresholds_from: str
    own_thresholds: dict[str, dict[str, float]] = {}

    def of(self, person: str) -> dict[str, float]:
        """The thresholds that a person is judged by."""
        return self.own_thresholds.get(person, self.thresholds)


def judge_resections(
    cohort: Cohort,
    sample: Sample,
    scores: pd.DataFrame,
    patients: np.ndarray,
    result: GroupResult,
) -> None:
    """Add the markers of the sample's rows `patients`, and their statistics against outcome."""
    tables = result.tables
    maps = scores["abnormality"].to_numpy().reshape(len(sample.values.people), -1)
    markers = _markers(cohort, sample, maps, patients)
    performed = markers[markers["resection"] == PERFORMED]
    is_deep = performed["hippocampus"] > HIPPOCAMPAL_ABOVE
    main, deep = performed[~is_deep], performed[is_deep]
    first = main.drop_duplicates("participant_id")
    thresholds, origin = outcome.choose_thresholds(first)
    left_out = outcome.own_thresholds(first) if origin == "fitted" else {}
    judged = MarkerVerdicts(thresholds, origin, left_out)
    each = pd.DataFrame(list(map(judged.of, markers["participant_id"])), columns=list(PUBLISHED))
    tables["markers"] = markers.assign(
        n_failed=count_failed(markers, {name: each[name].to_numpy(float) for name in PUBLISHED}),
        n_failed_published=count_failed(markers, PUBLISHED),
    )
    result.records.append(judged)

    tables["outcome"] = with_unreviewed(outcome.outcome_table(main), main)
    if len(deep):
        tables["hippocampal"] = with_unreviewed(outcome.outcome_table(deep), deep)
        cohort.warn(
            "More than 10% of a hippocampus is resected in "
            f"{listing(deep['participant_id'].unique())}, who are analysed apart."
        )
    known = outcome.with_outcome(first)
    _warn_of_gaps(cohort, sample.atlas, markers, known)
    if len(known):
        tables["wilcoxon"] = with_unreviewed(outcome.wilcoxon_table(main), main)
        tables["overlap"] = with_unreviewed(outcome.overlap_table(first, thresholds), first)
    if len(first) > 2:
        correlations = outcome.correlation_table(first[list(COMPARED)])
        tables["correlations"] = with_unreviewed(correlations, first)
    if known["seizure_free"].nunique() == 2:
        tables["bootstrap"] = with_unreviewed(_bootstrap(cohort, known), known)
        tables["baselines"] = with_unreviewed(outcome.baseline_table(known), known)
        robustness = _robustness(sample, maps, first.dropna(subset="seizure_free"))
        tables["robustness"] = with_unreviewed(robustness, known)


def _bootstrap(cohort: Cohort, known: pd.DataFrame) -> pd.DataFrame:
    own = known.set_index("participant_id")
    variables = own[[*COMPARED, "n_resected", "mean_abnormality"]].join(cohort.clinical)
    free = own["seizure_free"].to_numpy()
    return outcome.bootstrap_table(variables, free, cohort.settings.random_seed)


def _markers(
    cohort: Cohort, sample: Sample, maps: np.ndarray, patients: np.ndarray
) -> pd.DataFrame:
    """Indexed by the sample's row."""
    rows = []
    for row in patients:
        person = sample.values.people[row]
        scores = maps[row]
        own = {
            "row": row,
            "participant_id": person,
            "epoch": sample.values.epochs[row],
            "seizure_free": cohort.outcome_of(person),
            "mean_abnormality": pd.Series(scores).mean(),
        }
        if person in sample.implanted:
            implanted, known = sample.implanted[person], np.isfinite(scores)
            covered, other = scores[known & (implanted == 1)], scores[known & (implanted == 0)]
            own["electrode_coverage"] = chance_greater(covered, other)
        for cut in sample.resections.get(person, []):
            facts = {"resection": cut.name, "origin": cut.origin, "hippocampus": cut.hippocampus}
            if cut.name != PERFORMED:  # the outcome followed the real operation, not a plan
                facts["seizure_free"] = np.nan
            rows.append(own | facts | vars(compute_markers(scores, cut.fractions)))
        if not sample.resections.get(person):
            rows.append(own)
    table = pd.DataFrame(rows).reindex(columns=["row", *MARKER_COLUMNS]).set_index("row")
    return table.astype(dict.fromkeys(("seizure_free", "hippocampus", *DIRECTIONS), float))


def _warn_of_gaps(cohort: Cohort, atlas: str, markers: pd.DataFrame, known: pd.DataFrame) -> None:
    performed = markers[markers["resection"] == PERFORMED]
    operated = performed["participant_id"]
    everyone = markers["participant_id"]
    uncut = performed["ma_r"].isna()
    unreviewed = performed["origin"] == "unreviewed"
    cases = {
        "No performed resection has been measured for {}.": everyone[~everyone.isin(operated)],
        f"Markers are n/a for {{}}: no region of {atlas} is resected.": operated[uncut],
        "The resections of {} are unreviewed proposals.": operated[unreviewed],
    }
    for text, people in cases.items():
        if len(people):
            cohort.warn(text.format(listing(people.unique())))
    if len(performed) and known["seizure_free"].nunique() < 2:
        cohort.warn(
            "AUCs are n/a: the patients with markers have one outcome only."
            if len(known)
            else "AUCs are n/a: the patients with markers have no outcomes. They are read from a "
            "column named ilae, engel, seizure_free or outcome, or from --outcome-column."
        )


def _robustness(sample: Sample, maps: np.ndarray, first: pd.DataFrame) -> pd.DataFrame:
    """Each marker's AUC, for each of the shares above which a region could count as resected."""
    fractions = [cut.fractions for cut in map(sample.performed, first["participant_id"]) if cut]
    patients = list(zip(maps[first.index], fractions, strict=True))
    free = first["seizure_free"].to_numpy() == 1
    rows = []
    for threshold in THRESHOLDS:
        found = [compute_markers(scores, taken, threshold) for scores, taken in patients]
        for name in COMPARED:
            values = DIRECTIONS[name] * np.array([getattr(one, name) for one in found])
            known = ~np.isnan(values)
            row = {"resected_above": threshold, "marker": name, "n": known.sum()}
            rows.append(row | roc.separation(values[known], free[known]))
    return pd.DataFrame(rows)
