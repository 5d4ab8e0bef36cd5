"""The answer to a surgical meeting's question: which side and lobe, how sure, and is it taken?"""

import re
from dataclasses import dataclass, replace

import numpy as np

from megabnapp import analyses
from megabnapp.analyses.kinds import EventAnalysis
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding, Place, counted, main_ones
from megabnapp.findings.pooling import are_near
from megabnapp.findings.table import Findings
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import UNCHECKED, Proposals, ResectionRecord
from megabnapp.report.pages.theatre import contact_dots
from megabnapp.report.parts.page import Map, Page
from megabnapp.stats.agreement import FITS, OWN, TOO_OFTEN, TOO_SELDOM


@dataclass(frozen=True)
class Row:
    """A method's first finding, or its reason for none; and its `further` ones."""

    title: str
    first: Finding
    further: list[Finding]
    waiting: str = ""  # such as "2 possible seizures", if those await review
    verdict: str = ""  # in place of the first's, for events that have no row in the table

    @property
    def found(self) -> list[Finding]:
        """All that stand out."""
        return [self.first, *self.further] if self.first.stands_out else []


@dataclass(frozen=True)
class Agreement:
    """Findings that may be of one source, by the titles of their methods."""

    found: dict[str, Finding]

    @property
    def first(self) -> Finding:
        """That of the weightiest method."""
        return next(iter(self.found.values()))

    @property
    def name(self) -> str:
        """With every lobe that any of them leaves open."""
        lobes = dict.fromkeys(lobe for one in self.found.values() for lobe in one.place.open_lobes)
        return self.first.label or replace(self.first.place, lobes=",".join(lobes)).name

    def admits(self, other: Finding) -> bool:
        """Whether a finding has their side, and meets one of them or shares a lobe with it."""
        if self.first.label or other.label:
            return self.first.label == other.label
        return self.first.place.side == other.place.side and any(
            are_near(one, other) or set(one.place.open_lobes) & set(other.place.open_lobes)
            for one in self.found.values()
        )


@dataclass(frozen=True)
class FirstScreen:
    """Of the `places`, that with the most methods comes first."""

    rows: list[Row]
    places: list[Agreement]
    resection: str | None
    outcome: str
    norms: str | None
    map: Map | None

    @property
    def is_untested(self) -> bool:
        """Whether there are results, of which none could have been a finding."""
        return bool(self.rows) and not any(row.first.is_tested for row in self.rows)

    @property
    def waiting(self) -> str:
        """A sentence on what awaits review; empty if nothing does."""
        counts = [row.waiting for row in self.rows if row.waiting]
        verb = "awaits" if len(counts) == 1 and counts[0].startswith("1 ") else "await"
        return f"{' and '.join(counts)} {verb} review." if counts else ""

    @property
    def has_doubt(self) -> bool:
        """Whether any finding is in doubt."""
        return any(one.doubt for row in self.rows for one in row.found)

    @property
    def is_one_side(self) -> bool:
        """Whether all those places are on the left, or all on the right."""
        return {one.first.place.side for one in self.places} in ({"left"}, {"right"})


def named_findings(every: Findings) -> list[tuple[str, Finding]]:
    """The person's findings in the first screen's order, each with its method's title."""
    return [
        (analysis.title, one)
        for analysis in sorted(analyses.EVERY, key=lambda one: one.rank)
        for one in main_ones(every.get(analysis.name, []))
        if one.stands_out
    ]


def first_screen(
    page: Page, results: PersonResults, every: Findings, proposals: dict[str, Proposals]
) -> FirstScreen:
    """Put the methods with a finding first, and then those with candidates."""
    rows = []
    for analysis in sorted(analyses.EVERY, key=lambda one: one.rank):
        main = main_ones(every.get(analysis.name, []))
        if isinstance(analysis, EventAnalysis) and results.recordings:
            rows.append(_of_events(analysis, main, proposals.get(analysis.name)))
        elif main:
            rows.append(Row(analysis.title, main[0], main[1:]))
    rows.sort(key=lambda row: (not row.found, not row.waiting))
    places: list[Agreement] = []
    for row in rows:
        for found in _leading(row):
            title = re.sub("^[A-Z](?=[a-z])", lambda first: first[0].lower(), row.title)
            title += " (in doubt)" if found.doubt else ""
            if agreeing := next((one for one in places if one.admits(found)), None):
                agreeing.found[title] = found
            else:
                places.append(Agreement({title: found}))
    resection = _resection_name(results)
    return FirstScreen(
        rows,
        sorted(places, key=lambda one: -len(one.found)),
        resection,
        _outcome(resection, rows) if resection else "",
        _norms(results),
        _picture(page, results, rows) if results.recordings else None,
    )


def _of_events(analysis: EventAnalysis, found: list[Finding], proposed: Proposals | None) -> Row:
    """Seizures and spikes always have a row, which tells "none found" from "not looked for"."""
    count = proposed.unreviewed if proposed else 0
    waiting = counted(count, analysis.proposed) if count else ""
    if found:
        return Row(analysis.title, found[0], found[1:], waiting)
    verdict, why = _without_finding(proposed, analysis.proposed)
    first = Finding(Place(), False, why, is_tested=False, method=analysis.name)
    return Row(analysis.title, first, [], waiting, verdict)


