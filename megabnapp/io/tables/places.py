"""The side and the lobe of an epilepsy, as clinicians write them. Cells are in lower case."""

import re

SIDES = {"left": "l|lh|left", "right": "r|rh|right", "bilateral": "b|both|bilat(eral)?"}
LOBES = {
    "frontal": "front|^(f|fle)$",
    "temporal": "tempor|hippocamp|^(t|m?tle?)$",
    "parietal": "pariet|^(p|ple)$",
    "occipital": "occip|^(o|ole)$",
    "insular": "insul",
    "cingulate": "cingul",
}
UNCLEAR = "unknown|unclear|none|generali[sz]ed|multifocal"


def read_side(cell: str) -> str | None:
    """``left``, ``right`` or ``bilateral``; None if the cell says that it is not known."""
    if re.fullmatch(UNCLEAR, cell):
        return None
    for side, pattern in SIDES.items():
        if re.fullmatch(pattern, cell):
            return side
    raise ValueError(cell)


def read_lobes(cell: str) -> str | None:
    """Each lobe that the cell names, joined by ``+``; None if it says that none is known."""
    if re.fullmatch(UNCLEAR, cell):
        return None
    if re.fullmatch(r"(extra|non)[- ]?temporal( lobe)?|etle?", cell):
        return "+".join(lobe for lobe in LOBES if lobe != "temporal")
    if lobes := [lobe for lobe, pattern in LOBES.items() if re.search(pattern, cell)]:
        return "+".join(lobes)
    raise ValueError(cell)
