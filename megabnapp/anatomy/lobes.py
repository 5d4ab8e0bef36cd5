"""The side and lobe of a region, from its name in Desikan-Killiany, Lausanne or AAL."""

import re

LOBES = {
    "cingulate": "cingul",
    "insular": "insula",
    "temporal": "temporal|bankssts|fusiform|entorhinal|hippocamp|amygdala|heschl",
    "frontal": "frontal|pars|precentral|paracentral|rolandic|supp_motor|olfactory|rectus",
    "parietal": "parietal|postcentral|supramarginal|precuneus|angular",
    "occipital": "occipital|cuneus|lingual|calcarine",
    "subcortical": "caudate|putamen|pallidum|thalamus",
}
NEIGHBOURS = {
    "frontotemporal": ("frontal", "temporal"),
    "frontoparietal": ("frontal", "parietal"),
    "temporoparietal": ("temporal", "parietal"),
    "temporo-occipital": ("temporal", "occipital"),
    "parieto-occipital": ("parietal", "occipital"),
}


def spoken_lobes(lobes: list[str]) -> str:
    """As a reader would name them, such as ``frontotemporal or insular``."""
    joined = [word for word, pair in NEIGHBOURS.items() if set(pair) <= set(lobes)]
    if len(joined) == 1:
        lobes = [*joined, *(lobe for lobe in lobes if lobe not in NEIGHBOURS[joined[0]])]
    return f"{', '.join(lobes[:-1])} or {lobes[-1]}" if len(lobes) > 1 else "".join(lobes)


def lobe_of(region: str) -> str | None:
    """The lobe of a Lausanne, Desikan-Killiany or AAL region."""
    return next((lobe for lobe, words in LOBES.items() if re.search(words, region.lower())), None)


def side_of(region: str) -> str | None:
    """The hemisphere that a region's name ends in."""
    if region.endswith(("-lh", "_L")):
        return "left"
    return "right" if region.endswith(("-rh", "_R")) else None


def mirror_of(region: str) -> str:
    """AAL's name for the same region in the other hemisphere."""
    return region[:-1] + ("R" if region.endswith("L") else "L")


def parent_of(region: str) -> str:
    """The Desikan-Killiany region that a Lausanne region is part of."""
    return re.sub(r"_\d+(-[lr]h)$", r"\1", region)
