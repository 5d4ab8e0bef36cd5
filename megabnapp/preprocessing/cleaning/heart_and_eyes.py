"""Take the heart and the eyes out of a sample of the sensors' data, and check what is left."""

from dataclasses import dataclass, replace

import numpy as np

from megabnapp import threads
from megabnapp.errors import DataError, listing
from megabnapp.forward.candidates import CandidateSources
from megabnapp.preprocessing.cleaning import ica, time_courses
from megabnapp.preprocessing.cleaning.blinks import eye_fields
from megabnapp.preprocessing.cleaning.component_fits import (
    ComponentFits,
    ComponentFitter,
    brain_metric,
)
from megabnapp.preprocessing.cleaning.component_odds import DOUBT, ComponentEvidence
from megabnapp.preprocessing.cleaning.thresholds import EegThresholds, Thresholds
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import data_subspace

LEFT_IN = 0.15  # the most that eyes or heart were seen to move a share, as the weight of a warning
CHOSEN = "chosen in the config"
REMEDY = (
    "Look at the components in the report. A list of components in the config replaces the "
    "automatic choice."
)


@dataclass(frozen=True)
class CleanExcerpt:
    """Clean `seconds` laid end to end at `rate` Hz: sensors, and zero or more ECG and EOG rows."""

    sensors: np.ndarray
    covariance: np.ndarray
    ecg: np.ndarray
    eog: np.ndarray
    rate: int
    seconds: np.ndarray

    def through(self, operator: np.ndarray) -> np.ndarray:
        """The signals (k, n_samples) that `operator` mixes from the sensors."""
        return operator.astype(np.float32) @ self.sensors

    def subspace(self, operator: np.ndarray, rank: int) -> np.ndarray:
        """Orthonormal columns (k, rank) that span those signals."""
        return data_subspace(operator @ self.covariance @ operator.T, rank)


@dataclass(frozen=True)
class Pulse:
    """The samples of the heartbeats, and where they were found."""

    beats: np.ndarray
    origin: str
    per_minute: float


@dataclass(frozen=True)
class Component:
    """A component and its variance over the sensors. `unmixing` (n_sensors,) gives its course."""

    unmixing: np.ndarray
    variance: float
    evidence: ComponentEvidence
    removed: str | None = None
    independent: bool = True


@dataclass(frozen=True)
class HeartAndEyes:
    """`operator` (k, n_sensors) gives the data without the removed `components`."""

    operator: np.ndarray
    components: list[Component]
    pulse: Pulse | None


def remove_heart_and_eyes(
    excerpt: CleanExcerpt,
    operator: np.ndarray,
    rank: int,
    candidates: CandidateSources,
    chosen: tuple[int, ...] | None,
    remarks: Remarks,
    limits: Thresholds,
) -> HeartAndEyes:
    """Remove the heart and the eyes from ``operator @ sensors``, which has this `rank`.

    ICA comes first, and removes MEG's blinks. Its remainder is searched for slow activity from the
    eyes. In EEG the two fields of `blinks.eye_fields` are always projected out.
    `chosen` are ICA components, counted from 1, to
    remove instead; what is left is still checked. `candidates` are in the units of the excerpt.
    """
    parts = ica.decompose(excerpt.sensors, excerpt.covariance, operator, rank)
    subspace = excerpt.subspace(operator, rank)
    fitter = ComponentFitter(candidates, operator, brain_metric(candidates, operator, subspace))
    pulse = _find_pulse(
        excerpt, excerpt.through(parts.unmixing @ operator), fitter.fit(parts.mixing)
    )
    found = _measure(excerpt, parts, operator, fitter, pulse)
    kinds = [_kind(one.evidence, limits) for one in found]
    kinds = kinds if chosen is None else _as_chosen(chosen, len(found))
    found = [replace(one, removed=kind) for one, kind in zip(found, kinds, strict=True)]
    operator = parts.without([index for index, one in enumerate(found) if one.removed]) @ operator

    eyes: list[Component] = []
    if not isinstance(limits, EegThresholds):
        eyes, odds_left = _slow_eyes(
            excerpt, operator, rank, candidates, limits, remove=chosen is None
        )
        for one in eyes:
            field = operator @ excerpt.covariance @ one.unmixing
            operator = operator - np.outer(field, one.unmixing)
        _warn_of_close_calls(excerpt, found, eyes, odds_left, remarks)
    elif chosen is None:
        operator, eyes = _without_eye_fields(excerpt, operator, candidates, fitter, limits)
    _warn_of_what_is_left(excerpt, operator, pulse, remarks, limits)
    if (n_eyes := sum(one.removed == "eye" for one in found + eyes)) > limits.many_eyes:
        remarks.warn(
            f"The eyes took {n_eyes} components, and with them some of the signal of the cortex "
            "just above the orbits. Values there are less sure.",
            LEFT_IN,
        )
    return HeartAndEyes(operator, found + eyes, pulse)


