"""How the findings of a person's recordings become the person's."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from megabnapp.findings.finding import ALL, Doubt, Finding, counted
from megabnapp.findings.places import with_zone
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Zone

# A limit grows as this power of the number of recordings. Healthy people's highest scores are
# about log-normal, and so a person's chance of a false alarm stays that of one recording.
GROWTH = 0.11


def are_near(one: Finding, other: Finding) -> bool:
    """Whether two findings may be one: their extents meet, and not from opposite sides."""
    if {one.place.side, other.place.side} == {"left", "right"}:
        return False
    if one.extent is None or other.extent is None:
        return one is other
    return bool((one.extent & other.extent).any())


def on_one_side(one: Finding, other: Finding) -> bool:
    """Whether two findings have the same side."""
    return one.place.side == other.place.side


def vote(
    found: list[Finding], together: Callable[[Finding, Finding], bool] = are_near
) -> list[list[Finding]]:
    """Group the findings that stand out, the weightiest group first.

    A group begins with its most central member. Ties go to the earlier finding.
    """
    left = [one for one in found if one.stands_out]

    def support(centre: Finding) -> list[Finding]:
        return [one for one in left if together(centre, one)]

    groups = []
    while left:
        group = max(map(support, left), key=lambda own: sum(one.weight for one in own))
        spreads = [sum(one.weight * own.place.mm_from(one.place) for one in group) for own in group]
        groups.append([group.pop(int(np.argmin(spreads))), *group])
        left = [one for one in left if one not in groups[-1]]
    return groups


def pooled(group: list[Finding], evidence: str) -> Finding:
    """One finding for a group of `vote`, with the lobes that a third of its votes leave open."""
    first, weight = group[0], sum(one.weight for one in group)
    whole = replace(first, recording=ALL, evidence=evidence, weight=weight)
    extents = [one.extent for one in group if one.extent is not None]
    if not extents:
        return whole
    votes = Counter(lobe for one in group for lobe in one.place.open_lobes * one.weight)
    lobes = [
        lobe
        for lobe, count in votes.most_common()
        if 3 * count >= weight or lobe in first.place.open_lobes
    ]
    reached = np.any(extents, axis=0) & np.isin(grid().lobes, lobes)
    named = Counter(name for one in group for name in (one.place.electrodes or "").split(","))
    electrodes = [name for name, count in named.most_common(3) if name and 2 * count >= len(group)]
    return with_zone(whole, Zone(reached, tuple(lobes), tuple(electrodes)))


def allowing_for_several(found: list[Finding]) -> list[Finding]:
    """Each recording is a chance of a false alarm. So a place must recur in most, or be higher."""
    count = len({one.recording for one in found})
    chance = [
        one
        for group in vote(found)
        if 2 * len({one.recording for one in group}) <= count
        and not any(one.is_claimed or one.margin > count**GROWTH for one in group)
        for one in group
    ]
    why = f"A peak passes the limit for one recording, but not that for {count}."
    return [
        replace(one, stands_out=False, evidence=why, doubt=None) if one in chance else one
        for one in found
    ]


def by_recordings(own: list[Finding], is_eeg: bool) -> list[Finding]:
    """A finding for each place, by how many recordings have it. With none, the first one's."""
    # On the scalp, two foci of one side are not told from one that is wide.
    groups = vote(own, on_one_side if is_eeg else are_near)
    if groups:
        return [pooled(group, group[0].evidence + _in_recordings(group, own)) for group in groups]
    evidence = own[0].evidence
    if own[0].is_tested and (others := len({one.recording for one in own}) - 1):
        evidence += f" Nor is there a finding in {counted(others, 'other recording')}."
    return [replace(own[0], recording=ALL, evidence=evidence)]


def by_events(own: list[Finding], event: str) -> list[Finding]:
    """A finding for each place, by its number of events. With none, the first one's."""
    total = sum(one.weight for one in own)
    found = []
    for group in vote(own):
        n = sum(one.weight for one in group)
        count = f"{n} of {total}" if n < total else str(n)
        evidence = f"{count} {event}s. {group[0].evidence}{_in_recordings(group, own)}"
        found.append(pooled(group, evidence))
    return found or [replace(own[0], recording=ALL)]


def by_sides(own: list[Finding], event: str) -> list[Finding]:
    """A finding for each side, at its most central event, if half of the votes have a side.

    Failing that, half of them may be on both sides.
    """
    sided = [one for one in own if one.stands_out and one.place.side in ("left", "right")]
    unsided = [one for one in own if one.stands_out and one not in sided]
    half = sum(one.weight for one in own) / 2
    groups = vote(next((some for some in (sided, unsided) if len(some) >= half), []), on_one_side)
    found = []
    for group in groups:
        evidence = f"{len(group)} of {len(own)} {event}s." if own[1:] else f"One {event} only."
        found.append(pooled(group, evidence))
    if len(found) > 1:
        doubt = Doubt("sides_differ", f"The {event}s disagree on the side.")
        return [replace(one, doubt=doubt) for one in found]
    none = f"A rhythm with a side in {len(sided)} of {counted(len(own), event)}"
    none += ", which is too few." if sided else "."
    return found or [replace(own[0], recording=ALL, stands_out=False, evidence=none)]


def _in_recordings(group: list[Finding], found: list[Finding]) -> str:
    """A sentence on how many of the recordings have the `group`'s finding; none for only one."""
    having, every = (len({one.recording for one in own}) for own in (group, found))
    return f" In {having} of {every} recordings." if every > 1 else ""
