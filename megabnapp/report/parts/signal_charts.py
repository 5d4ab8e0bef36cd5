"""Pages of EEG and MEG as a clinician reads them, as the paths of an SVG."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from megabnapp.records import SignalPage

ROW = 60  # between two traces, in the drawing's units
STEP = 2  # between two samples
# The longitudinal bipolar montage, left before right
CHAINS = ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
REFERENTIAL = ("F7 T7 P7", "F8 T8 P8", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
SIZES = np.outer(10.0 ** np.arange(-1, 6), [1, 1.5, 2, 3, 5, 7]).ravel()

Montage = list[list[tuple[str, ...]]]  # groups of derivations, each of one sensor or two


@dataclass(frozen=True)
class Trace:
    """`side` is the class that colours it. A bad electrode has no `path`."""

    label: str
    y: int
    side: str
    path: str


@dataclass(frozen=True)
class Panel:
    """One montage at one stage of cleaning. The distance between two traces is `size` units."""

    title: str
    traces: list[Trace]
    size: float
    height: int


@dataclass(frozen=True)
class DrawnPage:
    """`seconds`, the event's `mark` and the one-second `gaps` are given as x coordinates."""

    title: str
    unit: str
    is_eeg: bool
    width: int
    seconds: dict[int, int]
    mark: int | None
    gaps: list[int]
    panels: list[Panel]


def draw_page(page: SignalPage, title: str) -> DrawnPage:
    """Each montage after and before cleaning, on one scale. EEG has negative upward."""
    is_eeg = page.unit == "µV"
    panels = []
    for montage, groups in montages(page.names, is_eeg).items():
        stages = {
            "after": _derived(page, page.after, groups, page.bad),
            "before": _derived(page, page.before, groups, []),
        }
        shown = [row for group in stages["after"] for row in group.values() if row is not None]
        # Blinks and other brief waves do not set the scale, and may cross their neighbours.
        largest = 2.5 * np.quantile(np.abs(shown), 0.8, axis=1).max() if shown else 1
        size = float(SIZES[min(np.searchsorted(SIZES, largest), len(SIZES) - 1)])
        gain = ROW / size * (1 if is_eeg else -1)  # an SVG's y points down
        for stage, own in stages.items():
            traces = _traces(own, gain, is_eeg)
            height = traces[-1].y + 2 * ROW
            panels.append(Panel(f"{montage}, {stage} cleaning", traces, size, height))
    second = STEP * page.rate
    width = STEP * len(page.before[0])
    mark = None if page.mark_s is None else round((page.mark_s - page.start) * second)
    seconds = {page.start + n: n * second for n in range(width // second + 1)}
    holds = np.array(page.before).reshape(len(page.names), -1, page.rate).any(axis=(0, 2))
    gaps = (second * np.flatnonzero(~holds)).tolist()
    return DrawnPage(title, page.unit, is_eeg, width, seconds, mark, gaps, panels)


def montages(names: list[str], is_eeg: bool) -> dict[str, Montage]:
    """The montages that these sensors allow, by title."""
    if not is_eeg:
        half = len(names) // 2
        return {"Sensors": [[(name,) for name in own] for own in (names[:half], names[half:])]}
    groups = [[name for name in text.split() if name in names] for text in REFERENTIAL]
    average: Montage = [[(name,) for name in own] for own in (groups if any(groups) else [names])]
    bipolar: Montage = [
        [pair for pair in pairwise(text.split()) if set(pair) <= set(names)] for text in CHAINS
    ]
    return ({"Bipolar": bipolar} if any(bipolar) else {}) | {"Average": average}


def _derived(
    page: SignalPage, data: list[list[float]], groups: Montage, bad: list[str]
) -> list[dict[str, np.ndarray | None]]:
    rows = dict(zip(page.names, np.array(data), strict=True))

    def signal(names: tuple[str, ...]) -> np.ndarray | None:
        if set(names) & set(bad):
            return None
        return rows[names[0]] - rows[names[1]] if len(names) == 2 else rows[names[0]]

    return [{"-".join(names): signal(names) for names in group} for group in groups if group]


def _traces(groups: list[dict[str, np.ndarray | None]], gain: float, is_eeg: bool) -> list[Trace]:
    traces = []
    y = ROW
    for number, group in enumerate(groups):
        for label, row in group.items():
            side = ("over", "mirror")[number] if not is_eeg else _side(label)
            traces.append(Trace(label, y, side, "" if row is None else _path(y + gain * row, y)))
            y += ROW
        y += ROW // 2
    return traces


def _side(label: str) -> str:
    if not label[-1].isdigit():
        return "midline"
    return "left" if int(label[-1]) % 2 else "right"


def _path(heights: np.ndarray, y: int) -> str:
    """Relative steps, which are short. An artefact is cut off three rows away."""
    whole = np.rint(heights.clip(y - 3 * ROW, y + 3 * ROW)).astype(int)
    steps = " ".join(f"{STEP} {step}" for step in np.diff(whole).tolist())
    return f"M0 {whole[0]}l{steps}".replace(" -", "-")
