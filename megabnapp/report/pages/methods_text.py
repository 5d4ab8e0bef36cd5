"""The methods paragraphs, written from the settings that really ran."""

from collections import Counter
from collections.abc import Iterable

from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.kinds import PlaceAnalysis
from megabnapp.derivatives import migrate, store
from megabnapp.derivatives.files import sidecar_of
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import SHARED, CohortResults, PersonResults
from megabnapp.findings.finding import counted
from megabnapp.marks.event_labels import ACTIVATIONS, REPEATED, UNCLEAR
from megabnapp.records import REVISION, Options, Quality, SoftwareRecord
from megabnapp.report.pages.review import overrides_text

REFERENCES = {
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
ANATOMIES = {
    "t1w": "fsaverage registered to the T1 by an affine",
    "own": "from FreeSurfer",
    "template": "fsaverage scaled to the head",
}


def methods_text(
    cohort: CohortResults, analyses: list[Analysis], everyone: list[PersonResults]
) -> tuple[list[str], list[str]]:
    """Write the paragraphs and their references. `everyone` has those with recordings."""
    records = [one.record(Quality) for results in everyone for one in results.pooled]
    path = cohort.manifest.file(SHARED, "participants.tsv")
    assert path is not None
    versions = store.load(sidecar_of(path), SoftwareRecord).software
    paragraphs = [
        f"Data were analysed with megabnapp {versions['megabnapp']}, which builds on MNE-Python "
        f"{versions['mne']} (Gramfort et al., 2013)."
    ]
    if cohort.record.simulated:
        paragraphs[0] += " All data are simulated."
    if records:
        paragraphs.append(_preparation(records, len(everyone)))
        of_rest = (cohort.manifest.results(one.name)[0] for one in analyses if one.needs_rest)
        if options := next((one for one in map(cohort.options, of_rest) if "cleaning" in one), {}):
            if only := options.get("only_events"):
                paragraphs[-1] += f"Only stretches marked as {only} were used. "
            paragraphs[-1] += _cleaning(records, options)
    paragraphs += [_of_analysis(cohort, analysis) for analysis in analyses]
    paragraphs += _pooling(everyone, analyses)
    if overridden := _overridden(everyone):
        paragraphs.append(f"The user overrode the automatic choices in {'; '.join(overridden)}.")
    known = [pair for one in analyses for pair in one.references.items()] + [*REFERENCES.items()]
    return paragraphs, [full for short, full in known if short in " ".join(paragraphs)]


def _of_analysis(cohort: CohortResults, analysis: Analysis) -> str:
    text = analysis.report().methods_text(cohort, analysis)
    options = cohort.options(cohort.manifest.results(analysis.name)[0])
    present = analysis.revisions.get(str(options.get("modality", "meg")), 1)
    if (then := options.get(REVISION, present)) == present:
        return text
    return (
        f"{analysis.title}: these results are of revision {then} of the method, which has been "
        f"corrected since. What follows describes revision {present}, and so may differ. {text}"
    )


def _pooling(everyone: list[PersonResults], analyses: list[Analysis]) -> list[str]:
    """A paragraph, if anyone has more than one recording."""
    several = sum(len(results.pooled) > 1 for results in everyone)
    if not several:
        return []
    pooled = [one.title.lower() for one in analyses if isinstance(one, PlaceAnalysis)]
    text = (
        f"Of {len(everyone)} people, {several} had several pre-operative recordings. Whatever was "
        "compared with controls, or measured by region, used one recording of each person."
    )
    if pooled:
        text += (
            f" The findings of these methods were pooled over all of them by a vote: "
            f"{', '.join(pooled)}. The pooled finding was held against any resection and "
            "clinical side."
        )
    return [text]


def _overridden(everyone: list[PersonResults]) -> list[str]:
    """Each recording that was used and has overrides, with them."""
    return [
        f"{stem_of(recording)}, where they {text}"
        for results in everyone
        for recording in results.pooled
        if (text := overrides_text(recording))
    ]


def _counted(values: Iterable[str]) -> str:
    return ", ".join(f"{value} (n = {count})" for value, count in Counter(values).most_common())


def _preparation(records: list[Quality], n_people: int) -> str:
    facts = [record.recording for record in records]
    people = ("person" if n_people == 1 else "people") + (" was" if len(records) == 1 else " were")
    text = (
        f"{counted(len(records), 'pre-operative recording')} of {n_people} {people} analysed, "
        "from these systems: "
        f"{_counted(one.vendor for one in facts)}. Anatomy was "
        f"{_counted(ANATOMIES[one.anatomy] for one in facts)}, coregistered by "
        f"{_counted(record.coregistration.route for record in records)}. Recordings were "
        "resampled to 400 Hz if above 600 Hz, filtered to 1–100 Hz, and notch filtered at "
        f"{' or '.join(sorted({str(one.line_freq) for one in facts}))} Hz. "
    )
    reasons = {one.reason for record in records for one in record.cleaning.bad_stretches}
    if states := sorted(reasons & {"sleep", "excluded event", UNCLEAR, REPEATED, *ACTIVATIONS}):
        text += f"Stretches with these marks were left out: {', '.join(states)}. "
    if suppressed := sum(one.suppression != "none" for one in facts):
        text += f"Signal-space separation had been, or was, applied to {suppressed}. "
    return text


def _limits(limits: dict[str, float]) -> str:
    """From the thresholds that a recording was cleaned by, if they are recorded."""
    if not limits:
        return ""
    noisy = "{noisy:g} times"
    if "noisy" not in limits:
        noisy = "{noisy_slow:g} times (up to 4 Hz) or {noisy_broad:g} times (up to 30 Hz)"
    return (
        f" A channel was bad if the amplitude that the others could not predict was {noisy} the "
        "median channel's, or if it had faults in {faulty_share:.0%} of the seconds. A second had "
        "muscle if fast power rose {muscle:g}-fold in a twentieth of the channels, and movement if "
        "the median channel's power rose {movement:g}-fold."
    ).format(**limits)


def _cleaning(records: list[Quality], options: Options) -> str:
    if options["cleaning"] == "supplied":
        text = (
            "Heart and eye artefacts had been removed by other software; bad stretches were left "
            "out automatically."
        )
    elif migrate.has_eyes_projected(options):
        hearts = sum(any(one.removed == "heart" for one in own.cleaning.removed) for own in records)
        text = (
            "Bad channels and stretches were left out automatically. The fields of vertical and "
            "sideways eye movements were projected out of the data and the lead field, and an "
            f"independent component of the heart was subtracted in {hearts} of the recordings."
        )
    else:
        removed = [len(record.cleaning.removed) for record in records]
        counts = " to ".join(map(str, sorted({min(removed), max(removed)})))
        text = (
            "Bad channels and stretches were left out automatically. Components were found "
            f"by ICA and by their slowness, and {counts} from the heart and eyes were subtracted."
        )
    text += _limits(records[0].cleaning.thresholds)
    if disturbed := sum(bool(record.cleaning.n_foreign_removed) for record in records):
        text += f" Interference from outside the brain was removed in {disturbed}."
    if moved := [one.movement for one in records if one.movement and one.movement.far_seconds]:
        text += (
            f" In {len(moved)}, seconds with the head over {moved[0].limit_mm:g} mm from its "
            f"{moved[0].position} position were left out where an epoch remained."
        )
    return text
