"""Where a person's virtual electrodes lie."""

import numpy as np
from msgspec import Struct, field

from megabnapp.derivatives.written import PersonResults


class Centroids(Struct, frozen=True):
    """The electrodes' x, y and z in MNI305, as one line of text."""

    mni305: str = field(name="CentroidsMNI305")


def centroids_of(results: PersonResults) -> dict[str, np.ndarray]:
    """By region; none if the person has no result of localization."""
    key = results.main_key("localization")
    if key is None or results.recording is None or not results.recording.files(key):
        return {}
    places = np.array(results.recording.facts(key, Centroids).mni305.split(), float).reshape(-1, 3)
    return dict(zip(results.table(key, "_localization.tsv")["region"], places, strict=True))