def _without_finding(proposed: Proposals | None, noun: str) -> tuple[str, str]:
    """The verdict on events of which none is localised, and a sentence on it."""
    if proposed is None:
        return "not looked for", "The search, --analyses candidates, has not run."
    if count := proposed.unreviewed:
        verb = "awaits" if count == 1 else "await"
        return f"{count} {verb} review", "None is a finding until a reader accepts it."
    if proposed.marked or proposed.accepted:
        return "not localised", "Some are marked, but they are too few or were not analysed."
    if proposed.rejected:
        return "none found", f"A reader has rejected {counted(proposed.rejected, noun)}."
    if seconds := proposed.seconds:
        searched = f"{seconds:,} s" if seconds < 7200 else f"{seconds / 3600:.1f} hours"
        return "none found", f"None is marked, and a search of {searched} proposes none."
    return "not looked for", "None is marked, and there is too little to search."


def _leading(row: Row) -> list[Finding]:
    """The first finding, and the first on the other side, which must not go unsaid."""
    sides = {"left", "right"} - {row.first.place.side}
    opposite = [one for one in row.further if {one.place.side} == sides]
    return row.found[:1] + opposite[:1]


def _resection_name(results: PersonResults) -> str | None:
    name = results.resection
    if name is None:
        return None
    key = Key("resection", name)
    origin = results.anatomy.facts(key, ResectionRecord).origin if key in results.anatomy else ""
    kind = "resection" if name == PERFORMED else f"plan “{name}”"
    return f"The unreviewed {kind}" if origin == "unreviewed" else f"The {kind}"


def _outcome(resection: str, rows: list[Row]) -> str:
    """One sentence on whether the resection takes the places that the lead names."""
    known = [one.reach for row in rows for one in _leading(row) if one.reach.verdict]
    taken, missed = sum(one.is_taken for one in known), sum(one.is_missed for one in known)
    if len(known) != 1:
        if known and not (taken or missed):
            return f"{resection} takes part of the cortex that these may come from."
        if partly := len(known) - taken - missed:
            counts = {"takes": taken, "misses": missed}
            others = " and ".join(f"{verb} {count}" for verb, count in counts.items() if count)
            return f"{resection} {others} of these, and takes part of {partly}."
        none, every = ("neither", "both") if len(known) == 2 else ("none", "all")
        part = {0: none, len(known): every}.get(taken, str(taken))
        return f"{resection} takes {part} of these." if known else ""
    (one,) = known
    if missed:
        distance = one.extent_mm
        return f"{resection} misses it{f' by {max(distance, 1):.0f} mm' if distance >= 0 else ''}."
    if one.touches_region:
        return f"{resection} takes {one.part} of it."
    if taken:
        return f"{resection} takes it."
    return f"{resection} takes {one.part} of the cortex that it may come from."


def _norms(results: PersonResults) -> str | None:
    """Whose the borrowed norms are, and what the local controls have shown of them."""
    cohort = results.cohort
    scorings = {key: cohort.scoring(key) for key in cohort.manifest.results()} if cohort else {}
    borrowed = {key: one for key, one in scorings.items() if one.norms in ("supplied", "adapted")}
    if not (cohort and borrowed):
        return None
    key, scoring = next(iter(borrowed.items()))
    given = f"the file or folder “{cohort.options(key)['norms']}”, which names no dataset"
    whose = f"“{scoring.dataset}”" if scoring.dataset else given
    if scoring.parent:
        whose += f", adapted there from “{scoring.parent}”"
    added = (scoring.local or 0) if scoring.norms == "adapted" else 0
    size = scoring.controls - added if scoring.controls else "an unknown number of"
    text = f"The norms are of {size} controls, from {whose}."
    verdicts = {one.verdict for one in borrowed.values()}
    if scoring.norms == "adapted":
        return f"{text} They are adapted to {scoring.local} local controls."
    if verdicts & {TOO_OFTEN, TOO_SELDOM}:
        return f"{text} They do not fit the {scoring.local} local controls."
    if OWN in verdicts:
        return f"{text} Those are this cohort's own controls."
    if FITS in verdicts:
        return f"{text} {scoring.local} local controls are flagged no more than chance allows."
    few = "Too few local controls have" if scoring.local else "No local control has"
    return f"{text} {few} checked them. {UNCHECKED}"


def _picture(page: Page, results: PersonResults, rows: list[Row]) -> Map | None:
    """The findings' extents, darker where methods overlap, with each one's row number."""
    found = [(n, one) for n, row in enumerate(rows, 1) for one in row.found]
    outline = results.outline()
    dots = contact_dots(results)
    if outline is None and not dots and not any(one.place.vertex is not None for _, one in found):
        return None
    extents = [mask for _, one in found if (mask := one.surface) is not None]
    depth = np.sum(extents, axis=0) if extents else np.zeros(2 * SOURCES_PER_HEMISPHERE)
    tags = [(one.place.vertex, str(n)) for n, one in found if one.place.vertex is not None]
    return page.tagged_map(np.where(depth > 0, 0.2 + 0.15 * depth, 0), outline, tags, dots)
