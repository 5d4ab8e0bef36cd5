"""What a channel's name says: its standard place, its reference, or that it is no electrode."""

import re
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
EARS = ("A1", "A2", "M1", "M2")
COMMON = r"REF\d?|LE|LM|AVG?|AVE|AR|CAR|G[12]|GND|ORG|LINKED|A1A2|A12|M1M2|\d+"
BODY = {
    "ecg": r".*E[CK]G.*",
    "eog": r".*EOG.*|[LR]OC\d?|[LRSI]O[12]|PG[12]|[LR]EYE|EYE.*",
    "other": r".*(EMG|PHOT|RESP|TRIG|STATUS|STI |GSR|SPO2|PULSE|CHIN|AUX).*|(EXG|DC|X)\d+",
}


@dataclass(frozen=True)
class ChannelLabel:
    """A name in capitals, without its type. `reference` is given if it is a particular one."""

    site: str
    reference: str | None

    @classmethod
    def of(cls, name: str) -> "ChannelLabel":
        """Read a name such as ``EEG Fp1-LE``, ``FP1-REF``, ``Fp1.`` or ``T3-T5``."""
        bare = re.sub(r"^(EEG|POL)[ _:-]+(?=\S)", "", name.upper().strip())
        site, *others = (part.strip(" .") for part in re.split(r"[-:_/]", bare))
        others = [OLD_NAMES.get(one, one) for one in others if not re.fullmatch(COMMON, one or "0")]
        return cls(OLD_NAMES.get(site, site), others[0] if others else None)

    @property
    def standard(self) -> str | None:
        """The name in the 10-05 system, if it is a place on the scalp."""
        return _spellings().get(self.site)


def body_kind(name: str) -> str | None:
    """``ecg``, ``eog`` or ``other``, if the name is of a channel that is not on the scalp."""
    texts = (name.upper(), ChannelLabel.of(name).site)
    found = (kind for kind, form in BODY.items() if any(re.fullmatch(form, one) for one in texts))
    return next(found, None)


def is_numbered_net(names: list[str]) -> bool:
    """Whether the names count electrodes by bundle, as BioSemi's do, so that C3 is not C3."""
    return {"A5", "A6", "A7"} <= {ChannelLabel.of(name).site for name in names}


@cache
def standard_places() -> dict[str, np.ndarray]:
    """The places of the 10-05 system on fsaverage's scalp, in MNI305 and mm."""
    places = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    return {name: 1000 * place for name, place in places.items() if name not in EARS}


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in standard_places()}


def channel_key(name: str) -> str:
    """A name as all tools would write it: without spaces, case or CTF's system number."""
    return re.sub(r"-\d+$|\s", "", name).upper()
