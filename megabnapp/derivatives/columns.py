"""What the columns that analyses share mean. Each table's sidecar is made from this."""

import re
from collections.abc import Mapping

Meanings = Mapping[str, str]  # by a column's name, or by ``table/column`` for one table alone

COLUMNS = {
    "participant_id": "The person.",
    "epoch": "Counted from 1, the cleanest first.",
    "region": "Named as MNE names labels, or as AAL does.",
    "index": "The region's value in the image and in the surface labels.",
    "name": "The region.",
    "area_mm2": "Area of the white surface.",
    "volume_mm3": "The region's volume before surgery.",
    "resected_fraction": "Share of the region's volume that is resected.",
    "status": "resected above 10%, spared below 1%, and else unknown.",
    "distance_mm": "Least straight distance to resected cortex.",
    "origin": "mask, table, or unreviewed for a cavity that the software proposed.",
    "contact": "The intracranial contact that is nearest to the place.",
    "contact_mm": "Its distance from the place.",
    "n_contacts": "Contacts within 10 mm of the extent.",
    "extent_sampled": "The share of the extent that is within 10 mm of a contact.",
    "n_unreviewed": "Patients in this table whose cavity the software proposed.",
    "band": "The band or metric; for a region, the one with the largest |z|.",
    "mean": "The controls' mean.",
    "sd": "Sample standard deviation; with covariates, that of the residuals.",
    "curves/mean": "At this age, and at the commonest value of any other covariate.",
    "curves/sd": "What a person of this age is scored by.",
    "age": "In years.",
    "n": "How many entered this row.",
    "gram": "Which of the sidecar's inverse_grams gives the predictive variance, from 1.",
    "lacks": "The sidecar's levels, counted on from 1, that have too few controls here.",
    "abnormality": "The largest |z| of the region.",
    "p": "The test's p.",
    "p_corrected": "Share of healthy people with any region this abnormal.",
    "group": "control, patient or unknown.",
    "peak_region": "The most abnormal region.",
    "peak": "Its abnormality.",
    "n_abnormal": "Regions at p < 0.05, or without a calibration above the Gaussian limit.",
    "mean_abnormality": "Over the whole cortex; a baseline for the markers.",
    "outlier": "1 for a control whose mean or peak abnormality stands out from the others'.",
    "resection": "performed, or the name of a plan.",
    "seizure_free": "1 or 0; n/a if unknown, and for plans.",
    "d_rs": "Chance that a spared region has a higher value than a resected one.",
    "marker": "The marker or baseline.",
    "auc": "Area under the ROC curve; above 0.5 is the hypothesised direction.",
    "ci_low": "Lower end of the 95% interval.",
    "ci_high": "Upper end of the 95% interval.",
    "threshold": "The value that best splits the outcomes; equality passes.",
    "n_free": "Seizure-free patients.",
    "n_not_free": "Patients who are not seizure-free.",
    "median_free": "The marker's median in seizure-free patients.",
    "median_not_free": "Its median in the others.",
    "tp": "Seizure-free patients who pass.",
    "fn": "Seizure-free patients who fail.",
    "fp": "Other patients who pass.",
    "tn": "Other patients who fail.",
    "sensitivity": "Share called rightly among the seizure-free, or among resected regions.",
    "specificity": "Share called rightly among the others.",
    "ppv": "Share of those who pass that are seizure-free.",
    "npv": "Share of those who fail that are not seizure-free.",
    "accuracy": "Share called rightly; for classifiers, the mean of sensitivity and specificity.",
    "limit": "The value that is tested against, or the abnormality at which p equals level.",
    "level": "A value of p.",
    "gaussian_limit": "The limit for Gaussian bands and infinitely many controls.",
    "beyond_gaussian": "Share of the controls' regions above the Gaussian limit.",
    "first": "One of the two things correlated.",
    "second": "The other.",
    "r": "Pearson's correlation.",
    "analysis": "The analysis.",
    "variable": "A marker or clinical variable; female, left, fbtcs and temporal are 1 or 0.",
    "mean_free": "Mean of seizure-free patients.",
    "sd_free": "Their standard deviation.",
    "mean_not_free": "Mean of the other patients.",
    "sd_not_free": "Their standard deviation.",
    "p_ramaraju": "By Mann-Whitney's test, or chi2 without correction, as in Ramaraju et al.",
    "statistic_ramaraju": "That test's U or chi2.",
    "r2_adjusted": "Adjusted R squared, with each patient weighted as in the bisquare fit.",
    "controls": "Whose controls were scored: all the local ones, or those of one site.",
    "against": "The norms that they were scored against, before any adapting.",
    "flagged": "The share of regions at p < 0.05.",
    "flagged_chance": "The share that chance gives.",
    "n_maps": "Controls whose whole map is at p < 0.05; n/a if the norms allow no such p.",
    "n_maps_chance": "The number that chance gives.",
    "n_clusters": "Controls who have a cluster whose extent is at p < 0.05.",
    "check/p": "The chance of being flagged this often if the norms fit.",
    "check/verdict": "fits; flagged too often; flagged too seldom; or too few to tell.",
    "map_limit": "The peak above which a whole map is significant, or has the least possible p.",
    "test": "Student's t, or chi2 with Yates's correction.",
    "statistic": "The test's statistic.",
    "model": "The model that was fitted.",
    "included": "1 if the person is in the results.",
    "recording": "The recording that stands for the person.",
    "reason": "Why the person is left out.",
    "abnormality/p": "Share of the controls' leave-one-out regions at least this abnormal.",
    "outcome/p": "One-sided Mann-Whitney test; for n_failed by permutation, refitting thresholds.",
    "p_paper": "The p of the paper's own test, which is not valid here and decides nothing.",
    "comparison/p": "Always n/a, as neighbouring regions are not independent.",
    "baseline": "The plain figure that the marker is compared with.",
    "difference": "The marker's AUC less the baseline's.",
    "baselines/p": "One-sided paired test of DeLong et al.",
    "mni_x": "Millimetres to the right, in MNI305.",
    "mni_y": "Millimetres to the front, in MNI305.",
    "mni_z": "Millimetres upward, in MNI305.",
    "x": "Millimetres to the right, in the scanner space of the person's T1.",
    "y": "Millimetres to the front, in the scanner space of the person's T1.",
    "z": "Millimetres upward, in the scanner space of the person's T1.",
    "vertex": "The nearest searched vertex of fsaverage5, counted on from the left to the right.",
    "side": "left or right; midline near it; both for what is widespread, or on both sides.",
    "lobe": "The lobe, if the evidence leaves only one open.",
    "dipoles/lobe": "The lobe of the dipole's region on the template.",
    "lobes": "Every lobe that the evidence leaves open, the likeliest first, with commas.",
    "time_of_day": "Of the onset, by the recording's clock; n/a where that is not known.",
    "electrodes": "In EEG, where the activity is largest, with commas.",
    "claimed": "1 if the whole map is a finding against the norms; n/a if they allow no verdict.",
    "stands_out": "1 if the place is a finding, and 0 if it is only the highest place.",
    "doubt": "What else could have made the finding, or moved it; or why there is none.",
    "fit": "The share of the whitened field that one dipole explains.",
    "method": "The analysis.",
    "findings/recording": "A recording's stem, or all for the pre-operative ones together.",
    "findings/distance_mm": "From the place to the resection, or else the first plan; 0 within it.",
    "extent_mm": "From the nearest cortex at which its source may lie; 0 if any of that is taken.",
    "extent_inside": "The share of that cortex that is taken.",
    "findings/resection": "The resection or plan that the distance is from.",
    "verdict": "finding, none, or not tested if the age or the controls allow no verdict.",
    "findings/score": "The method's own: the scan's score, a region's |z|, a fit or an asymmetry.",
    "doubt_codes": "A word for each doubt, with commas, to count them by.",
    "extent": "The name under which the sidecar's Extents list the vertices that it may come from.",
    "place_inside": "The share of its place that is taken: of a region, or 1 or 0 for a point.",
    "findings/label": "What it is called, if it has no one place.",
    "findings/atlas": "The atlas, if its place is a whole region.",
    "findings/n": "Its votes when recordings are pooled, such as its number of spikes.",
    "source": "The recording that gives the place.",
    "row": "Its rank, kind or seizure in that recording's own table, from 1; else 0.",
    "evidence": "How sure the finding is, in words.",
    "concordance/n": "Patients with a clinical side or lobe in whom the method could find a place.",
    "n_found": "Those with a finding.",
    "n_with_side": "Those with a finding whose clinical side is left or right.",
    "n_side": "Those whose first finding is on that side.",
    "n_with_lobe": "Those with a finding and a clinical lobe.",
    "n_lobe": "Those whose first finding leaves that lobe open, on any clinical side.",
    "mean_lobes": "How many lobes those with a finding and a clinical lobe have open, on average.",
    "participants/side": "The clinical side: left, right or bilateral.",
    "participants/lobe": "The clinical lobe, or several joined by +.",
    **{
        f"{what}_{figure}": text.format(what)
        for what in ("side", "lobe")
        for figure, text in {
            "rate": "n_{0} over n_with_{0}.",
            "low": "The lower end of Wilson's 95% interval of {}_rate.",
            "high": "The upper end of Wilson's 95% interval of {}_rate.",
            "chance": "The {}_rate of random places, each with as many of its nearest lobes.",
        }.items()
    },
    "note": "Why a statistic is n/a.",
}
WIDE = {
    "psd": "Power density at {} Hz, in sLORETA's own units.",
    "spectra": "Share of the five bands' power in the bin at {} Hz.",
    "relmat": "Connectivity with {}.",
}


