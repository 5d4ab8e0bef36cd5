"""How often the scan, with no controls, finds foci planted in the real Neuromag recording.

Each is analysed on the anatomy that it was planted in, with landmarks 2 mm off per axis, and on the
template, which is fitted to the head shape.
"""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
from joblib import delayed
from pages import claim, percent, publish, summary
from planting import prepared_from, real_recording, scanned, table_of, with_added

from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.people import FOCUS_BANDS

SCALP = "freesurfer/sample/bem/sample-head.fif"
TRIAL = {"nam": 30, "radius": 8, "coherent": False, "place": "lateral", "foci": 1, "n": 20}
KINDS = {
    "30 nAm": TRIAL | {"n": 40},
    "15 nAm": TRIAL | {"nam": 15, "n": 40},
    "20 mm radius": TRIAL | {"radius": 20},
    "coherent": TRIAL | {"coherent": True},
    "deep": TRIAL | {"place": "deep"},
    "medial": TRIAL | {"place": "medial"},
    "pairs": TRIAL | {"foci": 2},
}
recording = cache(real_recording)


@cache
def own_anatomy(data: Path) -> FreeSurfer:
    """The cortex that the foci are planted in, with the person's real scalp."""
    anatomy = recording(data)[1].anatomy
    (anatomy.folder / "bem").mkdir()
    shutil.copy(data / SCALP, anatomy.folder / "bem")
    return anatomy


def trial(data: Path, name: str, seed: int, anatomy: str) -> dict:
    """Whether the first peak is near the focus; or for a pair, each of the first two near one."""
    kind = KINDS[name]
    rng = np.random.default_rng([6, list(KINDS).index(name), seed])
    raw, head = recording(data)
    centres = rng.choice(head.places(kind["place"]), kind["foci"])
    while len(centres) > 1 and np.linalg.norm(np.diff(head.mni_mm[centres], axis=0)) < 50:
        centres = rng.choice(head.places(kind["place"]), kind["foci"])
    added = 0
    for centre in centres:
        patch = head.patch(centre, kind["radius"])
        focus = Focus(patch, FOCUS_BANDS[seed % 3], kind["nam"], kind["coherent"])
        added += focus.readings(head, raw.n_times, rng)
    mixed = with_added(raw, added)
    if anatomy == "own":
        prepared = prepared_from(mixed, own_anatomy(data), trans=head.marked_trans(rng, 2))
    else:
        prepared = prepared_from(mixed)
    foci = scanned(prepared)[1]
    peaks = foci[["mni_x", "mni_y", "mni_z"]].to_numpy()[: len(centres)]
    distance = np.linalg.norm(peaks[:, None] - head.mni_mm[centres], axis=2).min(axis=0).max()
    return {
        "kind": name,
        "near": distance <= 20,
        "and stands out": distance <= 20 and foci["stands_out"][: len(centres)].all(),
    }


def real_meg(data: Path) -> None:
    trials = [(name, seed) for name, kind in KINDS.items() for seed in range(kind["n"])]
    own, template = (
        table_of(delayed(trial)(data, *one, anatomy) for one in trials)
        for anatomy in ("own", "template")
    )
    columns = {
        "Places": ("near", "size"),
        "Near": ("near", percent),
        "Near, and stands out": ("and stands out", percent),
        "Near, on the template": ("template", percent),
    }
    rows = summary(own.assign(template=template["near"]), {"kind": "Patch"}, columns)
    publish("scan", rows)
    _, near, both, _ = rows.loc["30 nAm"]
    claim("The scan finds a focus in real MEG", f"{near} within 20 mm; {both} stand out too")


PARTS = (real_meg,)
