"""A recording's events: the seconds that are not rest or not wanted, its spikes and seizures."""

import re
from dataclasses import dataclass, replace

import numpy as np

from megabnapp.errors import DataError, listing
from megabnapp.event_labels import ACTIVATIONS, SLEEP, WAKE, LabelMeaning, is_spike, read_label

SAME_SPIKE_S = 0.1
SAME_SEIZURE_S = 60
LONGEST_S = 1800  # an activation's end that comes later than this belongs to another start
INSTANT_S = 1.0  # some systems give every mark a duration of up to this

Spans = list[tuple[float, float]]


@dataclass(frozen=True)
class Event:
    """A mark, in seconds from the first sample."""

    label: str
    onset: float
    duration: float

    @property
    def meaning(self) -> LabelMeaning:
        """How its label is read."""
        return read_label(self.label)


@dataclass(frozen=True)
class EventChoice:
    """The labels of ``--exclude-events`` and ``--only-events``."""

    exclude: tuple[str, ...] = ()
    only: tuple[str, ...] = ()

    def reason(self, meaning: LabelMeaning) -> str | None:
        """Why stretches with this meaning are left out, if they are."""
        if meaning.is_among(self.exclude):
            return meaning.kind or "excluded event"
        wanted_kinds = {read_label(label).kind for label in self.only}
        return None if meaning.kind in wanted_kinds else meaning.kind

    def bears_on(self, meaning: LabelMeaning) -> bool:
        """Whether the time of an event with this meaning can matter."""
        return meaning.is_known or meaning.is_among(self.exclude + self.only)


def seconds_touched(spans: Spans, n_seconds: int) -> np.ndarray:
    """Whether each second holds any part of a span."""
    touched = np.zeros(n_seconds, bool)
    for start, stop in np.round(spans, 6).tolist():
        if stop >= 0:
            first = max(int(start), 0)
            touched[first : max(int(np.ceil(min(stop, n_seconds))), first + 1)] = True
    return touched


def left_out(
    tracks: list[list[Event]], choice: EventChoice, n_seconds: int
) -> dict[str, np.ndarray]:
    """For each reason, the seconds (n_seconds,) to leave out.

    A track holds the events of one file or column, as starts and ends pair up within those.
    """
    spans: dict[str, Spans] = {}
    unwanted = np.ones(n_seconds, bool)
    for track in tracks:
        track = sorted(track, key=lambda event: event.onset)
        for index, event in enumerate(track):
            is_wanted = event.meaning.is_among(choice.only)
            reason = choice.reason(event.meaning)
            if not (reason or is_wanted) or not (span := _extent(track, index, is_wanted)):
                continue
            start, stop = span
            if reason:
                spans.setdefault(reason, []).append(span)
                if reason in ACTIVATIONS and (recovery := ACTIVATIONS[reason].recovery_s):
                    spans.setdefault("recovery", []).append((stop, stop + recovery))
            else:
                unwanted[max(round(start), 0) : max(round(min(stop, n_seconds)), 0)] = False
    masks = {reason: seconds_touched(own, n_seconds) for reason, own in spans.items()}
    if (recovery_mask := masks.pop("recovery", None)) is not None:
        masks["recovery"] = recovery_mask & ~np.any(list(masks.values()), axis=0)
    if choice.only:
        if unwanted.all():
            seen = listing(dict.fromkeys(event.label for track in tracks for event in track), 30)
            raise DataError(
                f"has no stretch marked {' or '.join(choice.only)} (labels seen: {seen})",
                "Correct --only-events, or leave this recording out",
            )
        masks["other state"] = unwanted
    return masks


def readings(tracks: list[list[Event]], choice: EventChoice) -> list[str]:
    """Say how each label was read, with like ones together."""
    alike: dict[str, list[str]] = {}
    for label in dict.fromkeys(event.label for track in tracks for event in track):
        meaning = read_label(label)
        edge = f"the {meaning.edge} of " * bool(meaning.edge)
        read = f"read as {edge}{meaning.name}" if meaning.is_known else "no known state"
        read = "read as spikes" if is_spike(label) else read
        if reason := choice.reason(meaning):
            recovery = ACTIVATIONS[reason].recovery_s if reason in ACTIVATIONS else 0
            read += ", left out" + f" with {recovery} s after it" * bool(recovery)
        elif meaning.is_among(choice.only):
            read += ", selected"
        elif not choice.only:
            read += ", not left out"
        alike.setdefault(read, []).append(f"'{label}'")
    return [f"Marks {listing(labels, 20)}: {read}." for read, labels in alike.items()]


