"""The real EEG cohort: its norms, false alarms, planted foci and speed.

``validate_eeg.py DATA_FOLDER`` prints the figures. Foci are planted through a head with another
skull and conductivity than the analysis has, with every electrode 5 mm off.
"""

import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from planting import ATLAS, SolvedHead, band_shares, prepared_from, scanned, solved
from timing import measure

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


@dataclass(frozen=True)
class Measured:
    """`kept` is a focus's power through this kernel, over that through the person's clean one."""

    scan: PersonMap
    shares: np.ndarray
    distances_mm: np.ndarray | None = None
    kept: float = np.nan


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


def person_trials(path: Path, number: int, first_seed: int) -> tuple[np.ndarray, list[Measured]]:
    """A person's two halves; and they as they are, followed by each of `PLANTED`."""
    head = head_of(number % 2)
    raw = electrodes_of(path, head.info["ch_names"])
    clean = prepared_with(raw)
    found = [Measured(scanned(clean)[0], shares_of(clean)[0])]
    for index, kind in enumerate(PLANTED):
        rng = np.random.default_rng([first_seed, number, index])
        centre = rng.choice(places_of(head, kind))
        focus = Focus(head.patch(centre, 8), FOCUS_BANDS[(number + index) % 3], 60, coherent=False)
        prepared = prepared_with(raw, focus.readings(head, raw.n_times, rng))
        powers = [
            ((one.inverse[focus.sources] @ one.whitener @ focus.fields(head)) ** 2).sum()
            for one in (prepared.cortical, clean.cortical)
        ]
        distances = np.linalg.norm(head.mni_mm - head.mni_mm[centre], axis=1)
        found.append(
            Measured(scanned(prepared)[0], shares_of(prepared)[0], distances, powers[0] / powers[1])
        )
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
                    "keeps 90%": one.kept >= 0.9,
                    "keeps half": one.kept >= 0.5,
                }
            )
    return rows


def known_facts(root: Path, shares: dict[str, np.ndarray], halves: list[np.ndarray]) -> None:
    alpha = np.mean(list(shares.values()), axis=0)[:, BANDS.index("alpha")]
    print(f"Alpha: {alpha[POSTERIOR].mean():.2f} at the back, {alpha[FRONTAL].mean():.2f} in front")
    print("It is largest in", ATLAS.regions[alpha.argmax()])
    for path in sorted(root.glob("sub-*/eeg/*eyesopen_eeg.edf")):
        others = np.array([own for person, own in shares.items() if person != path.name[:6]])
        own = shares_of(prepared_with(electrodes_of(path, head_of(0).info["ch_names"])))[0]
        z = (own - others.mean(axis=0)) / others.std(axis=0, ddof=1)
        print(
            f"{path.name[:6]} with eyes open: posterior alpha has z = {z[POSTERIOR, 2].mean():.2f}"
        )
    first, second = np.array([own for own in halves if len(own) == 2]).transpose(1, 0, 2, 3)
    apart = np.abs(first[:, None] - second).mean(axis=(2, 3))
    own = np.eye(len(apart), dtype=bool)
    print(f"Shares differ by {apart[own].mean():.3f} between a person's two epochs,", end=" ")
    print(f"and by {apart[~own].mean():.3f} between people")
    print(f"Nearest to themselves: {(apart.argmin(axis=1) == own.argmax(1)).sum()} of {len(own)}")


def main(data: Path, first_seed: int) -> None:
    root = data / "real-eeg"
    paths = sorted(root.glob("sub-*/eeg/*eyesclosed_eeg.edf"))
    jobs = (delayed(person_trials)(path, n, first_seed) for n, path in enumerate(paths))
    halves, trials = zip(*Parallel(-1)(jobs), strict=True)
    known_facts(
        root,
        {path.name[:6]: own[0].shares for path, own in zip(paths, trials, strict=True)},
        halves,
    )
    rows = []
    for own in trials:
        rows += judged([other[0] for other in trials if other is not own], own)
    print((100 * pd.DataFrame(rows).groupby(["kind", "method"]).mean()).round(1).to_string())
    with tempfile.TemporaryDirectory() as scratch:
        flags = (
            "--task",
            "eyesclosed",
            "--no-reports",
            "--template-anatomy",
            "--max-frequency",
            TOP_HZ,
        )
        seconds = measure("-m", "megabnapp", root, Path(scratch) / "out", "participant", *flags)[0]
    print(f"The participant level takes {seconds / len(paths):.2f} s a person")


if __name__ == "__main__":
    import validate_eeg  # workers keep their caches only if these functions have a module

    if len(sys.argv) < 2:
        sys.exit(__doc__)
    validate_eeg.main(Path(sys.argv[1]).resolve(), int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED)
