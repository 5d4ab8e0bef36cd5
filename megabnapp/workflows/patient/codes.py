"""Only labels and channel names that are recognised enter the dataset. The rest get a code."""

import re
from collections.abc import Sequence

from megabnapp.channel_names import COMMON, ChannelLabel
from megabnapp.io.gaps import BAD_STRETCH
from megabnapp.marks.event_labels import read_label, shown_label
from megabnapp.recording import Channel
from megabnapp.workflows.patient.record import Record

CODE = r"(?i)\bnote (\d+)"
CHANNEL_WORD = (
    r"([A-Z]{1,2}|(FP|AF|FT|FC|CP|TP|PO)[A-Z]?)\d{1,3}H?"
    r"|(EEG|POL|MEG|[VH]?EOG|E[CKM]G|[LR]OC|RESP|PHOTIC|TRIG(GER)?|STATUS|STI|SPO|PULSE|CHIN|AUX"
    r"|EXG|MISC|BIO|VREF|VERTEX|SCLK|HLC|CHPI|UPPT|UADC|UTRG|IAS[XYZ]?|SYS|[ELRXYZ])\d{0,4}"
    rf"|\d{{1,4}}|(?!\d)({COMMON})"
)
MEG_KINDS = ("mag", "grad", "ref_meg")


def label_code(record: Record, label: str) -> str:
    """What ``events.tsv`` gets for a label. It is read as the label itself would be."""
    meaning = read_label(label)
    if meaning.is_plain and not re.search(CODE, label):
        return shown_label(label)
    number = record.notes.setdefault(meaning.name, max(record.notes.values(), default=0) + 1)
    if meaning.mention:
        code = (
            f"mentions {meaning.mention}{' end' if meaning.edge == 'end' else ''} (note {number})"
        )
    elif re.fullmatch(BAD_STRETCH, label):
        code = f"BAD note {number}"
    else:
        code = f"note {number} {meaning.edge}".strip()
    return record.labels.setdefault(label, code)


def is_usual_channel(name: str) -> bool:
    """Whether a name is made of sites, kinds and at most two small numbers."""
    words = re.findall(r"[^\W_]+", name.upper())
    is_known = (
        ChannelLabel(one, None).standard or re.fullmatch(CHANNEL_WORD, one) for one in words
    )
    is_tidy = re.fullmatch(r"[A-Za-z0-9][\w .:/$()+-]*", name, re.ASCII)
    return bool(is_tidy and all(is_known) and sum(map(str.isdigit, words)) <= 2)


class ChannelNames:
    """A recording's names in the dataset. They are read as the original ones were."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._sites: dict[str, str] = {}
        self.names: dict[str, str] = {}
        for one in channels:
            name = self._name(one)
            is_taken = name in self.names.values()
            self.names[one.name] = f"{name}-{one.index + 1}" if is_taken else name

    def site(self, site: str) -> str:
        """A site by its own name if that is a usual one, or else by a number."""
        if is_usual_channel(site):
            return ChannelLabel(site, None).standard or site
        return self._sites.setdefault(site, f"U{len(self._sites) + 1}")

    def _name(self, channel: Channel) -> str:
        name, label = channel.name.strip(), channel.label
        if channel.kind in MEG_KINDS:  # whose makers have schemes without end
            is_usual = not re.search(r"[^\W\d_]{4}|\d{5}|^\W|\d\W\d+\W\d", name)
            return name if is_usual else f"MEG {9000 + channel.index}"
        if is_usual_channel(name) and ChannelLabel.of(name).site == label.site:
            return name
        if channel.kind != "eeg":
            kind = channel.kind if channel.kind in ("ecg", "eog", "emg") else "misc"
            return f"{kind.upper()} {channel.index + 1}"
        return "-".join(map(self.site, filter(None, [label.site, label.reference])))
