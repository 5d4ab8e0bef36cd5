"""A recording's events: the seconds that are not rest or not wanted, its spikes and seizures."""

import re
from dataclasses import dataclass, replace

import numpy as np

from megabnapp.errors import DataError, listing
from megabnapp.marks.decisions import ACCEPTED, CONFIRMED, Candidate
from megabnapp.marks.event_labels import (
    ACTIVATIONS,
    REPEATED,
    SLEEP,
    UNCLEAR,
    USUAL_S,
    WAKE,
    LabelMeaning,
    read_label,
)

SAME_SPIKE_S = 0.1
SAME_SEIZURE_S = 60
BEFORE_S = 10  # left out before a found seizure, as one begins before its rhythm shows
LONGEST_S = 1800  # an activation's end that comes later than this belongs to another start
INSTANT_S = 1.0  # some systems give every mark a duration of up to this

Spans = list[tuple[float, float]]


@dataclass(frozen=True)
class Event:
    """A mark, in seconds from the first sample. A candidate that is accepted `is_confirmed`."""

    label: str
    onset: float
    duration: float
    is_confirmed: bool = False

    @property
    def meaning(self) -> LabelMeaning:
        """How its label is read."""
        return read_label(self.label)


@dataclass(frozen=True)
class EventChoice:
    """The labels that a user has named, with ``--exclude-events`` and its like."""

    exclude: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    spikes: tuple[str, ...] = ()
    seizures: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()

    def settled(self, track: list[Event]) -> list[Event]:
        """The events without those to ignore, and with the user's seizures read as such."""
        return [
            replace(one, label="seizure end" if one.meaning.edge == "end" else "seizure")
            if is_named(one.label, self.seizures)
            else one
            for one in track
            if not is_named(one.label, self.ignore)
        ]

    def reason(self, meaning: LabelMeaning) -> str | None:
        """Why stretches with this meaning are left out, if they are."""
        if meaning.is_among(self.exclude):
            return meaning.kind or "excluded event"
        if meaning.mention and meaning.is_among(self.spikes + self.only):
            return None
        wanted_kinds = {read_label(label).kind for label in self.only} - {UNCLEAR}
        return None if meaning.kind in wanted_kinds else meaning.kind

    def is_state(self, label: str) -> bool:
        """Whether the time of a mark with this label can decide what is rest."""
        meaning = read_label(label)
        is_of_spike = "spike" in (meaning.name, meaning.mention)
        is_usual = (meaning.is_known or meaning.mention) and not is_of_spike
        is_own = meaning.is_among(self.exclude + self.only) or is_named(label, self.seizures)
        return bool(is_usual or is_own) and not is_named(label, self.ignore)

    def matters(self, label: str) -> bool:
        """Whether anything is done with a mark of this label."""
        meaning = read_label(label)
        may_be = meaning.is_spike or meaning.mention == "spike" or is_named(label, self.spikes)
        return self.is_state(label) or (may_be and not is_named(label, self.ignore))


def confirmed_events(decisions: list[Candidate]) -> list[Event]:
    """The accepted candidates as marks."""
    events = []
    for kind, times, _ in (one for one in decisions if one.status == ACCEPTED):
        spans = [times] if kind == "seizure" else zip(times, times, strict=True)
        events += [Event(kind, start, stop - start, is_confirmed=True) for start, stop in spans]
    return events


def ictal_candidates(tracks: list[list[Event]]) -> set[Event]:
    """The accepted spikes that lie in a seizure. They are part of it, and no second witness."""
    spans = seizure_spans(tracks)
    accepted = (one for track in tracks for one in track if one.is_confirmed)
    return {
        one
        for one in accepted
        if one.label == "spike" and any(start <= one.onset <= stop for start, stop in spans)
    }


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
                if event.is_confirmed and event.label == "seizure":
                    spans.setdefault("before a seizure", []).append((start - BEFORE_S, start))
                if recovery := event.meaning.recovery_s:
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
                f"has no stretch with a label of --only-events (labels seen: {seen})",
                "Correct that flag, or leave this recording out",
            )
        masks["other state"] = unwanted
    return masks


def readings(tracks: list[list[Event]], choice: EventChoice) -> list[str]:
    """Say how each label was read, with like ones together."""
    alike: dict[str, list[str]] = {}
    own = (event for track in tracks for event in track if not event.is_confirmed)
    for label in dict.fromkeys(event.label for event in own):
        meaning = read_label(label)
        edge = f"the {meaning.edge} of " if meaning.edge else ""
        read = f"read as {edge}{meaning.name}" if meaning.is_known else "no known state"
        read = f"unclear, as it mentions '{meaning.mention}'" if meaning.mention else read
        read = "read as spikes" if is_spike(label, choice.spikes) else read
        if choice.reason(meaning):
            recovery = meaning.recovery_s
            read += f", left out with {recovery} s after it" if recovery else ", left out"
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


