"""Who each format's header says that the patient is."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne

from megabnapp import lazy
from megabnapp.errors import reading
from megabnapp.io.eeg.edf import EdfHeader, is_edf
from megabnapp.io.eeg.makers import beside
from megabnapp.io.eeg.persyst import Layout
from megabnapp.io.text import read_text

EDF_PLUS = r"(?i)(\S+) +([FMX]) +(\d\d?-[a-z]{3}-\d{4}|X) +(.*)"
DATE = r"\b\d{1,4}[-./](?:\d\d?|[A-Za-z]{3})[-./]\d{1,4}\b"
# No library reads these: in Nihon Kohden's .PNT the name, number and birth date, and in Micromed's
# header the month, day and year of birth.
NIHON_FIELDS = (slice(0x62E, 0x642), slice(0x604, 0x60E), slice(0x660, 0x66A))
MICROMED_BIRTH = slice(106, 109)


@dataclass(frozen=True)
class Stated:
    """A header's texts, which may be empty or stand for nobody.

    A `name` that `is_free` text may have other words in it.
    """

    name: str = ""
    numbers: tuple[str, ...] = ()
    born: str = ""
    sex: str = ""
    is_free: bool = False


def stated_in(path: Path, info: mne.Info) -> list[Stated]:
    """One for each of a recording's headers. `info` has what MNE has read."""
    suffix = path.suffix.lower()
    with reading(path, "a recording with its patient"):
        if is_edf(path):
            return [_of_edf(path)]
        if suffix == ".lay":
            layout = Layout(path)
            of_samples = [_of_edf(layout.samples)] if is_edf(layout.samples) else []
            return [_of_layout(layout), *of_samples]
        if suffix == ".eeg" and (part := beside(path, ".PNT")):
            text = part.read_bytes().decode("latin-1")
            name, number, born = (text[one].partition("\0")[0] for one in NIHON_FIELDS)
            return [Stated(name, (number,), born)]
        if suffix == ".trc":
            with path.open("rb") as file:
                month, day, year = file.read(MICROMED_BIRTH.stop)[MICROMED_BIRTH]
            return [Stated(_of_info(info).name, (), f"{1900 + year}-{month}-{day}")]
        if suffix == ".data":
            text = read_text(path.with_suffix(".head"), "a Nicolet header")
            return [Stated(numbers=tuple(re.findall(r"(?m)^pat_id=(.*)", text)))]
        if suffix == ".set":
            return [_of_eeglab(path)]
        if (path / "subject.xml").exists():
            return [_of_egi(path / "subject.xml")]
        return [_of_info(info)]


def _of_info(info: mne.Info) -> Stated:
    known = info["subject_info"] or {}
    sex = {1: "M", 2: "F"}.get(known.get("sex", 0), "")
    if known.get("last_name") == "mne_anonymize":  # which shifts the birth date too
        return Stated(sex=sex)
    name = " ".join(known.get(f"{part}_name", "") for part in ("first", "middle", "last"))
    return Stated(name, (known.get("his_id", ""),), str(known.get("birthday", "")), sex)


def _of_edf(path: Path) -> Stated:
    """EDF+ has four fields, and plain EDF free text."""
    text = EdfHeader.read(path).patient
    if fields := re.fullmatch(EDF_PLUS, text):
        number, sex, born, name = fields.groups()
        return Stated(re.sub(r"\S+=\S*", "", name), (number,), born, sex)
    rest = re.sub(DATE, " ", text)
    numbers = re.findall(r"\S*\d\S*", rest)
    born = " ".join(re.findall(DATE, text)[:1])
    return Stated(re.sub(r"\S*\d\S*", "", rest), tuple(numbers), born, is_free=True)


def _of_layout(layout: Layout) -> Stated:
    known = layout.values("Patient")
    name = " ".join(known.get(key, "") for key in ("fullname", "first", "middle", "last"))
    numbers = (known.get("id", ""), known.get("medicalrecordn", ""))
    return Stated(name, numbers, known.get("birthdate", ""), known.get("sex", ""))


def _of_eeglab(path: Path) -> Stated:
    content = lazy.pymatreader.read_mat(path, ["EEG", "subject"], ["data"])
    code = content.get("EEG", content).get("subject")
    return Stated(numbers=(code,) if isinstance(code, str) else ())


def _of_egi(path: Path) -> Stated:
    fields = lazy.mffpy.XML.from_file(str(path)).fields

    def text(form: str) -> str:
        own = (value or "" for key, value in fields.items() if re.search(form, key.lower()))
        return " ".join(value for value in own if value != "None")  # as mffpy gives an empty one

    name = text("(family|given).* name")
    return Stated(name, (text("patient id"),), text("birth"), text("gender"))