def describe(column: str, table: str, own: Meanings) -> str:
    """Explain a column. `table` is the last word of the file's name, and `own` comes first."""
    if table in WIDE and column not in ("epoch", "region", "percentile"):
        return WIDE[table].format(column)
    if found := re.fullmatch(r"(.+)_(low|high)_loo", column):
        figure = "auc" if found[1] == "ci" else found[1]
        return f"The {found[2]} end of the 95% interval of {figure}_loo."
    if column.endswith("_without"):
        return f"{column.removesuffix('_without')} if the outlying controls were left out."
    if column.endswith("_loo"):
        figure = column.removesuffix("_loo")
        return f"{figure} with each patient judged by thresholds fitted to the others."
    if found := re.fullmatch(r"(z|shift|slope|bend)_(.+)", column):
        return {
            "z": f"z-score of {found[2]} against the controls; a control's is against the others.",
            "shift": f"Median z of {found[2]} over the whole cortex.",
            "slope": f"Slope on column {found[2]} of the centres in the sidecar's Covariates.",
            "bend": f"Weight of B-spline {found[2]} of age in the log of the factor on sd.",
        }[found[1]]
    known = COLUMNS | dict(own)
    for name in (f"{table}/{column}", column, f"findings/{column}"):
        if name in known:
            return known[name]
    raise KeyError(f"the column {column} of {table} is not among its analysis's `columns`")
