"""What a person's abnormality and markers amount to: a verdict on each marker, and warnings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.analyses.abnormality.noise_floor_report import floor_warnings
from megabnapp.analyses.abnormality.surgery_markers import MarkerVerdicts
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.signals.bands import BANDS
from megabnapp.stats.markers import DIRECTIONS, compute_markers
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, status_of

NOTABLE_SHIFT = 0.75  # in median z
ALIKE = 0.05  # how far from a half d_rs must be, to be called a tendency
SENTENCES = {
    "ma_r": (
        "The resected cortex is as abnormal as in patients who did well.",
        "The resected cortex is less abnormal than in patients who did well.",
    ),
    "ac_r_spared": (
        "It takes as much of the abnormality as in patients who did well.",
        "It takes less of the abnormality than in patients who did well.",
    ),
}
TITLES = {
    "ma_r": "Mean abnormality of the resection",
    "d_rs": "Chance that a spared region is worse",
    "ac_r_spared": "Resected abnormality, % of spared",
}


@dataclass(frozen=True)
class Card:
    """One marker against its threshold. `by_shift`: it passes only as all the cortex is off."""

    name: str
    title: str
    value: float
    threshold: float
    side: str
    verdict: str
    sentence: str
    by_shift: bool = False


@dataclass(frozen=True)
class ScoredPerson:
    """The first epoch's `scores` in the main atlas, with the resection that is `shown`.

    `fractions` and `markers` are by resection, and `summary` is the person's row of the cohort.
    """

    keys: list[Key]
    judged: MarkerVerdicts
    summary: pd.Series
    scores: pd.DataFrame
    fractions: dict[str, np.ndarray]
    markers: pd.DataFrame
    shown: str | None

    @classmethod
    def read(cls, results: PersonResults) -> "ScoredPerson | None":
        """None if the group level has not scored the person."""
        cohort = results.cohort
        keys = cohort.manifest.results("abnormality") if cohort else []
        keys = [key for key in keys if len(results.in_cohort(key, "abnormality"))]
        if cohort is None or not keys:
            return None
        every = results.in_cohort(keys[0], "abnormality")
        epoch = every["epoch"].min()
        markers = results.in_cohort(keys[0], "markers").dropna(subset="resection")
        markers = markers[markers["epoch"] == epoch].set_index("resection")
        fractions = {cut: _fractions(results, cohort, keys[0], cut) for cut in markers.index}
        shown = PERFORMED if PERFORMED in fractions else next(iter(fractions), None)
        scores = every[every["epoch"] == epoch].set_index("region").reindex(cohort.regions(keys[0]))
        taken = fractions[shown] if shown else np.zeros(len(scores))
        scores = scores.assign(
            resected_fraction=taken, status=status_of(taken), index=np.arange(len(scores))
        )
        judged = cohort.manifest.facts(keys[0], MarkerVerdicts)
        judged = structs.replace(judged, thresholds=judged.of(results.person))
        summary = results.in_cohort(keys[0], "people").iloc[0]
        return cls(keys, judged, summary, scores, fractions, markers, shown)

    @property
    def peak(self) -> str | None:
        """The most abnormal region."""
        values = self.scores["abnormality"]
        return str(values.idxmax()) if values.notna().any() else None


def person_warnings(results: PersonResults) -> list[str]:
    """What could have faked the map's findings, or its markers."""
    own = ScoredPerson.read(results)
    if own is None or results.cohort is None:
        return []
    return [
        *_warnings(own.scores, own.markers),
        *_false_comfort(own, marker_cards(own)),
        *floor_warnings(results, results.cohort, own.keys[0], own.scores),
    ]


def _fractions(results: PersonResults, cohort: CohortResults, key: Key, name: str) -> np.ndarray:
    cuts = results.in_cohort(key, "resections")
    own = cuts[cuts["resection"] == name].set_index("region")["resected_fraction"]
    return own.reindex(cohort.regions(key), fill_value=0.0).to_numpy()


def _warnings(scores: pd.DataFrame, markers: pd.DataFrame) -> list[str]:
    found = []
    if missing := scores["abnormality"].isna().sum():
        found.append(
            f"{missing} of {len(scores)} regions have no score, and are left out of the markers."
        )
    if PERFORMED in markers.index and markers.loc[PERFORMED, "hippocampus"] > HIPPOCAMPAL_ABOVE:
        found.append(
            "Over 10% of a hippocampus is resected. The markers see only the cortex, so this "
            "patient is analysed apart."
        )
    return found


def marker_cards(view: ScoredPerson) -> list[Card]:
    """Judge each marker, and again with each band's shift of the whole cortex taken away."""
    if view.shown is None:
        return []
    markers = view.markers.loc[view.shown]
    z = view.scores[[f"z_{band}" for band in BANDS]]
    focal = (z - z.median()).abs().max(axis=1).to_numpy()
    without = compute_markers(focal, view.scores["resected_fraction"].to_numpy())
    shifted = z.median().abs().max() >= NOTABLE_SHIFT
    cards = []
    for name, limit in view.judged.thresholds.items():
        card = _card(name, markers[name], limit)
        other = _card(name, getattr(without, name), limit)
        if shifted and (card.verdict, other.verdict) == ("passes", "fails"):
            sentence = (
                f"Without the shift of the whole cortex it would be {other.value:.2f}, and fail."
            )
            card = replace(card, sentence=sentence, by_shift=True)
        cards.append(card)
    return cards


def _false_comfort(view: ScoredPerson, cards: list[Card]) -> list[str]:
    """Warn of markers that pass although the resection takes no focal abnormality."""
    found = []
    if names := [card.name for card in cards if card.by_shift]:
        shifts = (
            view.summary[[f"shift_{band}" for band in BANDS]].astype(float).set_axis(list(BANDS))
        )
        band = shifts.abs().idxmax()
        found.append(
            f"The whole cortex has {'more' if shifts[band] > 0 else 'less'} {band} than the "
            f"controls' (median z {shifts[band]:.1f}). That shift, and no focus, is what makes "
            f"{' and '.join(names)} pass."
        )
    n_passing = sum(card.verdict == "passes" for card in cards)
    if n_passing >= 2 and view.peak and view.scores.loc[view.peak, "status"] == "spared":
        found.append(f"{n_passing} of 3 markers pass, yet the highest-scoring region is spared.")
    return found


def _card(name: str, value: float, threshold: float) -> Card:
    # The tables hold ten digits, so a patient who sets the threshold must be let equal it.
    fails = DIRECTIONS[name] * (value - threshold) < -1e-9 * abs(threshold)
    side = "at least" if DIRECTIONS[name] > 0 else "at most"
    verdict = "fails" if fails else "passes"
    sentence = _d_rs_sentence(value) if name == "d_rs" else SENTENCES[name][int(fails)]
    if not np.isfinite(value):
        verdict = "n/a"
        sentence = "There is no resected, or no spared, region to compute it from."
    return Card(name, TITLES[name], value, threshold, side, verdict, sentence)


def _d_rs_sentence(value: float) -> str:
    if abs(value - 0.5) < ALIKE:
        return "Resected and spared regions score alike."
    higher, lower = ("Resected", "spared") if value < 0.5 else ("Spared", "resected")
    return f"{higher} regions tend to score higher than {lower} ones."
