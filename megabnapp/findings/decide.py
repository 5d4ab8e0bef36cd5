"""Decide a person's findings, once, and write them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.against_contacts import sampling_of
from megabnapp.findings.against_resection import reach_of
from megabnapp.findings.finding import Doubt, Finding
from megabnapp.findings.pooling import allowing_for_several
from megabnapp.findings.table import Findings, write_findings
from megabnapp.findings.volumes import write_volumes
from megabnapp.marks.decisions import CONFIRMED
from megabnapp.records import Proposals

SPREAD = Doubt("spread", "One strong focus can spread so far in this map.")


class Finder(Protocol):
    """What is needed of an analysis."""

    name: str

    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]: ...
    def pool(self, own: list[Finding], is_eeg: bool) -> list[Finding]: ...
    def proposals(self, results: PersonResults) -> dict[str, Proposals]: ...


def decide(results: PersonResults, finders: Sequence[Finder]) -> Findings:
    """Pool each analysis's rows over the pre-operative recordings, and measure the resection."""
    pooled = results.pooled_stems
    every: Findings = {}
    focal: set[str] = set()  # the recordings in which a peak passes its limit
    for finder in finders:
        own = finder.findings(results, every)
        focal |= {one.recording for one in own if 1 < one.margin < np.inf}
        used = allowing_for_several([one for one in own if one.recording in pooled])
        whole = finder.pool(used, results.is_eeg) if used else []
        whole[:1] = [_with_origin(one, used) for one in whole[:1]]
        if own:
            every[finder.name] = whole + used + [one for one in own if one.recording not in pooled]
    return {
        method: [_concluded(results, one, focal) for one in found]
        for method, found in every.items()
    }


def _with_origin(main: Finding, own: list[Finding]) -> Finding:
    """Say so if its method's marks, or some of them, are accepted candidates."""
    confirmed = [one.is_confirmed for one in own]
    origin = CONFIRMED if all(confirmed) else f"partly {CONFIRMED}"
    return replace(main, evidence=f"{main.evidence[:-1]} ({origin}).") if any(confirmed) else main


def _concluded(results: PersonResults, finding: Finding, focal: set[str]) -> Finding:
    doubt = finding.doubt if finding.stands_out else None
    if finding.atlas and finding.place.side == "both" and finding.recording in focal:
        doubt = SPREAD
    reach = reach_of(results, finding, results.resection)
    return replace(finding, doubt=doubt, reach=reach, sampling=sampling_of(results, finding))


def renew_findings(out: Path, results: PersonResults, finders: Sequence[Finder]) -> Findings:
    """Decide, and write the table and the volumes, if the person has any results."""
    if not (results.recordings or results.cohort):
        return {}
    every = decide(results, finders)
    proposals = {name: one for finder in finders for name, one in finder.proposals(results).items()}
    write_volumes(out, results, every)
    write_findings(out, results, every, proposals)
    return every


def renew_findings_of(out: Path, person: str, finders: Sequence[Finder]) -> None:
    """The same, for one person alone."""
    renew_findings(out, PersonResults.read(person, CohortResults(out)), finders)
