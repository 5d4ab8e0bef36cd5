"""Notice norms that differ from earlier ones by so few controls that the two give those away.

With n controls before and one fewer after, n * old mean - (n - 1) * new mean is that person's map.
"""

from contextlib import suppress
from pathlib import Path

from megabnapp.cohort.model import GroupResult
from megabnapp.derivatives import store
from megabnapp.errors import DataError, listing
from megabnapp.stats.norms import MIN_CONTROLS

Controls = dict[str, int]  # a checksum of each one's values


def warnings(out: Path, results: list[GroupResult]) -> list[str]:
    """Warn of each set of norms that differs from one written before by fewer than 5 controls."""
    written = _written(out)
    exposed: dict[str, None] = {}
    for findings in filter(_is_written, results):
        for before in written.get(findings.stem, []):
            differing = {person for person, _ in before.items() ^ findings.controls.items()}
            if len(differing) < MIN_CONTROLS:
                exposed |= dict.fromkeys(sorted(differing))
    return [
        f"These norms differ from norms that were written here before only in {listing(exposed)}. "
        "Whoever has both releases can work out their values, so share only one of the two."
    ] * bool(exposed)


def remember(out: Path, results: list[GroupResult]) -> None:
    """Add the controls of these results' norms to the list, which is kept with the logs."""
    written = _written(out)
    for findings in filter(_is_written, results):
        if findings.controls not in written.setdefault(findings.stem, []):
            written[findings.stem].append(findings.controls)
    if written:
        store.write_record(_path(out), {"Releases": written}, compact=True)


def _is_written(findings: GroupResult) -> bool:
    norms = findings.norms
    return norms is not None and not (norms.exposure and norms.exposure.reason)


def _path(out: Path) -> Path:
    return out / "logs" / "written_controls.json"


def _written(out: Path) -> dict[str, list[Controls]]:
    with suppress(DataError):
        return store.read_record(_path(out)).get("Releases", {}) if _path(out).exists() else {}
    return {}
