"""What a channel's name says: its standard place, its reference, or that it is no electrode."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
LEAST_PREFIXED = 12
EARS = ("A1", "A2", "M1", "M2")
COMMON = r"REF\d?|REFERENCE|LE|LM|AVG?|AVE|AVERAGE|AR|CAR|G[12]|GND|ORG|LINKED|A1A2|A12|M1M2|\d+"
BODY = {
    "ecg": r".*E[CK]G.*",
    "eog": r".*EOG.*|[LR]OC\d?|[LRSI]O[12]|PG[12]|[LR]EYE|EYE.*",
    "other": r".*(EMG|PHOT|RESP|TRIG|STATUS|STI |GSR|SPO2|PULSE|CHIN|AUX).*|(EXG|DC|X)\d+",
}


@dataclass(frozen=True)
class ChannelLabel:
    """A channel's electrode in capitals, and its `reference` if the name gives a specific one."""

    site: str
    reference: str | None

    @classmethod
    def of(cls, name: str) -> "ChannelLabel":
        """Read a name such as ``EEG Fp1-LE``, ``Fp1 Ref``, ``T7/T3``, ``EEG 017`` or ``T3-T5``."""
        bare = re.sub(r"(^|(?<=-))(EEG|POL)[ _:.-]*(?=\S)|^\d-(?=[A-Z])", "", name.upper().strip())
        bare = re.sub(r"^([A-Z]*[A-Y])[-_ ]0*(\d+)", r"\1\2", bare)  # as in Ch-1, but not Cz-1
        words = [word.strip(".") for word in re.split(r"[-:_/ ()]+", bare)]
        site, *others = (OLD_NAMES.get(word, word) for word in words)
        others = [one for one in others if one != site and not re.fullmatch(COMMON, one or "0")]
        return cls(re.sub(r"^E?0*(\d+)$", r"E\1", site), others[0] if others else None)

    @property
    def standard(self) -> str | None:
        """The name in the 10-05 system, if it is a place on the scalp."""
        return standard_names().get(self.site)


def shared_prefix(names: Sequence[str]) -> str:
    """What recording software has put before the electrodes' names, if it hides their sites."""
    unknown = [name for name in names if not ChannelLabel.of(name).standard]
    if len(names) - len(unknown) >= LEAST_PREFIXED:
        return ""
    sites: dict[str, set[str | None]] = defaultdict(set)
    for name in unknown:
        for cut in range(1, len(name) - 1):
            sites[name[:cut]] |= {ChannelLabel.of(name[cut:]).standard} - {None}
    best = max(sites, key=lambda prefix: (len(sites[prefix]), len(prefix)), default="")
    return best if len(sites[best]) >= LEAST_PREFIXED else ""


def unprefixed(name: str, prefix: str) -> str:
    """A name without the prefix, which a bipolar channel may have twice."""
    return re.sub(f"(^|(?<=-)){re.escape(prefix)}", "", name)


def match_names(listed: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """For each `listed` name, the indices of the `names` that it stands for.

    Names are compared as written, then in any case and spacing, then by site and reference, and
    last by site alone. What is matched in one round is out of the next, so ``EEG-1`` is never
    taken for ``EEG-17``. A repeated name is matched in order if it is listed as often.
    """
    found: list[list[int]] = [[] for _ in listed]
    keys: list[Callable[[str], object]] = [
        str,
        lambda name: "".join(name.upper().split()),
        ChannelLabel.of,
        lambda name: ChannelLabel.of(name).site,
    ]
    for key in keys:
        taken = {index for own in found for index in own}
        rows, free = defaultdict(list), defaultdict(list)
        for row in (row for row, own in enumerate(found) if not own):
            rows[key(listed[row])].append(row)
        for index in (index for index in range(len(names)) if rows and index not in taken):
            free[key(names[index])].append(index)
        for value, same in rows.items():
            if key is keys[-1] and len(same) + len(free[value]) != 2:
                continue
            for number, row in enumerate(same):
                found[row] = [free[value][number]] if len(same) == len(free[value]) else free[value]
    return found


def body_kind(name: str) -> str | None:
    """``ecg``, ``eog`` or ``other``, if the name is of a channel that is not on the scalp."""
    texts = (name.upper(), ChannelLabel.of(name).site)
    found = (kind for kind, form in BODY.items() if any(re.fullmatch(form, one) for one in texts))
    return next(found, None)


@cache
def standard_places() -> dict[str, np.ndarray]:
    """The places of the 10-05 system on fsaverage's scalp, in MNI305 and mm."""
    places = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    return {name: 1000 * place for name, place in places.items() if name not in EARS}


@cache
def standard_names() -> dict[str, str]:
    """The names of the 10-05 system, by their spelling in capitals."""
    return {name.upper(): name for name in standard_places()}


def channel_key(name: str) -> str:
    """A MEG sensor's name without spaces, case or CTF's system number."""
    return re.sub(r"-\d+$|\s", "", name).upper()
