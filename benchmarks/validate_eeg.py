"""The real EEG cohort: its norms, false alarms and planted foci.

Foci are planted through a head with another
skull and conductivity than the analysis has, with every electrode 5 mm off.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import claim, count, percent, permille, publish, summary
from planting import ATLAS, SolvedHead, band_shares, prepared_from, scanned, solved

from megabnapp.analyses.focus.cohort import BANDS as SLOW_BANDS
from megabnapp.analyses.focus.focus_files import PersonMap
from megabnapp.channel_names import ChannelLabel
from megabnapp.inverse.search_grid import grid
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.remarks import Remarks
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.people import FOCUS_BANDS
from megabnapp.stats import norms, source_norms

TOP_HZ = 30
BANDS = ("delta", "theta", "alpha", "beta")
POSTERIOR = np.array(pd.Index(ATLAS.regions).str.match("lateralocc|cuneus|pericalc|lingual"))
FRONTAL = np.array(pd.Index(ATLAS.regions).str.contains("frontal"))
PLANTED = ("lateral",) * 3 + ("medial", "frontal", "temporal")
FIRST_SEED = 100
METHODS = {"scan": "Scan", "paper": "Paper's map", "mean-flip": "Paper's map"}


@dataclass(frozen=True)
class Measured:
    """A recording's maps, and each source's distance from any focus."""

    scan: PersonMap
    shares: np.ndarray
    distances_mm: np.ndarray | None = None


@cache
def head_of(number: int) -> SolvedHead:
    return solved(make_head(sensor_array("eeg", 256), np.random.default_rng([21, number])))


def healthy_people(data: Path) -> list[Path]:
    """The healthy adults of three centres, with their eyes closed."""
    older = data / "dementia-thessaloniki"
    controls = pd.read_csv(older / "participants.tsv", sep="\t").query("group == 'control'")
    return [
        *sorted(data.glob("real-eeg/sub-*/eeg/*eyesclosed_eeg.edf")),
        *sorted(data.glob("healthy-kyiv/sub-*/eeg/*_eeg.edf")),
        *(next(older.glob(f"{person}/eeg/*_eeg.edf")) for person in controls["participant_id"]),
    ]


def centre_of(path: Path) -> str:
    return path.parts[-4]


def electrodes_of(path: Path, names: list[str]) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    raw.rename_channels(lambda name: ChannelLabel.of(name).standard or name)
    return raw.pick(names)


def prepared_with(
    raw: mne.io.BaseRaw, added: np.ndarray | float = 0, remarks: Remarks | None = None
) -> CleanedRecording:
    """The samples and names alone are used, without the header's filters or the annotations."""
    info = mne.create_info(raw.ch_names, raw.info["sfreq"], "eeg")
    mixed = mne.io.RawArray(raw.get_data() + added, info, verbose="error")
    return prepared_from(mixed, remarks=remarks, modality="eeg", max_frequency=TOP_HZ)


def shares_of(prepared: CleanedRecording, n_epochs: int = 1) -> np.ndarray:
    shares = band_shares(prepared, n_epochs=n_epochs)[:, : len(BANDS)]
    return shares.reshape(-1, len(ATLAS.regions), len(BANDS))


def places_of(head: SolvedHead, kind: str) -> np.ndarray:
    if kind in ("lateral", "medial"):
        return head.places(kind)
    pattern = {
        "frontal": "rostralmiddlefrontal|orbitofrontal|frontalpole|pars",
        "temporal": ".*temporal",
    }
    regions = np.flatnonzero(pd.Index(ATLAS.regions).str.contains(pattern[kind]))
    return head.background[np.isin(ATLAS.template_labels()[head.background], regions)]


