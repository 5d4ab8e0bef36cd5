"""What the cohort's report shows and says of seizures."""

from megabnapp.analyses.event_report import events_section
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults
from megabnapp.records import REVISION
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.page import Page, Section


def cohort_section(page: Page, results: CohortResults, name: str) -> Section:
    """List everyone's seizures by side."""
    headings = {"n": "Seizures", "n_left": "Left", "n_right": "Right"}
    return events_section(page, results, name, headings)


def methods_text(results: CohortResults, name: str) -> str:
    """Describe the analysis as it ran."""
    options = results.options(Key(name))
    method = (
        "Rhythms at 2.5–14 Hz were taken that lasted 7 s, and had three times the power of the "
        "frequencies beside them and of rest; alpha from the back of the head was not. The side "
        "was that of the median asymmetry of their power over the first 15 s, if it reached 0.2. "
        "Their fields were fitted by a dipole on that side's cortex"
        if options.get(REVISION, 1) != 1
        else "The earliest sustained rhythm at 2.5–14 Hz was fitted by a dipole on the cortex"
    )
    return (
        f"Marked seizures were localised by megabnapp's own method. {method}, with "
        f"{regional_parts.head_model_text(options)}. The most central seizure of the commoner side "
        "was measured against the resection."
    )
