"""Align marked discharges, part them into kinds, and tell them from marks placed at random.

A kind has a template, which is the mean of its marks' aligned windows. Each mark goes to the kind
and the shift at which it projects most on a template (Woody 1967). That template is made without
the mark itself, so that noise cannot match its own mean.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

LEAST_MARKS = 3
SHIFT_S = 0.06  # the most that a mark may be off
WINDOW_S = 0.055  # on either side of a discharge
ROUNDS = 4
MOST_SEEDS = 24
MOST_KINDS = 3
BETTER = 1.08  # times the explained power, for one more kind
MOST_IN_CHANCE = 40  # marks in a random set; more would only lower what chance gives


@dataclass(frozen=True)
class Kind:
    """The indices of the marks that fit it, and their `shifts` in samples.

    `likeness` is the sum of their projections on the template, over sqrt(those marks * all marks).
    """

    members: np.ndarray
    shifts: np.ndarray
    likeness: float


def reach(rate: float) -> int:
    """The samples that a snippet must have on either side of its mark."""
    return round(SHIFT_S * rate) + round(WINDOW_S * rate)


def find_kinds(snippets: np.ndarray, rate: float, most: int = MOST_KINDS) -> list[Kind]:
    """Sort whitened `snippets` (n_marks, k, 2 * reach + 1) into kinds, the commonest first."""
    sizes = np.linalg.norm(snippets, axis=(1, 2), keepdims=True)
    snippets = snippets * np.minimum(1, np.median(sizes) / sizes)  # no artefact may outweigh
    length = 2 * round(WINDOW_S * rate) + 1
    windows = sliding_window_view(snippets.astype(np.float32), length, axis=2).transpose(0, 2, 1, 3)
    windows = windows.reshape(*windows.shape[:2], -1)
    seeds = _seed_matches(windows)
    best: list[Kind] = []
    explained = 0.0
    chosen: list[int] = []
    covered = np.zeros(len(windows))
    for _ in range(min(most, len(windows) // LEAST_MARKS)):
        gains = np.maximum(seeds.max(axis=1), covered[:, None]) ** 2
        chosen.append(int(gains.sum(axis=0).argmax()))
        covered = np.maximum(covered, seeds[:, :, chosen[-1]].max(axis=1))
        kinds, power = _settled(windows, seeds[:, :, chosen])
        if best and (power < BETTER * explained or len(kinds) < len(chosen)):
            break
        best, explained = kinds, power
    return sorted(best, key=lambda kind: -len(kind.members))


def chance_limit(background: np.ndarray, n_marks: int, rate: float, n_sets: int) -> float:
    """The highest likeness of `n_sets` random sets of n of the N `background` snippets.

    It is raised by 1 + n / N. Sets from a short background are much the same set, and the whitener
    was fitted to them, so they understate what other marks at random reach.
    """
    rng = np.random.default_rng(0)
    count = min(n_marks, MOST_IN_CHANCE, len(background))
    sets = (background[rng.choice(len(background), count, replace=False)] for _ in range(n_sets))
    found = (find_kinds(one, rate, most=1) for one in sets)
    highest = max(kinds[0].likeness if kinds else 0 for kinds in found)
    return highest * (1 + count / len(background))


def _seed_matches(windows: np.ndarray) -> np.ndarray:
    """Each window's projection (n_marks, n_shifts, n_seeds) on other marks' largest windows."""
    marks = np.unique(np.linspace(0, len(windows) - 1, MOST_SEEDS).astype(int))
    n_shifts = windows.shape[1]
    centred = np.hanning(n_shifts + 8)[4:-4] ** 0.25  # of equal windows, the nearer to the mark
    seeds = windows[marks, (np.linalg.norm(windows[marks], axis=2) * centred).argmax(axis=1)]
    matches = np.tensordot(windows, seeds / np.linalg.norm(seeds, axis=1, keepdims=True), (2, 1))
    for number, mark in enumerate(marks):  # its own mark counts as its best other does
        own = matches[mark, :, number].copy()
        matches[mark, :, number] = 0
        matches[mark, :, number] = own / own.max() * matches[:, :, number].max()
    return matches


def _settled(windows: np.ndarray, matches: np.ndarray) -> tuple[list[Kind], float]:
    """Assign and average in turn. Returns the kinds, and the power that they explain."""
    n, n_shifts, n_kinds = matches.shape
    rows = np.arange(n)
    fits = np.ones(n, bool)
    for round_ in range(ROUNDS + 1):
        shifts, kinds = np.divmod(matches.reshape(n, -1).argmax(axis=1), n_kinds)
        aligned = windows[rows, shifts]
        height = matches[rows, shifts, kinds]
        cosines = height / np.linalg.norm(aligned, axis=1)
        for kind in np.unique(kinds) if round_ else ():
            own = kinds == kind
            fits[own] = cosines[own] > np.quantile(cosines[own], 0.75) / 2
        members = (kinds == np.arange(n_kinds)[:, None]) & fits
        if round_ < ROUNDS:
            # Marks are right on average. The window would else drift to a later wave.
            drift = members @ (shifts - n_shifts // 2) / members.sum(axis=1).clip(min=1)
            centred = (shifts - np.rint(drift).astype(int)[kinds]).clip(0, n_shifts - 1)
            matches = _left_out_matches(windows, windows[rows, centred], members)
    found = []
    for own in members:
        if own.sum() >= LEAST_MARKS:
            likeness = height[own].sum() / np.sqrt(own.sum() * n)
            found.append(Kind(np.flatnonzero(own), shifts[own] - n_shifts // 2, likeness))
    return found, float((height[fits] ** 2).sum())


def _left_out_matches(windows: np.ndarray, aligned: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Projections (n_marks, n_shifts, n_kinds) on each kind's template without the mark itself."""
    sums = members.astype(np.float32) @ aligned
    templates = sums - members.T[:, :, None] * aligned[:, None]
    templates /= np.maximum(np.linalg.norm(templates, axis=2, keepdims=True), 1e-20)
    return windows @ templates.transpose(0, 2, 1)
