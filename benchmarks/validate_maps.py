"""How often the scan and the paper's map find a planted focus in simulated people.

Everyone differs as real people do, has a heartbeat, blinks and mains, and goes through filtering,
coregistration and cleaning.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import claim, percent, publish
from planting import (
    ATLAS,
    SolvedHead,
    band_shares,
    prepared_from,
    scanned,
    simulated_raw,
    solved,
)
from validate_eeg import near_and_found, values_of

from megabnapp.analyses.focus.cohort import BANDS as SLOW_BANDS
from megabnapp.analyses.focus.focus_files import PersonMap
from megabnapp.anatomy.geometry import unit
from megabnapp.inverse.search_grid import grid
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.signals.bands import BANDS
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.people import FOCUS_BANDS, SFREQ
from megabnapp.simulation.physiology import Traits
from megabnapp.stats import norms, source_norms

FIRST_SEED = 1000
METHODS = ("scan", "mean-flip")
N_HEADS = 2
N_DRAWS = 40
# Moment in nAm, and any added error of coregistration in mm; and how many people have each
KINDS = {(0, 0): 60, (15, 0): 20, (30, 0): 60, (60, 0): 20, (30, 10): 20}


@dataclass(frozen=True)
class Measured:
    """One person. `distances` are from the focus's centre, to each source and to each region."""

    kind: tuple[int, int]
    traits: Traits
    scan: PersonMap
    shares: dict[str, np.ndarray]
    distances: tuple[np.ndarray, np.ndarray]


@cache
def head_of(number: int) -> SolvedHead:
    return solved(make_head(sensor_array("ctf275", SFREQ), np.random.default_rng([1, number])))


def measure(seed: int, kind: tuple[int, int]) -> Measured:
    rng = np.random.default_rng([2, seed])
    head = head_of(seed % N_HEADS)
    traits = Traits.draw(rng)
    centre = rng.choice(head.places("lateral"))
    moment, error_mm = kind
    focus = Focus(head.patch(centre, 8), FOCUS_BANDS[seed % 3], moment, coherent=False)
    raw = simulated_raw(head, focus if moment else None, 80, rng, traits)
    prepared = prepared_from(raw, head.anatomy, trans=head.marked_trans(rng))
    prepared = shifted(prepared, error_mm * unit(rng.normal(size=3)))
    scan = scanned(prepared)[0]
    shares = {"mean-flip": band_shares(prepared)}
    to_vertices = np.linalg.norm(head.mni_mm - head.mni_mm[centre], axis=1)
    to_regions = pd.Series(to_vertices).groupby(ATLAS.template_labels()).min().drop(-1)
    return Measured(
        kind, traits, scan, shares, (to_vertices[grid().vertices], to_regions.to_numpy())
    )


def shifted(prepared: CleanedRecording, shift_mm: np.ndarray) -> CleanedRecording:
    moved = prepared.placement.fit.head_to_mri_mm.copy()
    moved[:3, 3] += shift_mm
    fit = replace(prepared.placement.fit, head_to_mri_mm=moved)
    return replace(prepared, placement=replace(prepared.placement, fit=fit))


def judge(people: list[Measured], control: np.ndarray) -> list[dict]:
    """Each method's peak and whole-map p for everyone who is not among the controls."""
    scores = values_of([one.scan.scores.T for one in people], grid().names, SLOW_BANDS)
    allowed = np.array([one.scan.allowed for one in people])
    nothing = pd.DataFrame(index=scores.people)
    fitted = source_norms.fit_source_norms(scores.rows(control), nothing, allowed[control])[0]
    maps = {"scan": (np.where(allowed, norms.z_scores(scores, fitted).max(axis=2), 0), fitted)}
    for signal in people[0].shares:
        shares = values_of([one.shares[signal] for one in people], ATLAS.regions, tuple(BANDS))
        fitted = norms.fit(shares.rows(control)).norms
        maps[signal] = norms.abnormality(norms.z_scores(shares, fitted)), fitted
    rows = []
    for method, (values, fitted) in maps.items():
        for index in np.flatnonzero(~control):
            one, own = people[index], values[index]
            near = one.distances[method != "scan"][own.argmax()] <= 20
            significant = fitted.calibration.p_corrected(own.max()) < 0.05
            rows.append(
                {
                    "method": method,
                    "controls": control.sum(),
                    "kind": one.kind,
                    "drowsy": one.traits.drowsiness > 0,
                    "near": near,
                    "significant": significant,
                    "both": near and significant,
                }
            )
    return rows


def simulated(data: Path) -> None:
    kinds = [kind for kind, n in KINDS.items() for _ in range(n)]
    people = Parallel(-1)(delayed(measure)(FIRST_SEED + n, kind) for n, kind in enumerate(kinds))
    healthy = np.flatnonzero([not one.kind[0] for one in people])
    rng = np.random.default_rng(0)
    rows = []
    for n in (20, 40) * N_DRAWS:
        rows += judge(people, np.isin(range(len(people)), rng.choice(healthy, n, replace=False)))
    table = pd.DataFrame(rows)
    table["focus"] = [f"{nam} nAm" + f", head {mm} mm off" * bool(mm) for nam, mm in table["kind"]]
    ill = table.query("focus != '0 nAm'")
    publish("maps", near_and_found(ill, {"controls": "Controls", "focus": "Focus"}))
    scan, paper = (table.query(f"controls == 20 and method == '{one}'") for one in METHODS)
    found = [percent(own.query("focus == '30 nAm'")["both"]) for own in (scan, paper)]
    claim("With 20 controls, MEG foci are found", "Scan {}, paper's map {}".format(*found))
    scan, paper = (own.query("focus == '0 nAm'") for own in (scan, paper))
    claim(
        "With 20 controls, healthy MEG is not flagged",
        f"Scan {percent(scan['significant'])}, and {percent(scan.query('drowsy')['significant'])} "
        f"of the drowsy; paper's map {percent(paper['significant'])}",
    )


PARTS = (simulated,)
