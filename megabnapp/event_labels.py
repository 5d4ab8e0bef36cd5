"""What the label of a mark means. It is known only as a whole: nothing is read into free text.

A known label is the name of a state with words of `DETAIL` around it, so it can name nobody.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Activation:
    """A state that is not rest, with the seconds that the brain needs to recover from it.

    `usual_s` is how long it is taken to last if only its start, or only its end, is marked.
    """

    usual_s: int
    recovery_s: int


ACTIVATIONS = {
    "postictal": Activation(300, 0),
    "seizure": Activation(120, 300),
    "hyperventilation": Activation(180, 45),
    "photic stimulation": Activation(180, 10),
    "calibration": Activation(30, 2),
}
FLASH_TRAIN_S = 15  # for a mark that names one frequency of photic stimulation
SLEEP = ("N1", "N2", "N3", "REM", "drowsy", "sleep")
WAKE = ("awake", "eyes closed", "eyes open")
UNCLEAR = "unclear mark"
UNREAD_COMMENT = "P_COMMENT"  # Nihon Kohden's, whose text is elsewhere and may be of a seizure
REPEATED = "repeated"  # seconds that another recording has too

# Patterns are of words in lower case and without accents. SzCORE's types all begin with "sz", and
# those that end in it are the TUH corpus's. XLSpike is Natus's.
STAGE = "(sleep )?(stage (n )?|n |nrem )"
NAMES = {
    "postictal": "post ?(ictal|iktal|critique|seizure|sz)",
    "seizure": "seizures?|seiz|sz|i[ck]tal|gtcs?|fbtcs?|(krampf)?anfall|anfald|aanval|cris(e|i|is)"
    "|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz|(eeg|clinical|electrographic)(?= (onset|offset))",
    "hyperventilation": r"h?[iy]per ?ventila(tion|ting|tie|zione|cion)|hvt?|hpn|hyperpn(o?ea|ee)"
    "|overbreathing",
    "photic stimulation": "photic( stim(ulation)?)?|(ph|f)oto ?stim(ulation)?|ips|sli|strobe",
    "calibration": "cal|calib(ration)?|biocal|impedances?( check)?|rec start cal",
    "spike": "(poly|xl)?spikes?|spikewaves?|spk|spsw|sharps?|sharpwaves?|ieds?|discharges?"
    "|epileptiform|(poly)?pointes?|spitzen?|punt[ae]s?|piek(golf)?",
    "N1": f"{STAGE}1( sleep)?",
    "N2": f"{STAGE}2( sleep)?",
    "N3": f"{STAGE}[34]( sleep)?",
    "REM": "(sleep )?stage r(em)?|(sleep )?rem( sleep)?",
    "drowsy": "drows(y|iness)|somnolen(t|ce)|schlafrig",
    "sleep": "((light|deep) )?a?sleep(ing)?|nrem|sws|schlaf|sommeil|sonno|slaap",
    "awake": "^w$|(sleep )?stage w|a?wake(s|ning|fulness)?( up)?|woke( up)?|wach|e?veille?|veglia",
    "eyes closed": "ec|eyes? ?clos(e|ed|ure)|closed? eyes|augen (zu|geschlossen)|yeux fermes",
    "eyes open": "eo|eyes? ?open(ed|ing)?|open eyes|augen (auf|offen)|yeux ouverts",
    REPEATED: f"^{REPEATED}$",
}
START = "start(s|ed)?|begins?|onset|on|beginn|debut|inizio|inicio"
END = "ends?|ended|stops?|stopped|off|offset|finished|post|ende|einde|fin|fim|slut"
DETAIL = (
    # where
    "left|right|bilateral|links|rechts|li|re|gauche|droite?|lt|rt|generali[sz]ed|focale?|fokaler"
    "|((post|ant|mid) )?(fronto|centro|temporo|parieto)?(frontal|central|temporal|parietal"
    "|occipital)e?|fronto|centro|temporo|parieto|anterior|posterior|mid|mesial|lateral"
    r"|(fp|af|f[ct]?|cp?|tp?|po?|o|sp|a)( \d\d?|z)"
    # of what kind, with SzCORE's words
    "|waves?|ondes?|slow|and|complex|inter ?ictal|(?<!non )epileptic|repetees?|type|kind|other"
    "|eeg|meg|(sub)?clinical|electrographic|detected|pattern|muster|tonic|clonic|absence"
    "|myo(clonic|tonic)?|atonic|spasms|hyperkinetic|automatisms|autonomic|behavior|cognitive"
    "|emotional|sensory|a?typical|foc|gen|uo|ia|ua|nm|um|f 2 b"
    # what is seen
    "|stops (talking|speaking|responding)|speech arrest|staring|unresponsive"
    "|not (responding|awake)|(patient|pt)( (is|falls|appears))?"
    "|stimulus|event|marker|rest|hz|min|sec|de( la)?|du|del(la)?|of"
)
# What stands just before or after a name, which then marks nothing. Persyst says that its detector
# has "processed" the recording, and Natus that its "analyzer" was started.
NOT_BEFORE = "no|non|not|pre|inter|keine?|pas de?|sans|nessuna|senza|sin|geen|analyzer"
NOT_AFTER = "free|frei|deprived|spindles?|processed"
NO_SPIKE = "art[ei]fa[ck]ts?|bad|vertex|muscle|emg|lambda|wicket|ecg|ekg"
HARMLESS = (
    r"(stimulus [sr] |response [sr] )?\d{1,3}|(bad )?note \d{1,6}( start| end)?|(pre|inter)ictal"
    r"|bckg|sleep stage|clip( \d)?|bad (gap|pause|boundary)|art[ei]fact"
)
MENTIONS = {
    "seizure": r"seiz|(?<!inter)(?<!inter )(?<!pre)i[ck]tal\b|anf[ae]l|aanval|cris[ei]|convuls"
    r"|krampf|napad|zachvat|приступ|припад|発作|发作|\b(szs?|gtcs?|aura|fit|xl ?event)\b",
    "spike": r"spike|sharp|discharge|epileptiform|spitze|\b(ieds?|spk|pointes?|punt[ae]s?)\b",
    "hyperventilation": r"[iy]per ?ventil|hyperpn|\b(hvt?|hpn)\b",
    "photic stimulation": r"photic|oto ?stim|\b(ips|strobe)\b",
    "calibration": r"calib|impedan|\bcal\b",
}
# A maker's prefix, a time of day, the settings of a detector of Persyst's, and a montage's name
WRAPPING = (
    r"^(?i:Comment/|Segment: *)|\b\d\d?:\d\d(:\d\d)?\b|(?<=[a-z])\(P\d+\).*"
    r"|(?<=REC START )\S+ (?=(EEG|CAL)$)"
)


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

    def is_among(self, labels: tuple[str, ...]) -> bool:
        """Whether one of a user's labels names it, or its kind."""
        return any(read_label(label).name in (self.name, self.kind) for label in labels)


