"""What the label of an event means: the usual names of seizures, activations and sleep."""

import re
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Activation:
    """A state that is not rest, with the seconds that the brain needs to recover from it.

    `usual_s` is how long it is taken to last if only its start, or only its end, is marked.
    """

    pattern: str
    usual_s: int
    recovery_s: int


# SzCORE's types all begin with "sz"; those that end in it are the TUH corpus's.
ACTIVATIONS = {
    "postictal": Activation(r"post ?(ictal|seizure|sz)", 300, 0),
    "seizure": Activation(
        r"seizures?|seiz|sz|ictal|gtcs?|anfall|cris[ei]|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
        r"|(eeg|clinical|electrographic) onset",
        120,
        300,
    ),
    "hyperventilation": Activation(r"hyper ?ventil\w*|hvt?|hpn|hyperpn\w+|overbreathing", 180, 45),
    "photic stimulation": Activation(r"photic\w*|photo ?stim\w*|ips|strobe", 180, 10),
    "calibration": Activation(r"cal|calib\w*|biocal|impedances?|rec start eeg", 30, 2),
}
FLASH_TRAIN_S = 15  # for a mark that names one frequency of photic stimulation
STAGE = r"(\w+ )?(sleep )?(stage (n )?|n |nrem )"
SLEEP = {
    "N1": STAGE + "1",
    "N2": STAGE + "2",
    "N3": STAGE + "[34]",
    "REM": r"(\w+ )?((sleep )?stage r(em)?|(sleep )?rem( sleep)?)",
    "drowsy": r".*\b(drows\w+|somnolen\w+)\b.*",
    "sleep": r"(?!.*\b(depriv\w+|spindles?|stage)\b).*\b(sleep|asleep|sleeping|nrem|sws)\b.*",
}
WAKE = {
    "awake": r"w|.*\b(stage w|a?wake\w*|woke)\b.*",
    "eyes closed": r"(\w+ )?ec|.*\b(eyes? ?clos\w*|closed? eyes)\b.*",
    "eyes open": r"(\w+ )?eo|.*\b(eyes? ?open\w*|open eyes)\b.*",
}
SPIKE = r"(poly)?spikes?|spikewaves?|spk|spsw|sharps?|ieds?|discharges?|epileptiform|pointes?"
MONTH = (
    r"(?:jan(?:uary?)?|feb(?:ruary?)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
DATE = (
    r"(?i)(?<!\d)(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{2,4}|(?:19|20)\d{6,12}"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{MONTH}[-/., ]*\d{{1,4}}"
    rf"|{MONTH}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}})(?!\d)"
)
PLAIN_WORDS = (
    rf"{SPIKE}|other|waves?|slow|and|type|kind|interictal|left|right|bilateral|generali[sz]ed|focal"
    r"|(fronto|centro|temporo|parieto)?(frontal|central|temporal|parietal|occipital)|anterior"
    r"|posterior|mid|[lr][tf]?|[a-z]|\d\d?|(fp|af|f[ct]?|cp?|tp?|po?|o|sp)(\d\d?|z)"
)
DENIED = r"\b(no|non|not|pre|inter|before|seizure free)\b"
START = r"\b(start\w*|begins?|onset|on)\b"
END = r"\b(end|ends|ended|stop|stops|stopped|off|offset|finished|post)\b|rec start eeg"


@dataclass(frozen=True)
class LabelMeaning:
    """`name` is a state above, or else the label's own words. `edge` is start, end or empty."""

    name: str
    edge: str = ""
    usual_s: int = 0

    @property
    def kind(self) -> str | None:
        """The reason that it is left out of the resting maps, if it is."""
        if self.name in SLEEP:
            return "sleep"
        return self.name if self.name in ACTIVATIONS else None

    @property
    def is_known(self) -> bool:
        """Whether the label is one of the usual ones."""
        return bool(self.kind) or self.name in WAKE

    def is_among(self, labels: tuple[str, ...]) -> bool:
        """Whether one of a user's labels names it, or its kind."""
        return any(read_label(label).name in (self.name, self.kind) for label in labels)


@lru_cache(4096)
def read_label(label: str) -> LabelMeaning:
    """Read a label in any letter case, and with any marks between its words."""
    for text in (label, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)):  # as in SeizureOnset
        meaning = _read_words(" ".join(re.findall(r"[^\W\d_]+|\d+", text.lower())))
        if meaning.is_known:
            return meaning
    return _read_words(" ".join(re.findall(r"[^\W\d_]+|\d+", label.lower())) or label)


def _read_words(words: str) -> LabelMeaning:
    edge = "end" if re.search(END, words) else "start" if re.search(START, words) else ""
    bare = " ".join(re.sub(f"{START}|{END}", "", words).split())
    # A denial stands before what it denies: "no seizure", but "seizure, not responding".
    affirmed = re.split(DENIED, words)[0]
    for name, state in ACTIVATIONS.items():
        if re.search(rf"\b({state.pattern})\b", affirmed):
            is_train = name == "photic stimulation" and words.endswith(" hz")
            usual_s = FLASH_TRAIN_S if is_train else state.usual_s
            return LabelMeaning(name, "" if name == "postictal" else edge, usual_s)
    for name, pattern in (WAKE | SLEEP).items() if affirmed == words else ():
        if re.fullmatch(pattern, bare):
            return LabelMeaning(name, edge)
    return LabelMeaning(bare, edge) if bare else LabelMeaning(words)


def is_spike(label: str) -> bool:
    """Whether a label is one of the usual ones for an interictal discharge."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())
    affirmed = re.split(r"\b(no|non|not|bad|art[ei]fact\w*)\b", " ".join(words))[0]
    is_state = read_label(label).kind in ACTIVATIONS and "inter" not in label.lower()
    is_other = re.search(r"\b(vertex|muscle|emg|lambda|wicket|posts|ecg|ekg)\b", " ".join(words))
    return bool(re.search(rf"\b({SPIKE})\b", affirmed)) and not (is_state or is_other)


def shown_label(label: str) -> str:
    """A spike's label for a report: of several words, only those that can name nobody."""
    word = r"[^\W_]+"
    label = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub(DATE, "…", label))
    label = re.sub(r"\d{4,}", "…", label)  # such as a hospital's number
    if re.fullmatch(word, label):
        return label
    kept = re.sub(
        word, lambda one: one[0] if re.fullmatch(PLAIN_WORDS, one[0].lower()) else "…", label
    )
    return re.sub(r"…[\W_]*…(?:[\W_]*…)*", "…", kept)
