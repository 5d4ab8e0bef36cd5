"""Regions' names as a clinician says them. Tables for machines keep the atlases' codes."""

import re

from megabnapp.anatomy.lobes import side_of

DESIKAN_KILLIANY = {
    "bankssts": "banks of the superior temporal sulcus",
    "caudalanteriorcingulate": "caudal anterior cingulate cortex",
    "caudalmiddlefrontal": "caudal middle frontal gyrus",
    "cuneus": "cuneus",
    "entorhinal": "entorhinal cortex",
    "frontalpole": "frontal pole",
    "fusiform": "fusiform gyrus",
    "inferiorparietal": "inferior parietal lobule",
    "inferiortemporal": "inferior temporal gyrus",
    "insula": "insula",
    "isthmuscingulate": "isthmus of the cingulate gyrus",
    "lateraloccipital": "lateral occipital cortex",
    "lateralorbitofrontal": "lateral orbitofrontal cortex",
    "lingual": "lingual gyrus",
    "medialorbitofrontal": "medial orbitofrontal cortex",
    "middletemporal": "middle temporal gyrus",
    "paracentral": "paracentral lobule",
    "parahippocampal": "parahippocampal gyrus",
    "parsopercularis": "pars opercularis",
    "parsorbitalis": "pars orbitalis",
    "parstriangularis": "pars triangularis",
    "pericalcarine": "pericalcarine cortex",
    "postcentral": "postcentral gyrus",
    "posteriorcingulate": "posterior cingulate cortex",
    "precentral": "precentral gyrus",
    "precuneus": "precuneus",
    "rostralanteriorcingulate": "rostral anterior cingulate cortex",
    "rostralmiddlefrontal": "rostral middle frontal gyrus",
    "superiorfrontal": "superior frontal gyrus",
    "superiorparietal": "superior parietal lobule",
    "superiortemporal": "superior temporal gyrus",
    "supramarginal": "supramarginal gyrus",
    "temporalpole": "temporal pole",
    "transversetemporal": "transverse temporal gyrus",
}
AAL = {
    "amygdala": "amygdala",
    "angular": "angular gyrus",
    "calcarine": "calcarine cortex",
    "caudate": "caudate nucleus",
    "cingulum_ant": "anterior cingulate cortex",
    "cingulum_mid": "middle cingulate cortex",
    "cingulum_post": "posterior cingulate cortex",
    "frontal_inf_oper": "pars opercularis",
    "frontal_inf_orb": "pars orbitalis",
    "frontal_inf_tri": "pars triangularis",
    "frontal_med_orb": "medial orbitofrontal cortex",
    "frontal_mid": "middle frontal gyrus",
    "frontal_mid_orb": "orbital middle frontal gyrus",
    "frontal_sup": "superior frontal gyrus",
    "frontal_sup_medial": "medial superior frontal gyrus",
    "frontal_sup_orb": "orbital superior frontal gyrus",
    "heschl": "Heschl's gyrus",
    "hippocampus": "hippocampus",
    "occipital_inf": "inferior occipital gyrus",
    "occipital_mid": "middle occipital gyrus",
    "occipital_sup": "superior occipital gyrus",
    "olfactory": "olfactory cortex",
    "pallidum": "pallidum",
    "paracentral_lobule": "paracentral lobule",
    "parietal_inf": "inferior parietal lobule",
    "parietal_sup": "superior parietal lobule",
    "putamen": "putamen",
    "rectus": "gyrus rectus",
    "rolandic_oper": "Rolandic operculum",
    "supp_motor_area": "supplementary motor area",
    "temporal_inf": "inferior temporal gyrus",
    "temporal_mid": "middle temporal gyrus",
    "temporal_pole_mid": "middle temporal pole",
    "temporal_pole_sup": "superior temporal pole",
    "temporal_sup": "superior temporal gyrus",
    "thalamus": "thalamus",
}
WORDS = DESIKAN_KILLIANY | AAL


def spoken(region: str) -> str:
    """``supramarginal_2-lh`` as "left supramarginal gyrus, part 2". Unknown names are kept."""
    found = re.fullmatch(r"(.+?)(?:_(\d+))?(?:-[lr]h|_[LR])", region)
    if not found or found[1].lower() not in WORDS:
        return region
    part = f", part {found[2]}" if found[2] else ""
    return f"{side_of(region)} {WORDS[found[1].lower()]}{part}"