def far_apart(track: list[Event]) -> list[tuple[Event, Event]]:
    """The starts whose next mark of the same name is an end, but too late to count as theirs."""
    last: dict[str, Event] = {}
    pairs = []
    for event in sorted((one for one in track if one.meaning.usual_s), key=lambda one: one.onset):
        start = last.pop(event.meaning.name, None)
        if event.meaning.edge != "end" and event.duration <= INSTANT_S:
            last[event.meaning.name] = event
        elif start and event.meaning.edge == "end" and event.onset - start.onset > LONGEST_S:
            pairs.append((start, event))
    return pairs


def is_named(label: str, names: tuple[str, ...]) -> bool:
    """Whether a user's `names` have a label, in any letter case. Numbers count by their value."""
    return _plain(label) in map(_plain, names)


def spike_marks(events: list[Event], labels: tuple[str, ...]) -> list[Event]:
    """The marks of spikes, among events in order of time: those with `labels`, or the usual ones.

    A short stretch counts at its middle, and a mark that two files or columns have counts once.
    """
    marks: list[Event] = []
    for event in events:
        if is_named(event.label, labels) if labels else is_spike(event.label):
            onset = event.onset + event.duration / 2 * (event.duration < 0.5)
            if not marks or onset - marks[-1].onset > SAME_SPIKE_S:
                marks.append(Event(event.label, onset, 0))
    return marks


def as_seizures(track: list[Event], labels: tuple[str, ...]) -> list[Event]:
    """The events, with those that have one of `labels` read as a seizure."""
    return [replace(one, label="seizure") if is_named(one.label, labels) else one for one in track]


def seizure_spans(tracks: list[list[Event]]) -> Spans:
    """The start and the end of each marked seizure. Marks within one seizure count once."""
    found = []
    for track in tracks:
        track = sorted(track, key=lambda event: event.onset)
        for index, event in enumerate(track):
            if event.meaning.name == "seizure" and event.meaning.edge != "end":
                is_known = event.duration > INSTANT_S or any(
                    _ends(one.meaning, event.meaning, False) for one in track[index + 1 :]
                )
                span = _extent(track, index, False) if is_known else None
                found.append(span or (event.onset, event.onset + SAME_SEIZURE_S))
    spans: Spans = []
    for start, stop in sorted(found):
        if spans and start < spans[-1][1]:
            spans[-1] = spans[-1][0], max(stop, spans[-1][1])
        else:
            spans.append((start, stop))
    return spans


def _plain(label: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", " ".join(label.casefold().split()))


def _extent(track: list[Event], index: int, is_wanted: bool) -> tuple[float, float] | None:
    """The stretch that an event marks: by its duration, its partner, or what follows it."""
    event = track[index]
    meaning = event.meaning
    if meaning.edge == "end":
        earlier = (one for one in reversed(track[:index]) if one.meaning.name == meaning.name)
        partner = next(earlier, None)
        if not meaning.usual_s or (partner and event.onset - partner.onset < LONGEST_S):
            return None
        return event.onset - meaning.usual_s, event.onset
    if event.duration > INSTANT_S and not meaning.edge:
        return event.onset, event.onset + event.duration
    following = (track[later] for later in range(index + 1, len(track)))
    stop = next((one.onset for one in following if _ends(one.meaning, meaning, is_wanted)), np.inf)
    if meaning.usual_s and stop > event.onset + LONGEST_S:
        stop = event.onset + max(meaning.usual_s, event.duration * (event.duration > INSTANT_S))
    elif stop == np.inf and not (meaning.is_known or meaning.edge or is_wanted):
        stop = event.onset + event.duration
    return event.onset, stop


def _ends(later: LabelMeaning, begun: LabelMeaning, is_wanted: bool) -> bool:
    """Whether a later mark ends a state of which only the start is marked."""
    if later.edge == "end":
        return later.name in (begun.name, begun.kind)
    if later.name == begun.name or begun.name in ACTIVATIONS:
        return False
    if begun.name in SLEEP:
        return later.name in SLEEP or later.name in ("awake", "eyes open")
    if begun.name in WAKE:
        return later.name in SLEEP or {begun.name, later.name} == {"eyes closed", "eyes open"}
    return is_wanted and not begun.edge
