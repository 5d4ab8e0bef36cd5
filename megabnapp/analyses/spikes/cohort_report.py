"""What the cohort's report shows and says of spikes."""

from megabnapp.analyses.event_report import events_section
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.page import Page, Section


def cohort_section(page: Page, results: CohortResults, name: str) -> Section:
    """List everyone's commonest place."""
    return events_section(page, results, name, {"n": "Spikes there", "n_places": "Places"})


def methods_text(results: CohortResults, name: str) -> str:
    """Describe the analysis as it ran."""
    options = results.options(Key(name))
    return (
        f"Marked spikes were filtered to 3–{regional_parts.top_hz(options, 40)} Hz with no "
        "component removed, whitened by the background between them, aligned, parted by label and "
        "field, and averaged. A kind counted if its marks were more alike than each of 59 sets of "
        "random marks. An equivalent dipole was fitted at its peak and at half rise, with "
        f"{regional_parts.head_model_text(options)}, and mapped by sLORETA (Pascual-Marqui, "
        "2002). The place with most spikes over the pre-operative recordings was measured against "
        "the resection."
    )
