"""All that is done to read the results of older releases.

Each function returns what today's release would have written, as far as the old files say it.
Callers use them for every result, and so need not know of any other layout. A patient's folder
from before ``private/`` is converted once, by ``workflows/patient/migrate.py``.
"""

from math import isnan
from typing import Any

from megabnapp import lazy
from megabnapp.derivatives import store
from megabnapp.derivatives.manifest import Entry, Key, Manifest
from megabnapp.records import (
    REVISION,
    ComparedPeak,
    FindingsRecord,
    Options,
    PeaksRecord,
    Record,
)

Row = dict[str, Any]

NO_VERDICT = "An earlier release gave no verdict without controls."
OLD_TABLES = {"focus": "_foci.tsv", "spikes": "_spikes.tsv", "seizures": "_seizures.tsv"}


class _OldFacts(Record, frozen=True):
    extents: list[str] | None = None
    limit: float | None = None
    too_young: bool = False


def lacks_basis(entry: Entry, present: set[str], *, is_renewed: bool) -> bool:
    """Whether a result rests on a step that is not `present`. Release 0.1 did not say on which."""
    return is_renewed if entry.after is None else not present.issuperset(entry.after)


def has_eyes_projected(options: Options) -> bool:
    """Whether these results are of EEG without the eyes' fields. Its revision 1 used ICA."""
    return options.get("modality") == "eeg" and options.get(REVISION) != 1


def traces(content: Row, kind: str) -> Row:
    """A result's ``traces.json``. Before release 0.5 its signals were lists, of one peak alone."""
    if kind == "focus" and "peaks" not in content:
        content = {"peaks": [content]}
    for one in (one for name in ("peaks", "kinds", "seizures") for one in content.get(name, [])):
        one["page"] = one.get("page") and _excerpt(one["page"])
    for one in (one for one in content.get("shown", []) if one["strips"] and "marks" not in one):
        if one["kind"] == "spike":
            one["average"] = one["strips"].pop(0)
            one["marks"] = [(strip["start"] + 2, "") for strip in one["strips"]]
        else:
            one["marks"] = [(one["onset"], "start"), (one["onset"] + one["duration"], "end")]
    return _excerpt(content) if kind == "abnormality" else content


def _excerpt(page: Row) -> Row:
    if "after" not in page:
        return page
    after, before = (lazy.numpy.array(page[stage]) for stage in ("after", "before"))
    strip, uncleaned = (store.plain(lazy.as_strip(page["start"], one)) for one in (after, before))
    marks = [] if page.get("mark_s") is None else [(page["mark_s"], "")]
    usual = lazy.usual_amplitude(after)
    return page | {"strips": [strip], "uncleaned": uncleaned, "marks": marks, "usual": usual}


def lists_summaries(cohort: Manifest, key: Key) -> bool:
    """Whether ``people``, ``markers`` and ``outcome`` are results of a release before 0.4.

    Those are not made from the findings, and stay as they are until the group level is run again.
    """
    return cohort.file(key, "_people.tsv") is not None


def needs_rest(recording: Manifest, key: Key) -> bool:
    """Whether a result is of the rest and not of events, which was not recorded before 0.4."""
    stated = recording.facts(key, FindingsRecord).needs_rest
    return key.kind not in ("spikes", "seizures") if stated is None else stated


def finding_rows(recording: Manifest, key: Key) -> list[Row]:
    """What an analysis found in a recording. Before release 0.4 only its own table said so."""
    rows = recording.facts(key, FindingsRecord).findings
    path = recording.file(key, OLD_TABLES[key.kind]) if key.kind in OLD_TABLES else None
    if rows is not None or path is None:
        return rows or []
    facts = recording.facts(key, _OldFacts)
    rows = []
    for number, old in enumerate(_rows(lazy.read_result(path)), 1):
        row = {"stands_out": 0, "evidence": old.get("doubt"), "row": old.get("kind", number)} | old
        row |= {"vertices": facts.extents and facts.extents[number - 1], "doubt_codes": "unstated"}
        if key.kind == "focus":
            row |= _old_peak(row, facts)
        elif row["stands_out"] and key.kind == "spikes":
            row["evidence"] = f"Dipole fits {row['fit']:.0%}, within {row['radius_mm']:.0f} mm."
        elif row["stands_out"]:
            row["evidence"] = f"A rhythm of {row['frequency']:.1f} Hz at {row['start']:.0f} s."
        if key.kind == "seizures":
            row["n"] = int("frequency" in row)
        if row.get("instant") != "rise":
            rows.append(row | {"label": None})
    return rows


def _old_peak(row: Row, facts: _OldFacts) -> Row:
    if facts.limit is None:
        why = lazy.TOO_YOUNG if facts.too_young else NO_VERDICT
        return {"stands_out": 0, "verdict": "not tested", "evidence": why}
    if not row["stands_out"]:
        return {"evidence": "Nothing stands out.", "margin": 0}
    evidence = f"stands out ({row['score']:.2f}, limit {facts.limit:.2f})."
    return {
        "evidence": f"{row['band'].capitalize()} {evidence}",
        "margin": row["score"] / facts.limit,
    }


def compared_peaks(cohort: Manifest, key: Key) -> dict[str, ComparedPeak]:
    """Each person's peak against the norms. Before release 0.4 they were the table ``people``."""
    peaks = cohort.facts(key, PeaksRecord).peaks
    path = cohort.file(key, "_people.tsv")
    if peaks is not None or path is None:
        return peaks or {}
    return {
        row["participant_id"]: ComparedPeak(
            row["vertex"],
            row.get("region"),
            row["band"],
            row["score"],
            row.get("z"),
            row.get("p_corrected"),
            claimed=bool(row["claimed"]) if "claimed" in row else None,
            too_young=bool(row.get("too_young")),
        )
        for row in _rows(group_table(lazy.read_result(path), "people"))
    }


def group_table(table: Any, name: str) -> Any:
    """A table of the group level, with the columns that release 0.1 or 0.2 did not write."""
    if name == "people" and "p_corrected" in table and "claimed" not in table:
        p = table["p_corrected"]
        return table.assign(claimed=(p < 0.05).astype(float).where(p.notna()))
    if name == "clusters" and "p_extent" not in table:
        return table.assign(p_extent=float("nan"))
    return table


def _rows(table: Any) -> list[Row]:
    """Without their empty cells."""
    return [
        {name: cell for name, cell in row.items() if not (isinstance(cell, float) and isnan(cell))}
        for row in table.to_dict("records")
    ]
