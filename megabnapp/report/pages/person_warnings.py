"""What could have faked or hidden a person's findings."""

import re
from collections import defaultdict

from megabnapp import analyses
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.written import PersonResults
from megabnapp.records import Quality, WarningsRecord
from megabnapp.report.pages.review import overrides_text
from megabnapp.report.parts.page import short_name

HOW_TO = r"--[a-z]|\bconfig\b|\w\.(tsv|json)\b|in the report"
FEW_ELECTRODES = 32  # among which the neighbours do not make up for one


def warnings_of(results: PersonResults) -> list[str]:
    """A user's overrides come first, and then what bears on the whole comparison with controls.

    What several recordings share is said once.
    """
    found = [
        f"The user has overridden the cleaning of {short_name(paths.stem_of(one))}, and {text}."
        for one in results.recordings
        if (text := overrides_text(one))
    ]
    if results.cohort:
        record = results.cohort.record
        found += [*record.personal.get(results.person, []), *record.cautions]
    having = defaultdict(list)
    for recording, name in zip(results.pooled, _names(results.pooled), strict=True):
        lost = _lost_electrodes(recording)  # which says more than their number does
        own = (one for one in own_warnings(recording) if not (lost and one.endswith("are bad.")))
        for text in [*own, *lost]:
            having[text].append(name)
    for text, names in having.items():
        found.append(
            text if len(names) == len(results.pooled) else f"In {', '.join(names)}: {text}"
        )
    found += _of_results(results.anatomy)
    found += [text for analysis in analyses.EVERY for text in analysis.warnings(results)]
    return list(dict.fromkeys(found))


def for_clinicians(warning: str) -> str:
    """What may be wrong, without the sentences on what to change in a command or a file."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z]|--)", warning)
    return " ".join([first, *(one for one in others if not re.search(HOW_TO, one))])


def own_warnings(recording: Manifest) -> list[str]:
    """Those of a recording's reading, cleaning and analyses."""
    return list(dict.fromkeys(recording.record(Quality).warnings + _of_results(recording)))


def _of_results(manifest: Manifest) -> list[str]:
    return [
        text for key in manifest.results() for text in manifest.facts(key, WarningsRecord).warnings
    ]


def _lost_electrodes(recording: Manifest) -> list[str]:
    quality = recording.record(Quality)
    sites = quality.recording.montage.sites if quality.recording.montage else {}
    lost = [site for name, site in sites.items() if name in quality.cleaning.bad_channels]
    if not lost or len(sites) > FEW_ELECTRODES:
        return []
    verb, them = ("is", "it") if len(lost) == 1 else ("are", "them")
    return [f"{', '.join(lost)} {verb} bad, so activity beneath {them} may be missed or misplaced."]


def _names(recordings: list[Manifest]) -> list[str]:
    """Each by the parts of its name that tell it from the others, such as ``run-2``."""
    parts = [paths.stem_of(one).split("_") for one in recordings]
    return [
        "_".join(word for word in own if not all(word in other for other in parts)) or own[-1]
        for own in parts
    ]
