"""Borrowed norms as they come and adapted to five local controls, against a centre's own.

``validate_adaptation.py DATA_FOLDER [real] [meg] [eeg]`` prints the tables. The first has three
real centres. In the others, the second centres are real people with simulated differences.
"""

import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from planting import ATLAS, scanned
from second_centres import RECORDED, WORKED_OUT, People, measured_person, meg_people, worked_out
from validate_eeg import centre_of, electrodes_of, healthy_people, prepared_with, shares_of
from validate_ward import NAMES

from megabnapp.analyses.abnormality.clusters import Clustering
from megabnapp.cohort.model import Sample
from megabnapp.cohort.reference import CENTRES_DIFFER
from megabnapp.derivatives.manifest import Key
from megabnapp.stats import norms as stats
from megabnapp.stats.adaptation import adapt
from megabnapp.stats.agreement import TOO_OFTEN, TOO_SELDOM, agreement
from megabnapp.stats.maps import Maps
from megabnapp.stats.shares import log_ratios

N_LOCAL = 5


def maps_of(data: np.ndarray, method: str) -> Maps:
    people = np.arange(len(data))
    places, bands = (tuple(map(str, range(n))) for n in data.shape[1:])
    data = log_ratios(data) if method == "log ratios" else data
    values = stats.Values(people, np.ones(len(people), int), places, bands, data)
    allowed = np.ones(data.shape[:2], bool) if method == "scan" else None
    return Maps(values, pd.DataFrame(index=people), allowed)


def largest_clusters(maps: Maps, norms: stats.Norms | stats.Fit, limit: float) -> np.ndarray:
    sample = Sample(Key("abnormality"), maps.values, labels=ATLAS.template_labels())
    clustering = Clustering(sample, stats.score(maps.values, norms), limit)
    return clustering.largest(np.arange(len(maps.people)))


def figures(norms: stats.Norms, healthy: Maps, ill: Maps, near: np.ndarray) -> dict[str, float]:
    well, sick = healthy.judged(norms), ill.judged(norms)
    z = stats.z_scores(ill.values, norms)
    peaks = (np.abs(z) if ill.allowed is None else z).max(axis=2).argmax(axis=1)
    is_near = near[np.arange(len(near)), peaks]
    return {
        "regions": well["flagged"].mean(),
        "maps": (well["p_corrected"] < 0.05).mean(),
        "near": is_near.mean(),
        "found": (is_near & (sick["p_corrected"] < 0.05)).mean(),
    }


def cluster_alarms(parent: Maps, local: Maps, others: Maps) -> float:
    """The share of the others with a significant cluster under the adapted norms."""
    own, limit = stats.fit(parent.values), 0.0  # no limit is needed where there is a p
    fit = adapt(own.norms, local)
    areas = np.r_[largest_clusters(parent, own, limit), largest_clusters(local, fit, limit)]
    p_extent = fit.norms.calibration.with_extents(areas).p_extent
    return np.mean([p_extent(area) < 0.05 for area in largest_clusters(others, fit.norms, limit)])


def draw(first: People, second: People, method: str, n_parent: int, seed: int) -> list[dict]:
    """Nobody is in two of the parent's controls, the local ones and those who are scored."""
    there, here, ill = (maps_of(one, method) for one in (first.healthy, second.healthy, second.ill))
    order = np.random.default_rng([44, seed]).permutation(len(here.people))
    is_local = np.isin(here.people, order[:N_LOCAL])
    is_scored = np.isin(here.people, order[N_LOCAL : len(there.people) - n_parent])
    parent = there.only(~np.isin(there.people, here.people[is_local | is_scored]))
    local, borrowed = here.only(is_local), parent.fitted()
    norms = {"borrowed": borrowed, "adapted": adapt(borrowed, local).norms}
    if len(here.people) == len(there.people):
        norms["own"] = here.only(~is_scored).fitted()
    scored = (here.only(is_scored), ill.only(is_scored), second.near[is_scored])
    rows = {name: {"norms": name} | figures(one, *scored) for name, one in norms.items()}
    verdict = agreement(local.judged(borrowed), borrowed)["verdict"]
    rows["borrowed"]["told"] = verdict in (TOO_OFTEN, TOO_SELDOM)
    if method == "paper" and first.healthy.shape[1] == len(ATLAS.regions) and seed % 2:
        rows["adapted"]["clusters"] = cluster_alarms(parent, local, scored[0])
    return list(rows.values())


