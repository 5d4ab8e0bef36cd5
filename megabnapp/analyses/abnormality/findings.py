"""The finding of abnormality."""

from megabnapp.analyses.findings import Finding
from megabnapp.analyses.regional_findings import regional_findings
from megabnapp.derivatives.written import PersonResults


def person_findings(results: PersonResults) -> list[Finding]:
    """The most abnormal region."""
    return regional_findings(results, "abnormality")
