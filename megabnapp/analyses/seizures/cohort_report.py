"""What the cohort's report shows and says of seizures."""

from megabnapp.analyses.event_report import events_section
from megabnapp.derivatives.manifest import Key
from megabnapp.reports import regional_parts
from megabnapp.reports.page import Page, Section
from megabnapp.reports.written import CohortResults


def cohort_section(page: Page, results: CohortResults, name: str) -> Section:
    """List everyone's seizures by side."""
    headings = {"n": "Seizures", "n_left": "Left", "n_right": "Right"}
    return events_section(page, results, name, headings)


def methods_text(results: CohortResults, name: str) -> str:
    """Describe the analysis as it ran."""
    return (
        "Marked seizures were localised by megabnapp's own method. The earliest rhythm at 2.5–14 "
        "Hz was taken that was narrow, lasted 7 s, and had ten times the power of the minute "
        "before. Its field, whitened by that minute, was fitted by a dipole on the cortex, with "
        f"{regional_parts.head_model_text(results.options(Key(name)))}. It was given no side "
        "within 12 mm of the midline, or if the other hemisphere explained it nearly as well. The "
        "most central seizure of the commoner side was measured against the resection."
    )
