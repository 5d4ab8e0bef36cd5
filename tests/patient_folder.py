"""The folder that megabnapp-patient writes, and simulated EEG to give it."""

import gzip
import re

import numpy as np
from eeg_files import write_edf
from eeg_study import NAMES
from support import Study, read

from megabnapp.workflows.patient import command

ERIKA = "P4711093 F 12-AUG-1964 Erika_Mustermann"
PERSONAL = (
    r"mustermann|erika|jekyll|wife|4711093|12-AUG-1964|17\.03\.21|2021.03.17|20210317|1964.?08.?12"
)


class Patient(Study):
    """The study that the command writes."""

    def __init__(self, root, capsys=None):
        self.root, self.capsys = root, capsys
        self.bids, self.out = root / "patient/bids", root / "patient/derivatives"
        self.private = root / "patient/private/sub-01"

    def command(self, *words):
        code = command.main([*map(str, words), "--output", str(self.root / "patient")])
        self.said = "".join(self.capsys.readouterr()) if self.capsys else ""
        assert "Unexpected" not in self.said
        return code

    def edf(self, name, signals, marks=(), names=NAMES, **header):
        write_edf(self.root / name, names, signals, marks=marks, **header)
        return self.root / name

    def beside(self, ending, acq=1):
        return self.bids / f"sub-01/eeg/sub-01_task-rest_acq-{acq:02d}_{ending}"

    def marks(self, acq=1):
        path = self.beside("events.tsv", acq)
        rows = read(path)[["onset", "duration", "trial_type"]] if path.exists() else None
        return (
            []
            if rows is None
            else [(round(at, 2), round(length, 2), label) for at, length, label in rows.values]
        )

    def assert_nameless(self):
        """In names and contents, logs too. A path above the folder counts as a name."""
        personal = f"(?i){PERSONAL}|{re.escape(str(self.root))}".encode()
        for path in (*self.bids.rglob("*"), *self.out.rglob("*")):
            content = path.read_bytes() if path.is_file() else b""
            content = gzip.decompress(content) if path.suffix == ".gz" else content
            text = re.sub(rb"base64,[\w+/=]+|[\w+/=]{200,}|\d\.\d{7,}", b"", content)
            assert not re.findall(personal, path.name.encode() + text), path


def other_eeg(microvolts, number, times=1):
    """The same rest with other phases, so many `times` as long. No two numbers share a second."""
    spectrum = np.repeat(np.fft.rfft(microvolts, norm="ortho"), times, axis=1)
    spectrum = spectrum[:, : times * microvolts.shape[1] // 2 + 1]
    turns = np.exp(2j * np.pi * np.random.default_rng(number).random(spectrum.shape[1]))
    return np.fft.irfft(spectrum * turns, norm="ortho")