def person_trials(path: Path, number: int) -> tuple[np.ndarray, list[Measured]]:
    """A person's two halves; and they as they are, followed by each of `PLANTED`."""
    head = head_of(number % 2)
    raw = electrodes_of(path, head.info["ch_names"])
    clean = prepared_with(raw)
    found = [Measured(scanned(clean)[0], shares_of(clean)[0])]
    for index, kind in enumerate(PLANTED):
        rng = np.random.default_rng([FIRST_SEED, number, index])
        centre = rng.choice(places_of(head, kind))
        focus = Focus(head.patch(centre, 8), FOCUS_BANDS[(number + index) % 3], 60, coherent=False)
        prepared = prepared_with(raw, focus.readings(head, raw.n_times, rng))
        distances = np.linalg.norm(head.mni_mm - head.mni_mm[centre], axis=1)
        found.append(Measured(scanned(prepared)[0], shares_of(prepared)[0], distances))
    return shares_of(clean, 2), found


def values_of(data: list[np.ndarray], regions: tuple, metrics: tuple) -> norms.Values:
    return norms.Values(
        np.arange(len(data)), np.ones(len(data), int), regions, metrics, np.array(data)
    )


def judged(controls: list[Measured], people: list[Measured]) -> list[dict]:
    """Each method's peak and p for `people`, who are one held-out person's recordings."""
    scores = [
        values_of([one.scan.scores.T for one in side], grid().names, SLOW_BANDS)
        for side in (controls, people)
    ]
    allowed = [np.array([one.scan.allowed for one in side]) for side in (controls, people)]
    nothing = pd.DataFrame(index=scores[0].people)
    fitted = source_norms.fit_source_norms(scores[0], nothing, allowed[0])[0]
    maps = {
        "scan": (np.where(allowed[1], norms.z_scores(scores[1], fitted).max(axis=2), 0), fitted)
    }
    shares = [
        values_of([one.shares for one in side], ATLAS.regions, BANDS) for side in (controls, people)
    ]
    fitted = norms.fit(shares[0]).norms
    maps["paper"] = norms.abnormality(norms.z_scores(shares[1], fitted)), fitted
    rows = []
    for method, (values, fitted) in maps.items():
        for kind, one, own in zip(("none", *PLANTED), people, values, strict=True):
            top = own.argmax()
            peak = grid().vertices[top] if method == "scan" else ATLAS.template_labels() == top
            near = one.distances_mm is not None and np.min(one.distances_mm[peak]) <= 25
            significant = fitted.calibration.p_corrected(own.max()) < 0.05
            rows.append(
                {
                    "method": method,
                    "kind": kind,
                    "near": near,
                    "significant": significant,
                    "both": near and significant,
                    "regions": (fitted.calibration.p(own) < 0.05).mean(),
                }
            )
    return rows


def cohort(data: Path) -> None:
    paths = sorted(data.glob("real-eeg/sub-*/eeg/*eyesclosed_eeg.edf"))
    jobs = (delayed(person_trials)(path, n) for n, path in enumerate(paths))
    halves, trials = zip(*Parallel(-1)(jobs), strict=True)
    alpha = np.mean([own[0].shares for own in trials], axis=0)[:, BANDS.index("alpha")]
    first, second = np.array([own for own in halves if len(own) == 2]).transpose(1, 0, 2, 3)
    nearest = np.abs(first[:, None] - second).mean(axis=(2, 3)).argmin(axis=1)
    claim(
        "EEG maps show what is known",
        f"Alpha is {alpha[POSTERIOR].mean():.0%} at the back and {alpha[FRONTAL].mean():.0%} in "
        f"front; {count(pd.Series(nearest) == range(len(nearest)))} are most like themselves",
    )
    rows = []
    for own in trials:
        rows += judged([other[0] for other in trials if other is not own], own)
    table = pd.DataFrame(rows)
    well = table.query("kind == 'none' and method == 'paper'")
    result = f"{permille(well['regions'])} of regions; {count(well['significant'])} maps"
    claim("EEG norms flag as chance has it", result)
    table = table.query("kind != 'none'")
    publish("eeg", near_and_found(table, {"kind": "Place"}))


def near_and_found(table: pd.DataFrame, by: dict[str, str]) -> pd.DataFrame:
    """For the scan and the paper's map: how often the peak is near, and significant too."""
    parts = [
        summary(own, by, {f"{title}, near": ("near", percent), "Found": ("both", percent)})
        for title, own in table.groupby(table["method"].map(METHODS), sort=False)
    ]
    return pd.concat(parts, axis=1)


PARTS = (cohort,)
