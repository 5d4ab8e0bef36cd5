"""The simulated studies behind the regression tables, beside the `cohort` fixture.

The patient of each has slowing, spikes and a seizure from one left place, which is resected.
"""

import numpy as np
from marked import patch_at, rhythm, spikes, write_marks
from support import SFREQ, Study, write_resection

from megabnapp.simulation.activity import noise, peak
from megabnapp.simulation.physiology import Traits, resting

PLANTED_MNI = [-52, -20, 35]
SECONDS, SEIZURE_AT = 80, 60
SPIKE_TIMES = np.arange(3, 50, 4)
N_CONTROLS = 6
RESTING = ["--analyses", "abnormality", "focus"]
EVENTS = ["spikes", "seizures"]
SHORT = ["--anatomy", "template", "--epoch-length", 20, "--no-reports"]


def add_marked(study, head, stem, spike_height, rng):
    n_times = SECONDS * SFREQ
    field = spike_height * patch_at(head, PLANTED_MNI)[0]
    readings = (
        resting(head, n_times, rng)
        + 0.25 * np.outer(field, noise(peak(2.5, 0.63), 1, n_times, SFREQ, rng))
        + spikes(field, SPIKE_TIMES, n_times)
        + rhythm(field, SEIZURE_AT, n_times)
    )
    marks = [(time, 0, "spike") for time in SPIKE_TIMES]
    write_marks(study.add(head, readings, stem), [*marks, (SEIZURE_AT - 1, 20, "seizure")])


def eeg_study(root, scalp):
    """The patient has two recordings, and is scored against controls."""
    study, rng = Study(root), np.random.default_rng(0)
    controls = [f"sub-control{number}" for number in range(N_CONTROLS)]
    for control in controls:
        study.add(scalp, resting(scalp, 44 * SFREQ, rng, Traits.draw(rng)), f"{control}_task-rest")
    for run in (1, 2):
        add_marked(study, scalp, f"sub-eeg_task-rest_run-{run}", 80e-6, rng)
    write_resection(study, "sub-eeg")
    rows = ["participant_id\tgroup", *(f"{one}\tcontrol" for one in controls), "sub-eeg\tpatient"]
    (study.bids / "participants.tsv").write_text("\n".join(rows) + "\n")
    for person in [*controls, "sub-eeg"]:  # one by one, as several would start a worker process
        more = ["hubs", *EVENTS] if person == "sub-eeg" else []
        flags = ["--participant-label", person, "--max-frequency", 30]
        assert study.run("participant", *flags, *SHORT, *RESTING, *more) == 0
    assert study.run("group", *RESTING, *EVENTS, "--participant-label", "sub-eeg") == 0
    return study


def meg_study(root, head):
    """The patient has one recording, and there are no controls."""
    study = Study(root)
    add_marked(study, head, "sub-meg_task-rest", 1.5e-12, np.random.default_rng(0))
    write_resection(study, "sub-meg")
    assert study.run("participant", *SHORT, *RESTING, *EVENTS) == 0
    return study
