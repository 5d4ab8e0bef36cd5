"""Notice norms that differ from earlier ones by so few controls that the two give those away.

With n controls before and one fewer after, n * old mean - (n - 1) * new mean is that person's map.
"""

from contextlib import suppress
from pathlib import Path

from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.derivatives import store
from megabnapp.errors import DataError, MissingInputError, listing
from megabnapp.stats.norms import MIN_CONTROLS

Controls = dict[str, int]  # a checksum of each one's values


def warn_of_close_norms(cohort: Cohort, results: list[GroupResult]) -> None:
    """Warn of each set of norms that differs from one written before by fewer than 5 controls."""
    written = _written(cohort.settings.output_dir)
    exposed: dict[str, None] = {}
    for result in filter(_is_written, results):
        for before in written.get(result.stem, []):
            differing = {person for person, _ in before.items() ^ result.controls.items()}
            if len(differing) < MIN_CONTROLS:
                exposed |= dict.fromkeys(sorted(differing))
    if exposed:
        cohort.warn(
            "These norms differ from norms that were written here before only in "
            f"{listing(exposed)}. Whoever has both releases can work out their values, so share "
            "only one of the two."
        )


def remember(out: Path, results: list[GroupResult]) -> None:
    """Add the controls of these results' norms to the list, which is kept with the logs."""
    written = _written(out)
    for result in filter(_is_written, results):
        if result.controls not in written.setdefault(result.stem, []):
            written[result.stem].append(result.controls)
    if written:
        store.write_record(_path(out), {"Releases": written}, compact=True)


def _is_written(result: GroupResult) -> bool:
    norms = result.norms
    return norms is not None and not (norms.exposure and norms.exposure.reason)


def _path(out: Path) -> Path:
    return out / "logs" / "written_controls.json"


def _written(out: Path) -> dict[str, list[Controls]]:
    with suppress(DataError, MissingInputError):
        return store.read_record(_path(out)).get("Releases", {})
    return {}
