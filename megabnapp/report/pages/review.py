"""What a reader needs to review a person's recordings, and to run them again their way."""

import re
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.marks.choices import AUTOMATIC, KEEP, REMOVE, Choice, can_be_kept
from megabnapp.marks.decisions import ACCEPTED, REJECTED
from megabnapp.records import ComponentQuality, Quality, Strip
from megabnapp.report.parts.traces import Sensor, SensorTraces, sensors_of
from megabnapp.settings import DECISIONS
from megabnapp.signals.strips import as_strip

LISTS = {
    "bad_channels": "listed the bad channels",
    "components": "listed the components to remove",
    "interference": "listed the patterns of interference to remove",
    "epoch_starts": "chosen the epochs",
}


class Card(Struct, rename="camel"):
    """A channel, or with a `field` and a `course` a component or a pattern.

    One that has a `choice` can be removed. The course has a label at both `ends`.
    """

    title: str
    is_removed: bool
    choice: str | None
    can_keep: bool = True
    is_brain: bool = False
    field: list[float] = []
    course: Strip | None = None
    ends: tuple[str, str] = ("", "")


class Cleaning(Struct):
    """What ``cleaning.js`` draws. Results before release 0.5 have no `signals`, nor review."""

    stem: str
    sensors: list[Sensor]
    parts: list[Card]
    channels: list[Card]
    signals: Strip | None


class Item(Struct, rename="camel", omit_defaults=True):
    """What can be decided, with the status that the last run has `taken` in."""

    text: str
    taken: str
    is_removed: bool = False
    is_brain: bool = False


class Decided(Struct, rename="camel"):
    """What ``review.js`` is given of a recording. It `has_unmet` choices if their field is gone."""

    fingerprint: str | None
    candidates: list[Item]
    cleaning: list[Item]
    room: tuple[int, int]
    is_reviewed: bool
    has_unmet: bool


@dataclass(frozen=True)
class Review:
    cleaning: Cleaning
    decided: Decided


def review_of(recording: Manifest) -> Review:
    """The pictures of a recording's cleaning, and what has been decided so far."""
    quality, sensors = recording.record(Quality), sensors_of(recording)
    traces, given = sensors.cleaning, quality.overrides
    parts, channels = _parts(sensors, quality), _channels(sensors, quality)
    offered = [
        Item(one.choice, traces.choices.get(one.choice, AUTOMATIC), one.is_removed, one.is_brain)
        for one in parts + channels
        if one.choice
    ]
    verdicts = {"accept": ACCEPTED, "reject": REJECTED}
    decided = Decided(
        quality.fingerprint,
        [Item(str(text), verdicts[name]) for name in verdicts for text in given.get(name, [])],
        offered,
        traces.room,
        is_reviewed=bool(given.keys() & DECISIONS.keys()),
        has_unmet=sum(len(given.get(name, [])) for name in (REMOVE, KEEP)) > len(traces.choices),
    )
    stem, places = paths.stem_of(recording), sensors.layout if traces.bad else []
    return Review(Cleaning(stem, places, parts, channels, traces.channels), decided)


def _parts(sensors: SensorTraces, quality: Quality) -> list[Card]:
    """The components, the largest first, and then the patterns of interference."""

    def values(field: list[float]) -> list[float]:
        drawn = sensors.field(field)
        return drawn.values if drawn else []

    cards = []
    for one in sensors.cleaning.components:
        facts = quality.cleaning.components[one.number - 1]
        card = Card(
            f"Component {one.number}: {_fate(facts)} ({facts.variance:.0%} of the variance)",
            bool(facts.removed) or facts.is_of_the_eyes,
            None if facts.is_of_the_eyes else one.choice,
            is_brain=facts.looks_like_brain,
            field=values(one.field),
            course=as_strip(0, np.array([one.course])),
            ends=("0", "8 s"),
        )
        cards.append(card)
    return cards + [
        Card(
            f"Pattern {one.title}",
            one.removed,
            one.choice,
            field=values(one.field),
            course=as_strip(0, 10 * np.log10(np.maximum([one.power], 1e-5))),
            ends=(f"{one.first_hz:.0f}", f"{one.last_hz:.0f} Hz"),
        )
        for one in sensors.cleaning.interference
    ]


def _fate(component: ComponentQuality) -> str:
    if component.removed:
        return f"removed, {component.removed}"
    return "removed with the eyes' fields" if component.is_of_the_eyes else "kept"


def _channels(sensors: SensorTraces, quality: Quality) -> list[Card]:
    """One that is flat, or marked bad in the dataset, stays so."""
    cards = []
    for name, site in zip(sensors.names, sensors.sites, strict=True):
        why = quality.cleaning.bad_channels.get(name)
        title = site + f" ({name})" * (site != name) + f": bad, {why}" * bool(why)
        is_open = why is None or can_be_kept(why)
        cards.append(
            Card(title, bool(why), Choice("channel", AUTOMATIC, name).text if is_open else None)
        )
    return cards if sensors.cleaning.channels else []


def overrides_text(recording: Manifest) -> str:
    """What the user has done to a recording's cleaning, as "removed T7"; empty if nothing."""
    quality = recording.record(Quality)
    done = [
        f"{words} ({', '.join(map(str, quality.overrides[name])) or 'none'})"
        for name, words in LISTS.items()
        if name in quality.overrides
    ]
    if quality.overrides.keys() & {REMOVE, KEEP}:
        review = review_of(recording)
        statuses = sensors_of(recording).cleaning.choices
        for status, verb in ((REMOVE, "removed"), (KEEP, "kept")):
            cards = review.cleaning.channels + review.cleaning.parts
            names = [
                one.title.partition(":")[0]
                for one in cards
                if statuses.get(one.choice or "") == status
            ]
            names = [
                re.sub("^(Component|Pattern)", lambda word: word[0].lower(), one) for one in names
            ]
            done += [f"{verb} {', '.join(names)}"] if names else []
    return " and ".join(done)
