"""Borrowed norms as they come and adapted to five local controls, against a centre's own.

There are three real centres. The second centres are real people with simulated differences.
"""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import claim, percent, publish, summary
from planting import scanned, table_of
from second_centres import RECORDED, WORKED_OUT, People, measured_person, meg_people, worked_out
from validate_eeg import centre_of, electrodes_of, healthy_people, prepared_with, shares_of
from validate_ward import CENTRES, NAMES

from megabnapp.cohort.reference import CENTRES_DIFFER
from megabnapp.stats import norms as stats
from megabnapp.stats.adaptation import adapt
from megabnapp.stats.maps import Maps

N_LOCAL = 5
N_PARENT = {"MEG": 22, "EEG": 19}
N_DRAWS = 100


def maps_of(data: np.ndarray, method: str) -> Maps:
    people = np.arange(len(data))
    places, bands = (tuple(map(str, range(n))) for n in data.shape[1:])
    values = stats.Values(people, np.ones(len(people), int), places, bands, data)
    allowed = np.ones(data.shape[:2], bool) if method == "scan" else None
    return Maps(values, pd.DataFrame(index=people), allowed)


def figures(norms: stats.Norms, healthy: Maps, ill: Maps, near: np.ndarray) -> dict[str, float]:
    well, sick = healthy.judged(norms), ill.judged(norms)
    z = stats.z_scores(ill.values, norms)
    peaks = (np.abs(z) if ill.allowed is None else z).max(axis=2).argmax(axis=1)
    is_near = near[np.arange(len(near)), peaks]
    return {
        "maps": (well["p_corrected"] < 0.05).mean(),
        "found": (is_near & (sick["p_corrected"] < 0.05)).mean(),
    }


def draw(first: People, second: People, method: str, n_parent: int, seed: int) -> list[dict]:
    """Nobody is in two of the parent's controls, the local ones and those who are scored."""
    there, here, ill = (maps_of(one, method) for one in (first.healthy, second.healthy, second.ill))
    order = np.random.default_rng([44, seed]).permutation(len(here.people))
    is_local = np.isin(here.people, order[:N_LOCAL])
    is_scored = np.isin(here.people, order[N_LOCAL : len(there.people) - n_parent])
    parent = there.only(~np.isin(there.people, here.people[is_local | is_scored]))
    local, borrowed = here.only(is_local), parent.fitted()
    norms = {"borrowed": borrowed, "adapted": adapt(borrowed, local).norms}
    norms["own"] = here.only(~is_scored).fitted()
    scored = (here.only(is_scored), ill.only(is_scored), second.near[is_scored])
    return [{"norms": name} | figures(one, *scored) for name, one in norms.items()]


def centre_rows(key: tuple[str, str, str], first: People, second: People) -> list[dict]:
    modality, method, centre = key
    facts = {"map": f"{modality}, {method}", "centre": centre}
    every = (draw(first, second, method, N_PARENT[modality], seed) for seed in range(N_DRAWS))
    return [facts | row for rows in every for row in rows]


def eeg_centres(data: Path) -> dict[tuple[str, str], People]:
    centres = {}
    paths = healthy_people(data)[:25]
    for centre in RECORDED:
        people = Parallel(-1)(delayed(measured_person)(path, centre) for path in paths)
        for method in ("paper", "scan"):
            parts = zip(*(one[method] for one in people), strict=True)
            centres[method, centre] = People(*map(np.array, parts))
    return dict(sorted(centres.items(), key=lambda item: item[0][0]))


def real_person(path: Path) -> dict[str, np.ndarray]:
    prepared = prepared_with(electrodes_of(path, NAMES))
    shares = shares_of(prepared)[0]
    return {"paper": shares, "scan": scanned(prepared)[0].scores.T}


def real_pair(there: Maps, here: Maps) -> dict[str, float]:
    """One centre against another's norms: as they come, and adapted to 200 draws of controls."""
    norms = there.fitted()
    judged, limit = here.judged(norms), norms.calibration.peak_limit()
    regions = []
    for seed in range(200):
        is_local = np.random.default_rng([45, seed]).permutation(here.people) < N_LOCAL
        adapted = here.only(~is_local).judged(adapt(norms, here.only(is_local)).norms)
        regions.append(100 * adapted["flagged"].mean())
    return {
        "regions": 100 * judged["flagged"].mean(),
        "above the limit": (judged["peak"] > limit).sum(),
        "claimed": (judged["peak"] > CENTRES_DIFFER * limit).sum(),
        "adapted regions": np.mean(regions),
        "in one draw of ten": np.quantile(regions, 0.9),
    }


def real_centres(data: Path) -> None:
    paths = healthy_people(data)
    people = table_of(map(delayed(real_person), paths)).set_axis(list(map(centre_of, paths)))
    pairs = list(permutations(CENTRES, 2))
    index = pd.MultiIndex.from_tuples(pairs, names=["Norms", "People"])
    paper, scan = (
        table_of(
            delayed(real_pair)(*(maps_of(np.stack(people[method][one]), method) for one in pair))
            for pair in pairs
        ).set_axis(index)
        for method in ("paper", "scan")
    )
    findings = paper["claimed"] + scan["claimed"]
    columns = {
        "Regions, borrowed": paper["regions"],
        "Maps above the limit": paper["above the limit"],
        "Scans above it": scan["above the limit"],
        "Findings": findings,
        "Regions, adapted": paper["adapted regions"],
        "In one draw of ten": paper["in one draw of ten"],
    }
    shown = pd.DataFrame(columns).map(lambda one: f"{one:.0f}%" if isinstance(one, float) else one)
    publish("adaptation.real_centres", shown.rename(CENTRES))
    claim(
        "Borrowed norms need local controls",
        f"Up to {paper['regions'].max():.0f}% of healthy regions are flagged, and "
        f"{paper['adapted regions'].max():.0f}% once adapted",
    )


def second_centres(data: Path) -> None:
    meg, eeg = meg_people(data), eeg_centres(data)
    pairs = {("MEG", "paper", name): (meg, worked_out(meg, name)) for name in WORKED_OUT}
    pairs |= {
        ("EEG", method, name): (eeg[method, "same"], eeg[method, name]) for method, name in eeg
    }
    table = table_of(delayed(centre_rows)(key, *pair) for key, pair in pairs.items())
    by = {"map": "Map", "centre": "Second centre"}
    parts = [
        summary(table.query("norms == @norms"), by, {f"{title}, {norms}": (name, percent)})
        for title, name, norms in (
            ("Flagged", "maps", "borrowed"),
            ("Flagged", "maps", "adapted"),
            ("Found", "found", "adapted"),
            ("Found", "found", "own"),
        )
    ]
    publish("adaptation.second_centres", pd.concat(parts, axis=1))


PARTS = (real_centres, second_centres)
