"""How often, and how far from the truth, the map peaks in simulated people. Prints the tables.

Everyone has a heartbeat, blinks and mains, and goes through reading, coregistration and cleaning.
Foci are placed at random, on the crowns of gyri as well as in sulci.
"""

import tempfile
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from megabnapp import cli
from megabnapp.analyses.abnormality import ANALYSIS
from megabnapp.anatomy.geometry import unit
from megabnapp.batch import find_people
from megabnapp.dataset.atlas_names import DEFAULT_ATLAS
from megabnapp.dataset.atlases import bundled
from megabnapp.dataset.inputs import find_inputs
from megabnapp.dataset.locations import find_anatomy
from megabnapp.features.bands import BANDS
from megabnapp.person.brain import Brain
from megabnapp.person.preparation import prepare
from megabnapp.simulation import bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import Head, make_head, sensor_array
from megabnapp.simulation.people import SFREQ, choose_source, simulate_person
from megabnapp.stats import norms

N_HEALTHY, PER_CELL, N_HEADS, PATCH_MM = 60, 8, 3, 10
DEPTHS_MM, MOMENTS_NAM = ((5, 15), (15, 25), (25, 40)), (15, 30, 60)
SIGNALS, LENGTHS, SHIFTS_MM, CONTROLS = ("mean-flip", "power"), (70, 20), (0, 5, 10), (40, 20, 10)
ATLAS = bundled(DEFAULT_ATLAS)


@cache
def head_of(number: int) -> Head:
    return make_head(sensor_array("ctf275", SFREQ), np.random.default_rng([1, number]))


def measure(
    number: int, cell: tuple[tuple[int, int], int] | None
) -> tuple[dict, np.ndarray | None]:
    """Shares by (signal, epoch length, shift), and each region's distance from the focus."""
    rng, head, shares = np.random.default_rng([2, number]), head_of(number % N_HEADS), {}
    focus = None
    if cell:
        centre = choose_source(head, cell[0], rng)
        focus = Focus(head.patch(centre, PATCH_MM), ("delta", "theta")[number % 2], cell[1])
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "bids"
        bids.describe(root)
        simulate_person(root, "sub-01", head, focus, 80, rng)
        (person,), _ = find_people(cli.parse([str(root), f"{scratch}/out", "participant"]))
        brain = Brain(person, find_anatomy(person.settings, person.label).open())
        inputs = find_inputs(person.settings, person.chosen[0], person.files, person.images)
        prepared = prepare(inputs, brain, [ANALYSIS.need(person.settings)])
        direction = unit(rng.normal(size=3))
        for shift in SHIFTS_MM if cell else SHIFTS_MM[:1]:
            moved = prepared.placement.fit.head_to_mri_mm.copy()
            moved[:3, 3] += shift * direction
            fit = replace(prepared.placement.fit, head_to_mri_mm=moved)
            shifted = replace(prepared, placement=replace(prepared.placement, fit=fit))
            for length, signal in product(LENGTHS[:1] if shift else LENGTHS, SIGNALS):
                settings = replace(person.settings, region_signal=signal, epoch_length=length)
                brain.person = replace(person, settings=settings)
                table = ANALYSIS.measure(shifted, DEFAULT_ATLAS).tables["bandpower"]
                shares[signal, length, shift] = table[list(BANDS)].to_numpy()
    if focus is None:
        return shares, None
    labels, places = ATLAS.template_labels(), head.sources.positions_mm
    distances = (
        pd.Series(np.linalg.norm(places - places[centre], axis=1)).groupby(labels).min().drop(-1)
    )
    distances[distances.index.isin(labels[focus.sources])] = 0
    return shares, distances.to_numpy()


def values_of(people: list[dict], key: tuple) -> norms.Values:
    return norms.Values(
        np.arange(len(people)),
        np.ones(len(people), int),
        ATLAS.regions,
        tuple(BANDS),
        np.array([shares[key] for shares in people]),
    )


def summary(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    figures = {
        "on focus (%)": ("distance", lambda d: 100 * (d == 0).mean()),
        "within 20 mm (%)": ("distance", lambda d: 100 * (d <= 20).mean()),
        "median mm": ("distance", "median"),
        "detected (%)": ("detected", lambda d: 100 * d.mean()),
    }
    return rows.groupby([*by, "signal"]).agg(**figures).unstack().round().astype(int)


def main() -> None:
    cells = [None] * N_HEALTHY + [
        cell for cell in product(DEPTHS_MM, MOMENTS_NAM) for _ in range(PER_CELL)
    ]
    order = sorted(range(len(cells)), key=lambda number: number % N_HEADS)
    batches = Parallel(-1)(
        delayed(measure_many)([(n, cells[n]) for n in part])
        for part in np.array_split(order, 2 * N_HEADS)
    )
    done = dict(zip(order, (result for batch in batches for result in batch), strict=True))
    healthy, patients = (
        [done[n][0] for n in range(N_HEALTHY)],
        [done[n] for n in range(N_HEALTHY, len(cells))],
    )
    rng, found, alarms = np.random.default_rng(0), [], []
    for signal, length, n_controls, _ in product(SIGNALS, LENGTHS, CONTROLS, range(30)):
        pool, chosen = (
            values_of(healthy, (signal, length, 0)),
            rng.permutation(N_HEALTHY) < n_controls,
        )
        fitted, own = (
            norms.fit(pool.rows(chosen)).norms,
            {"signal": signal, "length": length, "controls": n_controls},
        )
        others = norms.abnormality(norms.z_scores(pool.rows(~chosen), fitted))
        flagged = {
            "regions (%)": fitted.calibration.p(others),
            "people (%)": fitted.calibration.p_corrected(others.max(axis=1)),
        }
        alarms.append(own | {name: 100 * (p < 0.05).mean() for name, p in flagged.items()})
        for shift in SHIFTS_MM if length == LENGTHS[0] else SHIFTS_MM[:1]:
            maps = norms.abnormality(
                norms.z_scores(
                    values_of([shares for shares, _ in patients], (signal, length, shift)), fitted
                )
            )
            for scores, (_, distances), (depth, moment) in zip(
                maps, patients, cells[N_HEALTHY:], strict=True
            ):
                detected = fitted.calibration.p_corrected(scores.max()) < 0.05
                found.append(
                    own
                    | {
                        "shift": shift,
                        "depth": depth,
                        "moment": moment,
                        "distance": distances[scores.argmax()],
                        "detected": detected,
                    }
                )
    rows = pd.DataFrame(found)
    print(
        summary(
            rows.query("controls == 40 and length == 70 and shift == 0"), ["depth", "moment"]
        ).to_string(),
        end="\n\n",
    )
    varied = rows.query("moment >= 30 and (controls == 40 or (length == 70 and shift == 0))")
    print(summary(varied, ["controls", "length", "shift"]).to_string(), end="\n\n")
    print(
        pd.DataFrame(alarms)
        .groupby(["controls", "length", "signal"])
        .mean()
        .unstack()
        .round(1)
        .to_string()
    )


def measure_many(jobs: list) -> list:
    return [measure(int(number), cell) for number, cell in jobs]


if __name__ == "__main__":
    import validate_maps  # workers keep their caches only if these functions have a module

    validate_maps.main()
