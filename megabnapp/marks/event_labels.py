"""What an annotation's label means. Only whole labels are recognised, never parts of free text.

A known label is a state's name with only words of `DETAIL` around it, so it cannot name a person.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from megabnapp.marks.label_words import (
    DETAIL,
    DOUBT,
    END,
    HARMLESS,
    MENTIONS,
    NAMES,
    NO_SPIKE,
    NOT_AFTER,
    NOT_BEFORE,
    START,
    SURE_END,
    WRAPPING,
)

# How long each state that is not rest is taken to last, if only its start or its end is marked
USUAL_S = {
    "postictal": 300,
    "seizure": 120,
    "hyperventilation": 180,
    "photic stimulation": 180,
    "calibration": 30,
}
ACTIVATIONS = tuple(USUAL_S)
RECOVERY_S = {"seizure": 300, "hyperventilation": 45, "photic stimulation": 10, "calibration": 2}
FLASH_TRAIN_S = 15  # for a mark that names one frequency of photic stimulation
SLEEP = ("N1", "N2", "N3", "REM", "drowsy", "sleep")
WAKE = ("awake", "eyes closed", "eyes open")
UNCLEAR = "unclear mark"
UNREAD_COMMENT = "P_COMMENT"  # Nihon Kohden's, whose text is elsewhere and may be of a seizure
REPEATED = "repeated"  # seconds that another recording has too


@dataclass(frozen=True)
class LabelMeaning:
    """`name` is one of `NAMES`, or else the label's own words. `edge` is start, end or empty.

    A label that is not known may still `mention` a seizure, a spike or an activation. One that
    `is_plain` has no free text, though it may mean nothing.
    """

    name: str
    edge: str = ""
    usual_s: int = 0
    mention: str = ""
    is_plain: bool = False

    @property
    def is_known(self) -> bool:
        """Whether the label is one of the usual ones."""
        return self.is_plain and self.name in NAMES

    @property
    def kind(self) -> str | None:
        """The reason that it is left out of the resting maps, if it is."""
        if not self.is_known:
            return UNCLEAR if self.mention else None
        if self.name in SLEEP:
            return "sleep"
        return self.name if self.name in (*ACTIVATIONS, REPEATED) else None

    @property
    def is_spike(self) -> bool:
        """Whether it is one of the usual labels of an interictal discharge."""
        return self.is_known and self.name == "spike" and self.edge != "end"

    @property
    def recovery_s(self) -> int:
        """The seconds that the brain needs to recover from it."""
        return RECOVERY_S.get(self.mention or self.name, 0)

    def is_among(self, labels: tuple[str, ...]) -> bool:
        """Whether one of a user's labels names it, or its kind."""
        return any(read_label(label).name in (self.name, self.kind) for label in labels)


@lru_cache(4096)
def read_label(label: str) -> LabelMeaning:
    """Read a label in any letter case, and with any marks between its words."""
    whole, parted = (words_of(text) for text in (label, re.sub("(?<=[a-z])(?=[A-Z])", " ", label)))
    known = _as_a_whole(whole) or _as_a_whole(parted)
    if known and not (re.search(DOUBT, label) and known.name in MENTIONS):
        return known
    if label.strip() == UNREAD_COMMENT:
        return LabelMeaning(whole, mention="seizure", is_plain=True)
    found = (kind for kind, form in MENTIONS.items() if re.search(form, f"{whole}, {parted}"))
    is_plain = bool(re.fullmatch(HARMLESS, whole))
    mention = "" if is_plain else next(found, "")
    bare = _without(f"{START}|{END}", whole)
    edge = _edge_of_free_text(label, whole)
    if mention:
        is_coded = re.fullmatch(rf"mentions {mention}( end)? note \d{{1,6}}", whole)
        return LabelMeaning(f"{whole}?", edge, mention=mention, is_plain=bool(is_coded))
    return LabelMeaning(bare or whole or label, edge if bare else "", is_plain=is_plain)


def without_accents(text: str) -> str:
    """In lower case, with each letter decomposed and its accents dropped."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(one for one in letters if not unicodedata.combining(one))


def words_of(label: str) -> str:
    """A label's words and numbers, in lower case and without accents."""
    text = unicodedata.normalize("NFC", without_accents(re.sub(WRAPPING, "", label)))
    text = re.sub(rf"\b(anfall|seizure|sz)s?(?=({START}|{END}|muster|frei)\b)", r"\1 ", text)
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", text))
    words = re.sub(r"\bn(on)? rem\b", "nrem", words)
    return re.sub("^fine (?=(della )?crisi)", "fin ", words)  # which is no end in English


def _as_a_whole(words: str) -> LabelMeaning | None:
    if words == "rec start eeg":  # with which Nihon Kohden ends its calibration
        return LabelMeaning("calibration", "end", USUAL_S["calibration"], is_plain=True)
    for name, pattern in NAMES.items():
        if not _has(pattern, words):
            continue
        rest = _without(DETAIL, _without(pattern, words))
        for states in (SLEEP, WAKE):
            if name in states:  # which may be named together, as in "awake, eyes open"
                rest = _without("|".join(NAMES[one] for one in states), rest)
        is_both = _has(START, rest) and _has(END, rest)
        # "post" may be after it, or posterior.
        is_unsure = is_both or (name in ("seizure", "spike") and "post" in rest.split())
        if _is_numbering(rest) and not is_unsure:
            is_train = name == "photic stimulation" and words.endswith(" hz")
            usual_s = FLASH_TRAIN_S if is_train else USUAL_S.get(name, 0)
            return LabelMeaning(name, _edge(rest), usual_s, is_plain=True)
        denied = _without(f"({NOT_BEFORE}) ({pattern})|({pattern}) ({NOT_AFTER})", words)
        if denied == words and name == "spike":
            denied = _without(NO_SPIKE, rest)
        if _is_numbering(_without(DETAIL, denied)) and not is_unsure:
            return LabelMeaning(words, is_plain=True)
    return None


def _is_numbering(words: str) -> bool:
    """Whether they are a start or end, a letter and a small number at most: no date or initials."""
    rest = _without(f"{START}|{END}", words)
    return bool(re.fullmatch(r"([a-z] ?)?(\d{1,3})?|\d{1,3} [a-z]", rest))


def _has(pattern: str, words: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", words))


def _without(pattern: str, words: str) -> str:
    return " ".join(re.sub(rf"\b({pattern})\b", " ", words).split())


def _edge(words: str) -> str:
    if _has(END, words):
        return "end"
    return "start" if _has(START, words) else ""


def _edge_of_free_text(label: str, words: str) -> str:
    """Among other words, "stops" and its like may be of something else, as in "stops talking"."""
    is_end = _has(SURE_END, words) or re.search(rf"(?i)({END})\s*([,.:;]|$)", label)
    return _edge(words if is_end or words.startswith("stop ") else _without(END, words))


def shown_label(label: str) -> str:
    """A label for a report or a dataset, which hold neither free text nor a formula."""
    if not read_label(label).is_plain:
        return "own label"
    return " ".join(re.sub(r"^\W+|[^\w,./:+()-]", " ", re.sub(WRAPPING, "", label)).split())
