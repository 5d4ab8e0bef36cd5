"""Find the tables of a person's implanted contacts, without reading them."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from megabnapp.io.bids.index import entities
from megabnapp.io.folders import visible

STANDARD = r"(?i).*(mni|icbm|fsaverage|talairach|ixi).*"


@dataclass(frozen=True)
class ImplantFile:
    """An ``electrodes.tsv`` of intracranial EEG."""

    path: Path

    @property
    def sidecar(self) -> Path:
        """Where its ``coordsystem.json`` would be."""
        stem = self.path.name.removesuffix("electrodes.tsv")
        return self.path.with_name(f"{stem}coordsystem.json")

    @property
    def is_standard(self) -> bool:
        """Whether its name puts it in a template's space."""
        return bool(re.fullmatch(STANDARD, entities(self.path).get("space", "")))


def find_implants(root: Path, label: str, *, on_template: bool) -> list[ImplantFile]:
    """One for each session and acquisition. Of several spaces, the anatomy's kind is taken."""
    folder = root / f"sub-{label}"
    spaces = defaultdict(list)
    for place in ("ieeg", "ses-*/ieeg"):
        for path in visible(folder, f"{place}/*_electrodes.tsv"):
            spaces[re.sub(r"_space-[^_]+", "", str(path))].append(ImplantFile(path))

    def rank(file: ImplantFile) -> tuple[bool, bool]:
        is_plain = re.search(r"(?i)space-(scanras|t1w|acpc|mni)", file.path.name)
        return file.is_standard != on_template, not is_plain

    return [min(own, key=rank) for _, own in sorted(spaces.items())]