@lru_cache(4096)
def read_label(label: str) -> LabelMeaning:
    """Read a label in any letter case, and with any marks between its words."""
    whole, parted = (words_of(text) for text in (label, re.sub("(?<=[a-z])(?=[A-Z])", " ", label)))
    known = _as_a_whole(whole) or _as_a_whole(parted)
    if known and not ("?" in label and known.name in MENTIONS):
        return known
    if label.strip() == UNREAD_COMMENT:
        return LabelMeaning(whole, mention="seizure", is_plain=True)
    found = (kind for kind, form in MENTIONS.items() if re.search(form, f"{whole}, {parted}"))
    mention = next(found, "")
    bare = _without(f"{START}|{END}", whole)
    if mention:
        is_coded = re.fullmatch(rf"mentions {mention}( end)? note \d{{1,6}}", whole)
        return LabelMeaning(f"{whole}?", _edge(whole), mention=mention, is_plain=bool(is_coded))
    is_plain = bool(re.fullmatch(HARMLESS, whole))
    return LabelMeaning(bare or whole or label, _edge(whole) if bare else "", is_plain=is_plain)


def words_of(label: str) -> str:
    """A label's words and numbers, in lower case and without accents."""
    text = unicodedata.normalize("NFKD", re.sub(WRAPPING, "", label)).casefold()
    text = "".join(one for one in text if not unicodedata.combining(one))
    text = re.sub(rf"\b(anfall|seizure|sz)s?(?=({START}|{END}|muster|frei)\b)", r"\1 ", text)
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", text))
    return re.sub("^fine (?=(della )?crisi)", "fin ", words)  # which is no end in English


def _as_a_whole(words: str) -> LabelMeaning | None:
    if words == "rec start eeg":  # with which Nihon Kohden ends its calibration
        return LabelMeaning("calibration", "end", ACTIVATIONS["calibration"].usual_s, is_plain=True)
    for name, pattern in NAMES.items():
        if not re.search(rf"\b({pattern})\b", words):
            continue
        rest = _without(DETAIL, _without(pattern, words))
        is_unsure = name == "seizure" and "post" in rest.split()  # after it, or posterior
        if _is_numbering(rest) and not is_unsure:
            usual_s = ACTIVATIONS[name].usual_s if name in ACTIVATIONS else 0
            is_train = name == "photic stimulation" and words.endswith(" hz")
            usual_s = FLASH_TRAIN_S if is_train else usual_s
            return LabelMeaning(name, _edge(rest), usual_s, is_plain=True)
        denied = _without(f"({NOT_BEFORE}) ({pattern})|({pattern}) ({NOT_AFTER})", words)
        if denied == words and name == "spike":
            denied = _without(NO_SPIKE, rest)
        if _is_numbering(_without(DETAIL, denied)) and not is_unsure:
            return LabelMeaning(words, is_plain=True)
    return None


def _is_numbering(words: str) -> bool:
    """Whether they are a start or end and at most two small numbers or letters: no date or name."""
    return bool(re.fullmatch(r"((\d{1,3}|[a-z])( |$)){0,2}", _without(f"{START}|{END}", words)))


def _without(pattern: str, words: str) -> str:
    return " ".join(re.sub(rf"\b({pattern})\b", " ", words).split())


def _edge(words: str) -> str:
    found = (
        edge for edge, form in (("end", END), ("start", START)) if _without(form, words) != words
    )
    return next(found, "")


def shown_label(label: str) -> str:
    """A label for a report or a dataset, which hold neither free text nor a formula."""
    if not read_label(label).is_plain:
        return "own label"
    return " ".join(re.sub(r"^\W+|[^\w,./:+()-]", " ", re.sub(WRAPPING, "", label)).split())
