"""The finding of hubs."""

from megabnapp.analyses.findings import Finding
from megabnapp.analyses.regional_findings import regional_findings
from megabnapp.derivatives.written import PersonResults


def person_findings(results: PersonResults) -> list[Finding]:
    """The region of most abnormal strength."""
    return regional_findings(results, "hubs")