def _without_eye_fields(
    excerpt: CleanExcerpt,
    operator: np.ndarray,
    candidates: CandidateSources,
    fitter: ComponentFitter,
    limits: EegThresholds,
) -> tuple[np.ndarray, list[Component]]:
    """`operator` followed by the projection, and the two fields as components."""
    model = operator @ candidates.eyes[len(candidates.eyes) // 2]
    axes = np.linalg.qr(eye_fields(model, excerpt.through(operator), excerpt.rate, limits))[0]
    sizes = excerpt.through(axes.T @ operator).std(axis=1)
    parts = ica.Decomposition(axes * sizes, axes.T / sizes[:, None])
    found = [
        replace(one, removed="eye", independent=False)
        for one in _measure(excerpt, parts, operator, fitter, None)
    ]
    return operator - axes @ (axes.T @ operator), found


def _measure(
    excerpt: CleanExcerpt,
    parts: ica.Decomposition,
    operator: np.ndarray,
    fitter: ComponentFitter,
    pulse: Pulse | None,
) -> list[Component]:
    unmixing = parts.unmixing @ operator
    signals = excerpt.through(unmixing)
    fits = fitter.fit(parts.mixing)
    shapes = time_courses.measure_shapes(signals, excerpt.rate, excerpt.eog)
    locked = np.zeros(len(signals))
    if pulse:
        locked = time_courses.locked_share(signals, pulse.beats, excerpt.rate)
    columns = [fits.brain, fits.eyes, fits.heart, locked, *vars(shapes).values()]
    evidence = [ComponentEvidence(*row) for row in np.transpose(columns).tolist()]
    variances = (parts.mixing**2).sum(axis=0)
    return list(map(Component, unmixing, variances.tolist(), evidence))


def _slow_eyes(
    excerpt: CleanExcerpt,
    operator: np.ndarray,
    rank: int,
    candidates: CandidateSources,
    limits: Thresholds,
    *,
    remove: bool,
) -> tuple[list[Component], float]:
    """The slow components to remove as eyes, and the odds of the most eye-like one that stays."""
    parts, shares = ica.by_slowness(
        excerpt.sensors, excerpt.covariance, operator, rank, excerpt.rate
    )
    # Whitened by its faster activity, the error of a slow field is alike in all directions.
    metric = parts.unmixing / np.sqrt(np.maximum(1 - shares, 1e-3))[:, None]
    fitter = ComponentFitter(candidates, operator, metric)
    slow = shares > ica.chance_share(shares, excerpt.sensors.shape[1] / excerpt.rate)
    parts = parts.only(slow & (fitter.fit(parts.mixing).eyes > limits.near_eyes))
    found: list[Component] = []
    while len(parts.unmixing):
        # A focus as slow as the eyes is mixed with them, so it is turned into the other components.
        parts = parts.turned(np.linalg.svd(fitter.most_like_eyes(parts.mixing)[None])[2])
        (first,) = _measure(excerpt, parts.only(slice(1)), operator, fitter, None)
        if first.evidence.slow_eye_odds <= 0 or not remove:
            return found, first.evidence.slow_eye_odds
        found.append(replace(first, removed="eye", independent=False))
        parts = parts.only(slice(1, None))
    return found, -np.inf


def _find_pulse(excerpt: CleanExcerpt, signals: np.ndarray, fits: ComponentFits) -> Pulse | None:
    """Find the beats in the ECG channel, or else in a component that is least like the brain.

    That order keeps regular spikes from being taken for the pulse.
    """
    for origin, candidates in (
        ("ECG channel", excerpt.ecg),
        ("components", signals[fits.heart > fits.brain]),
        ("components", signals[(fits.heart <= fits.brain) & (fits.brain < 0.7)]),
    ):
        beats = time_courses.most_regular(candidates, excerpt.rate)
        if beats is not None:
            return Pulse(beats, origin, float(60 * excerpt.rate / np.median(np.diff(beats))))
    return None


def _kind(evidence: ComponentEvidence, limits: Thresholds) -> str | None:
    if evidence.heart_odds > 0:
        return "heart"
    return "eye" if evidence.eye_odds > 0 and not isinstance(limits, EegThresholds) else None


def _as_chosen(chosen: tuple[int, ...], count: int) -> list[str | None]:
    if max(chosen, default=0) > count:
        raise DataError(f"has only {count} components", "Correct components in the config")
    return [CHOSEN if index + 1 in chosen else None for index in range(count)]


def _warn_of_close_calls(
    excerpt: CleanExcerpt,
    independent: list[Component],
    slow: list[Component],
    odds_left: float,
    remarks: Remarks,
) -> None:
    """Warn of close calls, unless a slow component that was removed has taken most of them."""
    kept = {
        number: one.evidence
        for number, one in enumerate(independent, 1)
        if not one.removed
        and sum((one.unmixing @ excerpt.covariance @ eye.unmixing) ** 2 for eye in slow) < 0.25
    }
    eyes = [f"component {number}" for number, one in kept.items() if one.eye_odds > DOUBT]
    heart = [f"component {number}" for number, one in kept.items() if one.heart_odds > DOUBT]
    if odds_left > DOUBT and not eyes:
        eyes = ["slow waves that ICA did not isolate"]
    for source, where in (("eyes", eyes), ("heart", heart)):
        if where:
            text = f"Activity that may come from the {source} is left in ({listing(where)})."
            remarks.warn(f"{text} {REMEDY}", LEFT_IN)


def _warn_of_what_is_left(
    excerpt: CleanExcerpt,
    operator: np.ndarray,
    pulse: Pulse | None,
    remarks: Remarks,
    limits: Thresholds,
) -> None:
    """Warn of cleaned sensors that still follow the pulse or the EOG, whatever ICA made of them."""
    eog = time_courses.standard_slow(excerpt.eog, excerpt.rate)

    def measure(rows: np.ndarray) -> np.ndarray:
        cleaned = excerpt.through(rows)
        found = np.zeros((3, len(rows)))
        found[0] = np.einsum("st,st->s", cleaned, cleaned)
        if pulse:
            found[1] = time_courses.locked_share(cleaned, pulse.beats, excerpt.rate)
        if len(eog):
            found[2] = ((time_courses.standard_slow(cleaned, excerpt.rate) @ eog.T) ** 2).max(
                axis=1
            )
        return found

    blocks = np.array_split(operator, 1 + len(operator) // 48)  # all at once would take much memory
    power, locked, following = np.hstack(threads.each(measure, blocks))
    if (share := np.average(locked, weights=power)) > limits.pulse_left:
        remarks.warn(f"After cleaning, {share:.0%} of the signal repeats with the heart.", LEFT_IN)
    if (share := following.max()) > limits.eog_left:
        remarks.warn(
            f"After cleaning, up to {share:.0%} of a sensor's slow activity follows the EOG. "
            "It comes from the eyes, or from a focus near them.",
            LEFT_IN,
        )
