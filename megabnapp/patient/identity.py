"""What a header says of the patient: the age and sex to keep, and the names and dates to remove."""

import re
from dataclasses import dataclass

import mne

from megabnapp import mne_private
from megabnapp.event_labels import DATE, is_spike, read_label
from megabnapp.io.ages import age_in
from megabnapp.io.eeg.edf import is_edf
from megabnapp.io.eeg.persyst import section
from megabnapp.io.text import read_text
from megabnapp.patient.sources import Source
from megabnapp.sensors.operators import is_the_sites

YEARS_APART = 5  # at most, between one patient's recordings
FREE_TEXT = (
    "subject_info", "experimenter", "description", "proj_name", "proj_id", "acq_pars", "acq_stim",
    "device_info", "helium_info",
)  # fmt: skip


@dataclass(frozen=True)
class Identity:
    """`words` are the patient's names and numbers."""

    words: frozenset[str]
    age: int | None
    sex: str | None

    @classmethod
    def of(cls, source: Source) -> "Identity":
        """As a recording's header has it."""
        info = source.recording.raw.info
        known = info["subject_info"] or {}
        texts = [
            str(known.get(key, "")) for key in ("his_id", "first_name", "middle_name", "last_name")
        ]
        if is_edf(source.file.path):  # plain EDF has free text, which MNE does not take apart
            with source.file.path.open("rb") as file:
                texts.append(file.read(88)[8:].decode("latin-1"))
        if source.file.path.suffix.lower() == ".lay":
            record = section(read_text(source.file.path, "a Persyst layout"), "Patient")
            texts += re.findall(r"(?im)^(?:first|middle|mi|last|id)=(.*)", record)
        words = frozenset(re.findall(r"[^\W_]{3,}|\b[^\W\d_]{2}\b", " ".join(texts).casefold()))
        sex = {1: "M", 2: "F"}.get(known.get("sex", 0))
        return cls(words, age_in(info), sex)

    def contradicts(self, other: "Identity") -> bool:
        """Whether the two cannot be one patient, by their sex or their age."""
        years = 0 if self.age is None or other.age is None else abs(self.age - other.age)
        return years > YEARS_APART or len({self.sex, other.sex} - {None}) > 1

    def removed_from(self, label: str) -> str:
        """A mark's label without dates, and without names unless they give it its meaning."""
        label = " ".join(re.sub(DATE, "DATE", label).split())
        bare = re.sub(
            r"[^\W_]+", lambda word: "X" if word[0].casefold() in self.words else word[0], label
        )
        for name in sorted(self.words, key=len, reverse=True):  # also where it is part of a word
            bare = re.sub(re.escape(name), "X", bare, flags=re.I) if len(name) > 4 else bare
        is_known = read_label(label).is_known
        is_same = is_spike(bare) == is_spike(label) and (
            not is_known or read_label(bare) == read_label(label)
        )
        return bare if is_same else label


def anonymise(raw: mne.io.BaseRaw) -> None:
    """Remove a MEG header's dates and all its free text, in place."""
    raw.set_annotations(None).set_meas_date(None).anonymize()
    mne_private.set_locked(raw.info, **dict.fromkeys(FREE_TEXT))
    for number, vector in enumerate(raw.info["projs"], 1):  # often named after a file
        vector["desc"] = f"PCA-v{number}" if is_the_sites(vector["desc"]) else f"vector {number}"
