"""The finding of localization."""

import numpy as np

from megabnapp.analyses.findings import Finding
from megabnapp.analyses.regional_findings import regional_findings
from megabnapp.derivatives.written import PersonResults


def person_findings(results: PersonResults) -> list[Finding]:
    """The centroid with the most abnormal metric."""
    key = results.main_key("localization")
    if key is None or results.recording is None:
        return []
    from megabnapp.analyses.localization.measure import Centroids

    places = np.array(results.recording.facts(key, Centroids).mni305.split(), float).reshape(-1, 3)
    regions = results.table(key, "_localization.tsv")["region"]
    return regional_findings(results, key.kind, dict(zip(regions, places, strict=True)))
