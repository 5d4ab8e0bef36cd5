"""The methods paragraphs, written from the settings that really ran."""

from collections import Counter
from collections.abc import Iterable

from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives import migrate, store
from megabnapp.derivatives.files import sidecar_of
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import SHARED, CohortResults, PersonResults
from megabnapp.findings.table import Findings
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
    cohort: CohortResults, analyses: list[Analysis], records: list[Quality], found: list[Findings]
) -> tuple[list[str], list[str]]:
    """Write the paragraphs and their references.

    `records` are of the recordings that stand for the people, and `found` is each one's findings.
    """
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
        paragraphs.append(_preparation(records))
        of_rest = (cohort.manifest.results(one.name)[0] for one in analyses if one.needs_rest)
        if options := next((one for one in map(cohort.options, of_rest) if "cleaning" in one), {}):
            if only := options.get("only_events"):
                paragraphs[-1] += f"Only stretches marked as {only} were used. "
            paragraphs[-1] += _cleaning(records, options)
    paragraphs += [_of_analysis(cohort, analysis) for analysis in analyses]
    paragraphs += _pooling(found)
    if overridden := _overridden(cohort):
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


def _pooling(found: list[Findings]) -> list[str]:
    """A paragraph, if anyone's findings come from more than one recording."""
    counts = [len({one.source for own in every.values() for one in own} - {""}) for every in found]
    if max(counts, default=0) < 2:
        return []
    return [
        f"Of {len(counts)} people, {sum(count > 1 for count in counts)} had several recordings. "
        "The findings of methods that need no controls were pooled over the pre-operative ones by "
        "a vote, and the pooled finding was measured against the resection and the clinical side."
    ]


def _overridden(cohort: CohortResults) -> list[str]:
    """Each recording that was used and has overrides, with them."""
    return [
        f"{stem_of(recording)} ({text})"
        for person in cohort.record.made
        for recording in PersonResults.read(person, cohort).pooled
        if (text := overrides_text(recording))
    ]


def _counted(values: Iterable[str]) -> str:
    return ", ".join(f"{value} (n = {count})" for value, count in Counter(values).most_common())


def _preparation(records: list[Quality]) -> str:
    facts = [record.recording for record in records]
    text = (
        "One pre-operative recording stood for each person, from these systems: "
        f"{_counted(one.vendor for one in facts)}. Anatomy was "
        f"{_counted(ANATOMIES[one.anatomy] for one in facts)}, coregistered by "
        f"{_counted(record.coregistration.route for record in records)}. Recordings were "
        "resampled to at most 600 Hz, filtered to 1–100 Hz, and notch filtered at "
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
            f"independent component of the heart was subtracted in {hearts}."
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