def is_spike(label: str, names: tuple[str, ...]) -> bool:
    """A user's `names` replace the usual labels, unless they only settle unclear ones."""
    takes_usual = all(read_label(one).mention for one in names)
    return is_named(label, names) or (takes_usual and read_label(label).is_spike)


def spike_marks(events: list[Event], labels: tuple[str, ...]) -> list[Event]:
    """The marks of spikes, among events in order of time: by `labels`, or the usual ones.

    A short stretch counts at its middle, and a mark that two files or columns have counts once.
    """
    marks: list[Event] = []
    for event in events:
        if event.label == "spike" if event.is_confirmed else is_spike(event.label, labels):
            onset = event.onset + (event.duration / 2 if event.duration < 0.5 else 0)
            if not marks or onset - marks[-1].onset > SAME_SPIKE_S:
                label = CONFIRMED if event.is_confirmed else event.label
                marks.append(Event(label, onset, 0, event.is_confirmed))
    return marks


def counted_once(tracks: list[list[Event]], spikes: tuple[str, ...]) -> list[list[Event]]:
    """The events without the spikes and seizures in seconds that another recording has too."""
    repeats = [one for track in tracks for one in track if one.meaning.name == REPEATED]

    def is_repeated(event: Event) -> bool:
        return any(0 <= event.onset - one.onset < one.duration for one in repeats) and (
            event.meaning.name in ("spike", "seizure") or is_named(event.label, spikes)
        )

    return [[one for one in track if not is_repeated(one)] for track in tracks]


def seizure_spans(tracks: list[list[Event]]) -> Spans:
    """The start and the end of each marked seizure. Marks within one seizure count once."""
    found = []
    for track in tracks:
        track = sorted(track, key=lambda event: event.onset)
        for index, event in enumerate(track):
            if event.meaning.name == "seizure" and event.meaning.edge != "end":
                is_known = event.duration > INSTANT_S or _end(track, index, False) < np.inf
                span = _extent(track, index, False) if is_known else None
                found.append(span or (event.onset, event.onset + SAME_SEIZURE_S))
    spans: Spans = []
    for start, stop in sorted(found):
        if spans and start < spans[-1][1]:
            spans[-1] = spans[-1][0], max(stop, spans[-1][1])
        else:
            spans.append((start, stop))
    return spans


def later_starts(tracks: list[list[Event]], start: float, stop: float) -> list[float]:
    """The further marks of a start within one seizure, such as the EEG's after a nurse's."""
    events = (one for track in tracks for one in track if one.meaning.name == "seizure")
    onsets = {one.onset for one in events if one.meaning.edge != "end"}
    return sorted(onset for onset in onsets if start < onset < stop)


def _plain(label: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", " ".join(label.casefold().split()))


def _extent(track: list[Event], index: int, is_wanted: bool) -> tuple[float, float] | None:
    """The stretch that an event marks: by its duration, its partner, or what follows it."""
    event = track[index]
    meaning = event.meaning
    if meaning.mention and not is_wanted:  # as if it were what it mentions, or the end of that
        usual_s = USUAL_S.get(meaning.mention, 0)
        before_s = usual_s if meaning.edge == "end" else 0
        return event.onset - before_s, event.onset + max(event.duration, usual_s)
    if meaning.edge == "end":
        earlier = (one for one in reversed(track[:index]) if one.meaning.name == meaning.name)
        partner = next(earlier, None)
        if not meaning.usual_s or (partner and event.onset - partner.onset < LONGEST_S):
            return None
        return event.onset - meaning.usual_s, event.onset
    if event.duration > INSTANT_S and not meaning.edge:
        return event.onset, event.onset + event.duration
    stop = _end(track, index, is_wanted)
    if meaning.usual_s and stop > event.onset + LONGEST_S:
        stop = event.onset + max(meaning.usual_s, event.duration)
    elif stop == np.inf and not (meaning.is_known or meaning.edge or is_wanted):
        stop = event.onset + event.duration
    return event.onset, stop


def _end(track: list[Event], index: int, is_wanted: bool) -> float:
    """The time of the mark that ends an event, if any. A later seizure's end is not this one's."""
    event = track[index]
    for later in map(track.__getitem__, range(index + 1, len(track))):  # a slice would copy
        if _ends(later.meaning, event.meaning, is_wanted):
            return later.onset
        is_seizure = later.meaning.name == event.meaning.name == "seizure"
        if is_seizure and later.onset > event.onset + SAME_SEIZURE_S:
            break
    return np.inf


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
