"""A linear SVM and a random forest, judged as Nissen et al. did and by patient.

The paper scales on all data and leaves out one sample at a time, so one patient's regions lie on
both sides. Cross-validation by patient, with scaling inside the folds, has neither leak.
"""

from math import ceil

import numpy as np
from joblib import Parallel, delayed
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import PredefinedSplit, StratifiedGroupKFold, cross_val_predict
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

MODELS = ("svm", "forest")
N_TREES = 500
N_FOLDS = 5
MAX_EXACT = 200  # samples up to which the SVM leaves out one at a time, rather than a tenth


def make_model(model: str, seed: int, trees: int = N_TREES) -> SVC | RandomForestClassifier:
    """Build an unfitted classifier of one of the `MODELS`."""
    if model == "svm":
        return SVC(kernel="linear")
    return RandomForestClassifier(trees, max_features="sqrt", random_state=seed)


def balanced(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Indices of the smaller class, and of as many of the larger."""
    classes = [np.flatnonzero(labels == level) for level in (False, True)]
    size = min(map(len, classes))
    return np.concatenate([rng.permutation(members)[:size] for members in classes])


def held_out(
    model: str, x: np.ndarray, y: np.ndarray, seed: int, trees: int = N_TREES
) -> np.ndarray:
    """Each sample's class, as predicted without it: out of bag for the forest."""
    if model == "forest":
        forest = make_model(model, seed, trees).set_params(oob_score=True)
        return forest.fit(x, y).oob_decision_function_[:, 1] > 0.5
    folds = np.arange(len(y)) % (len(y) if len(y) <= MAX_EXACT else 10)
    return cross_val_predict(SVC(kernel="precomputed"), x @ x.T, y, cv=PredefinedSplit(folds))


def paper_protocol(
    model: str,
    x: np.ndarray,
    y: np.ndarray,
    n_subsamples: int,
    seed: int,
    n_jobs: int = 1,
    trees: int = N_TREES,
) -> dict[str, float]:
    """Leave-one-out on balanced subsamples. As in the paper, the interval is that of their mean."""
    x = StandardScaler().fit_transform(x)
    rng = np.random.default_rng(seed)
    draws = [balanced(y, rng) for _ in range(n_subsamples)]
    calls = Parallel(n_jobs)(
        delayed(held_out)(model, x[draw], y[draw], seed + n, trees) for n, draw in enumerate(draws)
    )
    truth = y[np.array(draws)]
    right = np.array(calls) == truth
    rates = np.column_stack([right.mean(axis=1, where=truth == level) for level in (True, False)])
    accuracy = rates.mean(axis=1)
    half = 1.96 * accuracy.std(ddof=1) / np.sqrt(n_subsamples) if n_subsamples > 1 else np.nan
    return _row(rates.mean(axis=0), accuracy.mean() - half, accuracy.mean() + half)


def by_patient(
    model: str,
    x: np.ndarray,
    y: np.ndarray,
    patients: np.ndarray,
    n_subsamples: int,
    seed: int,
    n_jobs: int = 1,
    trees: int = N_TREES,
) -> dict[str, float]:
    """Repeated folds of patients, one for each subsample. The interval resamples the patients."""
    rng = np.random.default_rng(seed)
    repeats = ceil(n_subsamples / N_FOLDS)
    splits = []
    for repeat in range(repeats):
        folds = StratifiedGroupKFold(N_FOLDS, shuffle=True, random_state=seed + repeat)
        for train, test in folds.split(x, y, patients):
            splits.append((train[balanced(y[train], rng)], test))
    calls = Parallel(n_jobs)(
        delayed(_predict)(model, x[train], y[train], x[test], seed + n, trees)
        for n, (train, test) in enumerate(splits)
    )
    right = np.zeros(len(y))
    for call, (_, test) in zip(calls, splits, strict=True):
        right[test] += (call == y[test]) / repeats
    hits, sizes = (
        np.array([np.bincount(patients, weights * (y == level)) for level in (True, False)])
        for weights in (right, 1.0)
    )
    counts = rng.multinomial(hits.shape[1], np.full(hits.shape[1], 1 / hits.shape[1]), 1000).T
    resampled = ((hits @ counts) / np.where(sizes @ counts, sizes @ counts, np.nan)).mean(axis=0)
    return _row(hits.sum(axis=1) / sizes.sum(axis=1), *np.nanpercentile(resampled, [2.5, 97.5]))


def _predict(
    model: str, x: np.ndarray, y: np.ndarray, new: np.ndarray, seed: int, trees: int
) -> np.ndarray:
    scaler = StandardScaler().fit(x)
    return make_model(model, seed, trees).fit(scaler.transform(x), y).predict(scaler.transform(new))


def _row(rates: np.ndarray, low: float, high: float) -> dict[str, float]:
    return {
        "accuracy": rates.mean(),
        "ci_low": max(low, 0),
        "ci_high": min(high, 1),
        "sensitivity": rates[0],
        "specificity": rates[1],
    }
