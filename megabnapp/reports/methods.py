"""The methods paragraphs, written from the settings that really ran."""

from collections import Counter
from typing import Any

from megabnapp.derivatives.files import sidecar_of
from megabnapp.derivatives.store import read_record
from megabnapp.reports.results import GroupResults

REFERENCES = {
    "Owen et al., 2023": (
        "Owen TW et al. (2023). MEG abnormalities and mechanisms of surgical failure in "
        "neocortical epilepsy. Epilepsia."
    ),
    "Ramaraju et al., 2020": (
        "Ramaraju S et al. (2020). Removal of interictal MEG-derived network hubs is associated "
        "with postoperative seizure freedom. Frontiers in Neurology."
    ),
    "Nissen et al., 2018": (
        "Nissen IA et al. (2018). Localization of the epileptogenic zone using interictal MEG and "
        "machine learning in a large cohort of drug-resistant epilepsy patients. Frontiers in "
        "Neurology."
    ),
    "Gramfort et al., 2013": (
        "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
        "Neuroscience."
    ),
    "Huang et al., 1999": (
        "Huang MX, Mosher JC, Leahy RM (1999). A sensor-weighted overlapping-sphere head model "
        "and exhaustive head model comparison for MEG. Physics in Medicine and Biology."
    ),
    "Pascual-Marqui, 2002": (
        "Pascual-Marqui RD (2002). Standardized low-resolution brain electromagnetic tomography "
        "(sLORETA): technical details. Methods and Findings in Experimental and Clinical "
        "Pharmacology."
    ),
}
HEAD_MODELS = {
    "spheres": "overlapping spheres (Huang et al., 1999)",
    "sphere": "a single sphere",
    "bem": "a one-shell boundary element model",
}
ANATOMIES = {"own": "from FreeSurfer", "template": "fsaverage scaled to the head"}
NOISE = {
    "identity": "identity noise per sensor type",
    "emptyroom": "the noise covariance of an empty-room recording",
}


def methods_text(group: GroupResults, records: list[dict[str, Any]]) -> tuple[list[str], list[str]]:
    """Paragraphs and references; `records` are the ``qc.json`` of the recordings that were used."""
    path = group.manifest.file("cohort", "participants.tsv")
    assert path is not None
    versions = read_record(sidecar_of(path))["Software"]
    paragraphs = [
        f"Data were analysed with megabnapp {versions['megabnapp']}, which builds on MNE-Python "
        f"{versions['mne']} (Gramfort et al., 2013)."
    ]
    if group.manifest.record["Simulated"]:
        paragraphs[0] += " All data are simulated."
    present = {
        analysis: keys
        for analysis in ("abnormality", "hubs", "localization")
        if (keys := group.keys(analysis))
    }
    if records:
        paragraphs.append(
            _preparation(records, group.facts(next(iter(present.values()))[0])["Settings"])
        )
    for analysis, keys in present.items():
        atlases = " and ".join(key.split("/")[1] for key in keys)
        paragraphs.append(
            {"abnormality": _abnormality, "hubs": _hubs, "localization": _localization}[analysis](
                group, keys[0], atlases
            )
        )
    return paragraphs, [full for short, full in REFERENCES.items() if short in " ".join(paragraphs)]


def _counted(values: list[Any]) -> str:
    return ", ".join(f"{value} (n = {count})" for value, count in Counter(values).most_common())


def _preparation(records: list[dict[str, Any]], settings: dict[str, Any]) -> str:
    facts = [record["Recording"] for record in records]
    text = (
        "One pre-operative recording per person was used, from these systems: "
        f"{_counted([f['vendor'] for f in facts])}. Anatomy was "
        f"{_counted([ANATOMIES[f['anatomy']] for f in facts])}, coregistered by "
        f"{_counted([record['Coregistration']['route'] for record in records])}. Recordings were "
        "resampled to at most 600 Hz, filtered to 1–100 Hz, and notch filtered at "
        f"{' or '.join(sorted({str(f['line_freq']) for f in facts}))} Hz. "
    )
    if suppressed := sum(f["suppression"] != "none" for f in facts):
        text += f"Signal-space separation had been, or was, applied to {suppressed}. "
    if settings["cleaning"] == "supplied":
        text += (
            "Heart and eye artefacts had been removed by other software; bad stretches were left "
            "out automatically."
        )
    else:
        removed = [
            sum(bool(part["removed"]) for part in record["Cleaning"]["components"])
            for record in records
        ]
        counts = " to ".join(map(str, sorted({min(removed), max(removed)})))
        text += (
            "Bad channels and stretches were left out automatically. Components were found "
            f"by ICA and by their slowness, and {counts} from the heart and eyes were subtracted."
        )
    overridden = sum(bool(record["Overrides"].keys() - {"freesurfer"}) for record in records)
    return text + (
        f" For {overridden} people, some of these choices were set by the user."
        if overridden
        else ""
    )


