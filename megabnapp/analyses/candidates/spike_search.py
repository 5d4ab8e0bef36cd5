"""Search a recording for clusters of spikes.

The first pass finds the highest transients and clusters them. The second matches each promising
cluster's average to the whole recording, which finds its smaller members too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from megabnapp import threads
from megabnapp.analyses.candidates.spike_score import Examples, Judge
from megabnapp.marks.decisions import Candidate
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.signals import transients
from megabnapp.signals.signal import join, spread
from megabnapp.signals.transients import RATE, Beamformers, Template, Transients, sharpened

LIMIT = 4.5  # of a cluster's score
MOST_MATCHED, MOST_PROPOSED = 10, 5
WAVELETS_HZ = (12.0, 5.0)  # for spikes, and for sharp waves
BACKGROUND_SECONDS = 300
BLOCK_SECONDS = 120  # over which the background counts as steady
MOST_KEPT = 30_000  # transients, of a long recording
N_EXAMPLES = 16
SAME_S = 0.3  # a discharge with its slow wave

T = TypeVar("T")


@dataclass(frozen=True)
class Cluster:
    """Its `field` is that of its average's peak, at the searched channels.

    A `doubt` names what lowers its score most.
    """

    candidate: Candidate
    score: float
    field: np.ndarray
    template: Template
    doubt: str | None
    is_like_marks: bool = False


class Block(NamedTuple):
    """The channels from the sample `first` on. A second at either end is not `valid`."""

    first: int
    data: np.ndarray
    valid: np.ndarray


def examples_of(times: tuple[float, ...]) -> np.ndarray:
    """A few of them, spread evenly."""
    return np.array(times)[np.unique(np.linspace(0, len(times) - 1, N_EXAMPLES).astype(int))]


class SpikeSearch:
    """The search of a recording's `seconds`, which has its own `marks` of spikes at these times."""

    def __init__(self, recording: CleanedRecording, seconds: np.ndarray, marks: np.ndarray) -> None:
        self.recording, self.searched = recording, recording.searched
        self.seconds, self.marks = seconds, marks
        self.n_channels = len(self.searched.rows)
        self._judge = Judge(recording)
        self._beamformers = self._make_beamformers() if self.searched.holds.any() else {}

    def clusters(self, decided: list[Candidate]) -> list[Cluster]:
        """Those that are `decided` and those that are proposed, the likeliest first."""
        if not self._beamformers:
            return []
        every = [
            min((self.judged(one, np.array(one.times), hz) for hz in WAVELETS_HZ), key=_likeliest)
            for one in decided
        ]
        known = np.array([time for one in decided for time in one.times])
        for one in sorted(self._proposed(MOST_MATCHED + len(decided)), key=_likeliest):
            times = np.array(one.candidate.times)
            new = times[~_near(times, known)]
            if len(new) > len(times) / 2 and len(every) < MOST_PROPOSED + len(decided):
                every.append(replace(one, candidate=Candidate("spike", tuple(new.tolist()))))
                known = np.r_[known, new]
        return sorted(every, key=_likeliest)

    def _proposed(self, most: int) -> Iterator[Cluster]:
        """Each promising cluster, with all the transients that its average matches."""
        seeds = sorted(self._seeds(), key=_likeliest)[:most]
        for seed, times in zip(seeds, self._matches([one.template for one in seeds]), strict=True):
            is_marked = _near(times, self.marks)
            is_like_marks = seed.is_like_marks and bool(is_marked.any())
            if (~is_marked).sum() >= (1 if is_like_marks else transients.LEAST_MEMBERS):
                candidate = Candidate("spike", tuple(times[~is_marked].tolist()))
                one = self.judged(candidate, times, seed.template.hz)
                if one.score > LIMIT / (1 + is_like_marks):
                    yield replace(one, is_like_marks=is_like_marks)

    def _seeds(self) -> Iterator[Cluster]:
        """The clusters of the highest transients, and of the marked ones, that may pass."""
        found: dict[float, Transients] = {}
        for block in self._in_blocks(self._transients):
            for hz, own in block.items():
                found[hz] = found[hz].joined(own, MOST_KEPT) if hz in found else own
        for hz, own in found.items():
            for members in transients.find_clusters(own):
                one = self.judged(Candidate("spike", ()), own.samples[members] / RATE, hz)
                if one.score > LIMIT / 2:
                    yield replace(one, is_like_marks=bool(own.marked[members].any()))

    def _transients(self, block: Block) -> dict[float, Transients]:
        """By wavelet."""
        marks = np.rint(self.marks * RATE) - block.first
        marks = marks[(marks > 0) & (marks < len(block.valid))]
        found = {}
        for hz, formers in self._beamformers.items():
            own = formers.transients(sharpened(formers.rows @ block.data, hz), block.valid, marks)
            found[hz] = replace(own, samples=own.samples + block.first)
        return found

    def _matches(self, templates: list[Template]) -> list[np.ndarray]:
        """For each, the times at which the recording is like it."""

        def match(block: Block) -> list[np.ndarray]:
            sharp = {hz: sharpened(block.data, hz) for hz in {one.hz for one in templates}}
            return [block.first + one.matches(sharp[one.hz], block.valid) for one in templates]

        blocks = self._in_blocks(match) if templates else ()
        return [np.concatenate(own) / RATE for own in zip(*blocks, strict=True)]

    def _in_blocks(self, work: Callable[[Block], T]) -> Iterator[T]:
        """Do `work` on each block that has searched seconds, a few at a time in threads."""
        n, padded = len(self.seconds), np.r_[False, self.seconds, False]
        edges = np.linspace(0, n, 2 + n // BLOCK_SECONDS).astype(int)
        spans = [(first, last) for first, last in pairwise(edges) if self.seconds[first:last].any()]

        def one(span: tuple[int, int]) -> T:
            first, last = span
            valid = ndimage.minimum_filter1d(np.repeat(padded[first : last + 2], RATE), RATE // 2)
            valid[:RATE] = valid[-RATE:] = False
            data = join(self.searched.read(first - 1, last + 1))[: self.n_channels]
            return work(Block((first - 1) * RATE, self.searched.reference @ data, valid))

        for at in range(0, len(spans), 30):
            yield from threads.each(one, spans[at : at + 30])

    def _make_beamformers(self) -> dict[float, Beamformers]:
        """By wavelet, from seconds all over the recording."""
        searched, brain = self.searched, self.recording.candidates.brain
        fields = join(searched.view @ brain[:: 1 + len(brain) // 600])
        fields = np.hstack([fields, fields + np.roll(fields, 1, axis=1)])  # and mixtures of two
        # With no seconds to search, the decided clusters must still be listed and judged.
        seconds = self.seconds if self.seconds.any() else searched.holds
        sample = searched.signal.read(spread(seconds, BACKGROUND_SECONDS))
        background = searched.reference @ join(sample[:, : self.n_channels])
        return {hz: Beamformers.of(sharpened(background, hz), fields) for hz in WAVELETS_HZ}

    def judged(self, candidate: Candidate, times: np.ndarray, hz: float) -> Cluster:
        """Score a cluster by all its members' `times`, the marked ones too."""
        around = self.searched.snippets(examples_of(tuple(times)), 3 * RATE // 2)
        examples = Examples(around, self.searched.reference, hz, self._beamformers[hz].whitener)
        score, doubt = self._judge(examples, times)
        return Cluster(candidate, score, examples.field, examples.template, doubt)


def _likeliest(cluster: Cluster) -> tuple[bool, float]:
    return not cluster.is_like_marks, -cluster.score


def _near(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each time is of the same discharge as one of the others."""
    others = np.sort(others)
    return np.searchsorted(others, times - SAME_S) < np.searchsorted(others, times + SAME_S)
