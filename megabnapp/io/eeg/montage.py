"""From channels, each the difference of two sites, to the voltage of each scalp electrode.

The channels are the edges of a graph. Against one reference it is a star, and a bipolar montage is
chains. Along any path the differences add up, so each connected piece gives its electrodes'
voltages against one of them, which is all that the average reference needs.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from megabnapp.channel_names import ChannelLabel
from megabnapp.errors import DataError
from megabnapp.recording import Channel, Electrode
from megabnapp.remarks import Remarks

MIN_ELECTRODES = 16
MIN_PIECE = 3
DIFFERENCES = r"(?i)bi.?polar|banana|(ipsi|contra)lateral|laplac|source deriv|hjorth"
NOT_SCALP = "no scalp electrode with a known place"

Signs = dict[int, int]  # +1 or -1, by a channel's index
Scalp = Mapping[str, Electrode]  # the electrode at each site that has a place on the scalp


@dataclass(frozen=True)
class Montage:
    """The electrodes, and why each `unused` EEG channel is left out, by its index.

    `loops` are sums of a bipolar montage's channels that must come to zero.
    """

    electrodes: list[Electrode]
    unused: dict[int, str]
    loops: list[Signs]
    is_bipolar: bool


def read_montage(
    channels: list[Channel], description: Mapping[str, object], scalp: Scalp, remarks: Remarks
) -> Montage:
    """The montage of these EEG channels, by their names and their JSON sidecar."""
    on_scalp = [one for one in channels if one.label.site in scalp]
    references = Counter(one.label.reference for one in on_scalp)
    common = max(references, key=references.__getitem__, default=None)
    shared = sum(references[one] for one in {common, None})
    if shared < len(on_scalp) and references[common] < MIN_ELECTRODES - 1:
        return _bipolar(channels, scalp)
    text = _reference_text(description)
    if re.search(DIFFERENCES, common or text) and on_scalp:
        raise DataError(
            "its sidecars call it a bipolar montage, or one with several references, but do not "
            "say against which electrode each channel is",
            "Give each channel's second electrode in the column reference of channels.tsv",
        )
    return _referential(channels, common, common or _one_site(text), scalp, remarks)


def _referential(
    channels: list[Channel], common: str | None, reference: str, scalp: Scalp, remarks: Remarks
) -> Montage:
    """Each channel is an electrode. So is the `reference`, until the signal says otherwise."""
    electrodes: dict[str, Electrode] = {}
    unused = {}
    for channel in sorted(channels, key=lambda one: bool(one.bad)):
        site = channel.label.site
        if site not in scalp:
            unused[channel.index] = NOT_SCALP
        elif channel.label.reference not in (None, common):
            unused[channel.index] = "against another reference"
        elif site in electrodes:
            unused[channel.index] = f"repeats the place of {electrodes[site].name}"
            remarks.warn(f"{channel.name} {unused[channel.index]}, and is not used.")
        else:
            electrodes[site] = replace(scalp[site], name=channel.name, signs=((channel.index, 1),))
    found = sorted(electrodes.values(), key=lambda one: one.signs)
    found = [replace(one, is_reference=one.site == reference) for one in found]
    if reference in scalp and reference not in electrodes:
        found.append(replace(scalp[reference], is_reference=True))
    return Montage(found, unused, [], is_bipolar=False)


def _bipolar(channels: list[Channel], scalp: Scalp) -> Montage:
    """A bad channel is no edge, as its fault would run down the rest of its chain."""
    edges = [one for one in channels if not one.bad]
    ends = (end for one in edges for end in (one.label.site, one.label.reference))
    sites = [site for site in dict.fromkeys(ends) if site and site in scalp]
    electrodes: list[Electrode] = []
    loops: list[Signs] = []
    reached: set[str | None] = set()
    for root in sites:
        if root in reached:
            continue
        paths, closed = _walk(root, edges)
        reached |= paths.keys()
        own = [scalp[site] for site in sites if site in paths]
        if len(own) >= MIN_PIECE:
            piece = len({one.piece for one in electrodes})
            for one in own:
                signs = tuple(paths[one.site].items())
                electrodes.append(replace(one, signs=signs, piece=piece, is_reference=not signs))
            loops += closed
    used = {index for one in electrodes for index, _ in one.signs}
    closing = {index for loop in loops for index in loop}
    unused = {
        one.index: one.bad or ("follows from the others" if one.index in closing else NOT_SCALP)
        for one in channels
        if one.index not in used
    }
    return Montage(electrodes, unused, loops, is_bipolar=True)


def _walk(root: str, edges: list[Channel]) -> tuple[dict[str | None, Signs], list[Signs]]:
    """Each site's voltage against `root` by a shortest path, and the loops that are left over.

    None is the site of a reference that has no name.
    """
    paths: dict[str | None, Signs] = {root: {}}
    loops = []
    waiting: list[str | None] = [root]
    taken = set()
    for here in waiting:
        for edge in edges:
            first, second = edge.label.site, edge.label.reference
            if here not in (first, second) or edge.index in taken:
                continue
            taken.add(edge.index)
            there, sign = (second, -1) if here == first else (first, 1)
            path = paths[here] | {edge.index: sign}
            if there in paths:
                loop = Counter(path)
                loop.subtract(paths[there])
                loops.append({index: sign for index, sign in loop.items() if sign})
            else:
                paths[there] = path
                waiting.append(there)
    return paths, loops


def _reference_text(description: Mapping[str, object]) -> str:
    """``EEGReference``, without what it says of the ground or of other channels than EEG."""
    text = str(description.get("EEGReference", ""))
    clauses = re.split(r"[;,()]|\.\s|\bwith\b|\band(?= gr)", text)
    other = r"(?i)ground|gnd|e[ocmk]g"
    return " ".join(clause for clause in clauses if not re.search(other, clause)).strip()


def _one_site(text: str) -> str:
    """The one site that a text names as the reference, or else nothing."""
    labels = {ChannelLabel.of(word) for word in re.findall(r"\w+", text)}
    sites = {label.site for label in labels if label.standard or len(labels) == 1}
    several = re.search(r"(?i)between|link|average|mean|ear|mastoid|near|\bto\b", text)
    return sites.pop() if len(sites) == 1 and not several else ""
