"""What a person's abnormality and markers amount to: a verdict on each marker, and warnings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.analyses.abnormality.surgery_markers import MarkerVerdicts
from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.signals.bands import BANDS
from megabnapp.stats.markers import DIRECTIONS, compute_markers
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, SPARED_BELOW

NOTABLE_SHIFT = 0.75  # in median z
ALIKE = 0.05  # how far from a half d_rs must be, to be called a tendency
EXPLAINS = 0.6  # noise explains a |z| that falls below the limit, and below this much of itself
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
    """One marker against its threshold. `by_shift`: only a shift of all the cortex passes it."""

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

    `keys` are the results that score the person, that of the main atlas first. `fractions` and
    `markers` are by resection, and `summary` is the person's row of the cohort.
    """

    cohort: CohortResults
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
        key, regions = keys[0], cohort.regions(keys[0])
        every = results.in_cohort(key, "abnormality")
        epoch = every["epoch"].min()
        markers = results.in_cohort(key, "markers").dropna(subset="resection")
        markers = markers[markers["epoch"] == epoch].set_index("resection")
        fractions = {name: _fractions(results, key, name, regions) for name in markers.index}
        shown = PERFORMED if PERFORMED in fractions else next(iter(fractions), None)
        scores = every[every["epoch"] == epoch].set_index("region").reindex(regions)
        taken = fractions[shown] if shown else 0.0
        scores = scores.assign(resected_fraction=taken, index=np.arange(len(scores)))
        judged = cohort.manifest.facts(key, MarkerVerdicts)
        judged = structs.replace(judged, thresholds=judged.of(results.person))
        summary = results.in_cohort(key, "people").iloc[0]
        return cls(cohort, keys, judged, summary, scores, fractions, markers, shown)

    @property
    def peak(self) -> str | None:
        """The most abnormal region."""
        values = self.scores["abnormality"]
        return str(values.idxmax()) if values.notna().any() else None


def person_warnings(results: PersonResults) -> list[str]:
    """What could have faked the map's findings, or its markers."""
    own = ScoredPerson.read(results)
    return [*_left_out(own), *_misleading_passes(own), *_noise_floor(results, own)] if own else []


def _fractions(results: PersonResults, key: Key, name: str, regions: list[str]) -> np.ndarray:
    cuts = results.in_cohort(key, "resections")
    own = cuts[cuts["resection"] == name].set_index("region")["resected_fraction"]
    return own.reindex(regions, fill_value=0.0).to_numpy()


def _left_out(own: ScoredPerson) -> list[str]:
    """Warn of what the markers do not see."""
    scores, markers = own.scores, own.markers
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


def marker_cards(own: ScoredPerson) -> list[Card]:
    """Judge each marker, and again with each band's shift of the whole cortex taken away."""
    if own.shown is None:
        return []
    markers = own.markers.loc[own.shown]
    z = own.scores[[f"z_{band}" for band in BANDS]]
    focal = (z - z.median()).abs().max(axis=1).to_numpy()
    without = compute_markers(focal, own.scores["resected_fraction"].to_numpy())
    shifted = z.median().abs().max() >= NOTABLE_SHIFT
    cards = []
    for name, limit in own.judged.thresholds.items():
        card = _card(name, markers[name], limit)
        other = _card(name, getattr(without, name), limit)
        if shifted and (card.verdict, other.verdict) == ("passes", "fails"):
            sentence = (
                f"Without the shift of the whole cortex it would be {other.value:.2f}, and fail."
            )
            card = replace(card, sentence=sentence, by_shift=True)
        cards.append(card)
    return cards


def _misleading_passes(own: ScoredPerson) -> list[str]:
    """Warn of markers that pass although the resection takes no focal abnormality."""
    cards = marker_cards(own)
    found = []
    if names := [card.name for card in cards if card.by_shift]:
        shifts = pd.Series({band: own.summary[f"shift_{band}"] for band in BANDS}, dtype=float)
        band = shifts.abs().idxmax()
        found.append(
            f"The whole cortex has {'more' if shifts[band] > 0 else 'less'} {band} than the "
            f"controls' (median z {shifts[band]:.1f}). That shift, and no focus, is what makes "
            f"{' and '.join(names)} pass."
        )
    n_passing = sum(card.verdict == "passes" for card in cards)
    if n_passing >= 2 and own.peak and own.scores["resected_fraction"][own.peak] < SPARED_BELOW:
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


def _noise_floor(results: PersonResults, own: ScoredPerson) -> list[str]:
    """Warn of abnormal regions that would not be so with the controls' noise floor.

    Shared norms do not give that floor, so then any excess of gamma that is less than the
    person's own floor is in doubt.
    """
    cohort, key, scores = own.cohort, own.keys[0], own.scores
    floor = first_epoch(results, key, "_noisefloor.tsv")
    shares = first_epoch(results, key, "_bandpower.tsv")
    norms = cohort.table(key, "means")
    if floor is None or shares is None or norms is None:
        return []
    sd = norms.pivot(index="region", columns="band", values="sd")
    z = scores[[f"z_{band}" for band in BANDS]].set_axis(list(BANDS), axis=1)
    limit = cohort.scoring(key).limit or 0
    usual = cohort.table(key, "noisefloor")
    if cohort.options(key).get("transform"):  # a small change of a log is one over the share
        sd = sd * shares
    if usual is None:
        doubted = (scores["band"] == "gamma") & (z["gamma"] > 0)
        doubted &= (z - floor / sd)["gamma"] < limit
    else:
        change = _at_floor(shares, floor, usual.set_index("region")) - shares
        after = (z + change / sd).abs().max(axis=1, skipna=False).reindex(scores.index)
        doubted = after < (EXPLAINS * scores["abnormality"]).clip(upper=limit)
    regions = scores["abnormality"][doubted & (scores["abnormality"] > limit)]
    if regions.empty:
        return []
    named = "; ".join(map(spoken, regions.nlargest(3).index)) + ("; …" if len(regions) > 3 else "")
    return [
        f"Sensor noise could explain {len(regions)} of the abnormal regions ({named}). It changes "
        "gamma, and with it every share. It is larger when the head is far from the sensors, and "
        "above the eyes after their activity is removed."
    ]


def _at_floor(shares: pd.DataFrame, floor: pd.DataFrame, usual: pd.DataFrame) -> pd.DataFrame:
    """The shares that the same brain would have over the `usual` floor."""
    brain = shares - floor
    return brain.mul((1 - usual.sum(axis=1)) / brain.sum(axis=1), axis=0) + usual


def first_epoch(results: PersonResults, key: Key, ending: str) -> pd.DataFrame | None:
    """The first epoch of the recording's table of bands, by region, if it has that table."""
    table = results.table(key, ending)
    return table[table["epoch"] == 1].set_index("region")[list(BANDS)] if len(table) else None
