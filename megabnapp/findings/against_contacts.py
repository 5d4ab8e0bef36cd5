"""How an implantation stands to a finding."""

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding, Sampling

# A contact sees about 5 mm around it. The extent's points lie 6 mm apart, and beneath the cortex.
SAMPLED_MM = 10.0


def sampling_of(results: PersonResults, finding: Finding) -> Sampling | None:
    """There is none without contacts, or for a finding on both sides, which has no place."""
    contacts, place = results.contacts, finding.place
    if contacts is None or not results.recordings or finding.extent is None or place.side == "both":
        return None
    points = contacts[["x", "y", "z"]].to_numpy(float)
    own_mm = place.mni_mm if place.x is None else np.array([place.x, place.y, place.z], float)
    distances = np.linalg.norm(points - own_mm, axis=1)
    is_near = cdist(points, results.sources_mm[finding.extent]) <= SAMPLED_MM
    return Sampling(
        contacts["contact"][int(distances.argmin())],
        round(float(distances.min()), 1),
        int(is_near.any(axis=1).sum()),
        round(float(is_near.any(axis=0).mean()), 3),
    )