def centre_rows(first: People, second: People, facts: dict, n_parent: int, draws: int) -> list:
    every = (draw(first, second, facts["method"], n_parent, seed) for seed in range(draws))
    return [facts | row for rows in every for row in rows]


def report(pairs: dict[tuple[str, str], tuple[People, People]], n_parent: int, draws: int) -> None:
    jobs = (
        delayed(centre_rows)(*pair, {"method": method, "centre": centre}, n_parent, draws)
        for (method, centre), pair in pairs.items()
    )
    table = pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows])
    means = 100 * table.groupby(["method", "centre", "norms"], sort=False).mean().astype(float)
    print(means.unstack().dropna(axis=1, how="all").round(1).to_string())


def eeg_centres(data: Path) -> dict[tuple[str, str], People]:
    centres = {}
    for centre in (*RECORDED, "open eyes"):
        task = "eyesopen" if centre == "open eyes" else "eyesclosed"
        paths = sorted(data.glob(f"real-eeg/sub-*/eeg/*{task}_eeg.edf"))
        people = Parallel(-1)(delayed(measured_person)(path, centre) for path in paths)
        for method in ("paper", "scan"):
            parts = zip(*(one[method] for one in people), strict=True)
            centres[method, centre] = People(*map(np.array, parts))
    return centres


def eeg_pairs(centres: dict[tuple[str, str], People]) -> dict:
    centres = centres | {
        ("paper", name): worked_out(centres["paper", "same"], name) for name in WORKED_OUT[1:5]
    }
    centres |= {
        ("log ratios", name): one for (kind, name), one in centres.items() if kind == "paper"
    }
    ordered = sorted(centres, key=lambda key: key[0])
    return {key: (centres[key[0], "same"], centres[key]) for key in ordered}


def real_person(path: Path) -> dict[str, np.ndarray]:
    prepared = prepared_with(electrodes_of(path, NAMES))
    shares = shares_of(prepared)[0]
    return {"paper": shares, "log ratios": shares, "scan": scanned(prepared)[0].scores.T}


def real_pair(there: Maps, here: Maps) -> dict[str, float]:
    """One centre against another's norms: as they come, and adapted to 200 draws of controls."""
    norms = there.fitted()
    judged, limit = here.judged(norms), norms.calibration.peak_limit()
    draws = []
    for seed in range(200):
        is_local = np.random.default_rng([45, seed]).permutation(here.people) < N_LOCAL
        adapted = here.only(~is_local).judged(adapt(norms, here.only(is_local)).norms)
        draws.append([adapted["flagged"].mean(), (adapted["p_corrected"] < 0.05).mean()])
    regions, maps = 100 * np.transpose(draws)
    return {
        "n": len(judged),
        "regions": 100 * judged["flagged"].mean(),
        "above the limit": (judged["peak"] > limit).sum(),
        "claimed": (judged["peak"] > CENTRES_DIFFER * limit).sum(),
        "adapted regions": regions.mean(),
        "in one draw of ten": np.quantile(regions, 0.9),
        "adapted maps": maps.mean(),
    }


def real_centres(data: Path) -> None:
    paths = healthy_people(data)
    people = pd.DataFrame(Parallel(-1)(map(delayed(real_person), paths)), map(centre_of, paths))
    keys = [(one, *pair) for one in people for pair in permutations(people.index.unique(), 2)]
    jobs = (
        delayed(real_pair)(*(maps_of(np.stack(people[method][one]), method) for one in pair))
        for method, *pair in keys
    )
    index = pd.MultiIndex.from_tuples(keys, names=["method", "norms", "people"])
    print(pd.DataFrame(Parallel(-1)(jobs), index).round(1).to_string())


def main(data: Path, parts: list[str]) -> None:
    if "real" in parts:
        real_centres(data)
    if "meg" in parts:
        people = meg_people(data)
        methods = ("paper", "log ratios")
        pairs = {
            (one, name): (people, worked_out(people, name))
            for one in methods
            for name in WORKED_OUT
        }
        report(pairs, 22, 100)
    if "eeg" in parts:
        report(eeg_pairs(eeg_centres(data)), 19, 200)


if __name__ == "__main__":
    import validate_adaptation  # workers keep their caches only if these functions have a module

    if len(sys.argv) < 2:
        sys.exit(__doc__)
    validate_adaptation.main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["real", "meg", "eeg"])