def _sources(settings: dict[str, Any]) -> str:
    return (
        "20,484 sources normal to the white surface were estimated by sLORETA (Pascual-Marqui, "
        f"2002) with {HEAD_MODELS[settings['head_model']]}, a signal-to-noise ratio of 3 and "
        f"{NOISE[settings['noise']]}."
    )


def _norms(facts: dict[str, Any]) -> str:
    if facts.get("Norms") in (None, "none"):
        return ""
    text = (
        f" Values were z-scored against {facts['Controls'] or 'an unknown number of'} healthy "
        "controls"
    )
    text += (
        " from supplied norms"
        if facts["Norms"] == "supplied"
        else ", each control against the others"
    )
    text += (
        f", by linear regression on {', '.join(facts['Covariates'])} with predictive variance."
        if facts["Covariates"]
        else "."
    )
    return text + (
        " Regional and whole-map p-values came from the controls' leave-one-out scores."
        if facts["Calibrated"]
        else ""
    )


def _abnormality(group: GroupResults, key: str, atlases: str) -> str:
    facts = group.facts(key)
    settings, text = facts["Settings"], "Abnormality was mapped after Owen et al., 2023. "
    if settings["table"]:
        text += (
            f"Regional {'z-scores' if facts['Norms'] == 'none' else 'band power'} came from other "
            "software."
        )
    else:
        averaged = (
            "sources were sign-aligned and averaged"
            if settings["region_signal"] == "mean-flip"
            else "source power was averaged"
        )
        text += (
            f"{_sources(settings)} In each region of {atlases}, {averaged}. Spectra of the "
            f"cleanest {settings['epoch_length']} s (Welch, 2 s Hann windows, half overlap) gave "
            "relative power at 1–4, 4–8, 8–13, 13–30 and 30–80 Hz, without 2.5 Hz either side of "
            f"{' and '.join(map(str, facts['Mains']))} Hz."
        )
    text += _norms(facts) + " A region's abnormality was its largest |z|."
    outcome = group.table(key, "outcome")
    if outcome is not None and len(outcome):
        text += (
            " Regions counted as resected above 10% of their volume and as spared below 1%, and "
            "gave the markers MA_R, D_RS and AC_R, with thresholds "
            f"{'fitted to this cohort' if facts['ThresholdsFrom'] == 'fitted' else 'as published'}."
        )
        if outcome["auc"].notna().any():
            text += (
                " They were related to outcome by the AUC, with logit intervals and one-sided "
                "Mann–Whitney tests."
            )
    return text


def _hubs(group: GroupResults, key: str, atlases: str) -> str:
    facts = group.facts(key)
    settings = facts["Settings"]
    what = "amplitude envelopes" if settings["connectivity"] == "envelope" else "signals"
    text = (
        f"Hubs were mapped after Ramaraju et al., 2020. {_sources(settings)} The {what} of the "
        f"regions of {atlases} (1–55 Hz) were correlated in 2 s windows over epochs of "
        f"{settings['epoch_length']} s. Strength was a region's mean correlation within its "
        f"hemisphere, and any overlap counted as resected.{_norms(facts)}"
    )
    return text + (
        " Mean connectivity was regressed on log duration of epilepsy."
        if group.table(key, "duration") is not None
        else ""
    )


def _localization(group: GroupResults, key: str, atlases: str) -> str:
    facts = group.facts(key)
    text = (
        "Localization followed Nissen et al., 2018. Neuromag data without it received tSSS. A "
        "scalar beamformer in a single sphere gave signals (0.5–48 Hz) at the centroids of "
        f"{atlases}. Relative delta power, the low-to-high ratio, the phase lag index and "
        "betweenness on its minimum spanning tree were averaged over up to 174 epochs of 3.28 "
        f"s.{_norms(facts)}"
    )
    if group.table(key, "classifiers") is not None:
        text += (
            " A linear SVM and a forest of 500 trees were trained on "
            f"{facts['Settings']['n_subsamples']} balanced subsamples, and judged "
            "both on held-out samples and by five-fold cross-validation over patients."
        )
    return text
