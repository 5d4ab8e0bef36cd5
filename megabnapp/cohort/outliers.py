"""Name outlying controls, and show what the patients' maps would be without them."""

import numpy as np
import pandas as pd

from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.cohort.reference import Reference
from megabnapp.errors import DataError, listing
from megabnapp.stats.calibration import LEVEL
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import Norms, count_controls


def tell_of_outliers(
    cohort: Cohort, strange: list[str], maps: Maps, used: Reference, result: GroupResult
) -> None:
    """Warn of the `strange` controls, who stay wherever they are."""
    refit = used.refit
    if not strange:
        return
    stay = "remain in the norms" if refit else "count in the check of the norms"
    text = f"Outlying controls in {result.title}, which {stay}: {listing(strange)}."
    for person in strange:
        own = ", and is in the norms" if refit else ""
        cohort.warn(f"This control is an outlier in {result.title}{own}.", person)
    if refit:
        is_control = cohort.is_in("control", maps.people)
        try:
            without = refit(maps.only(is_control & ~np.isin(maps.people, strange)))
            text += _changes(cohort, strange, maps.only(~is_control), used, without, result)
        except DataError:
            text += " Without them, too few would be left."
    cohort.warn(text)


def _changes(
    cohort: Cohort,
    strange: list[str],
    patients: Maps,
    used: Reference,
    without: Norms,
    result: GroupResult,
) -> str:
    """Add the tables of what would change, and say the gist of it."""
    norms = used.norms
    if not (norms.calibration and without.calibration):
        return ""
    limits = [one.peak_limit() for one in (norms.calibration, without.calibration)]
    result.tables["outliers"] = pd.DataFrame(
        {"participant_id": strange, "map_limit": limits[0], "map_limit_without": limits[1]}
    )
    text = (
        f" Without them, the limit for a whole map would be {limits[1]:.1f}, not {limits[0]:.1f}."
    )
    if not len(patients.people):
        return text
    both = patients.judged(norms).join(patients.judged(without).add_suffix("_without"))
    result.tables["influence"] = both.reset_index()
    is_found, would_be = (
        np.array([used.claims(cohort, *row) == 1 for row in both[columns].itertuples()])
        for columns in (["peak", "p_corrected"], ["peak_without", "p_corrected_without"])
    )
    changed = both[is_found != would_be]
    if 1 / ((left := count_controls(without)) + 1) >= LEVEL > 1 / (count_controls(norms) + 1):
        text += f" But the {left} who are left allow no p below {LEVEL}, and so no finding."
    for person, row in changed.iterrows():
        cohort.warn(
            f"Outlying controls ({len(strange)}) decide the verdict of {result.title}: its p is "
            f"{row['p_corrected']:.3f}, and without them {row['p_corrected_without']:.3f}.",
            str(person),
        )
    return f"{text} Patients whose map would gain or lose significance: {listing(changed.index)}."
