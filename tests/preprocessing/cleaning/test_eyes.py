"""The eyes' fields on electrodes: the model's, or the person's own blinks, but never a focus's."""

import numpy as np
import pytest
from support import SFREQ

from megabnapp.forward.bem import unbounded_potentials
from megabnapp.forward.spheres import free_field
from megabnapp.preprocessing.cleaning.heart_and_eyes import eye_fields
from megabnapp.simulation.activity import noise, peak, pulses
from megabnapp.simulation.artefacts import BLINK_SHAPE, EYES_M, current_field

pytestmark = pytest.mark.xdist_group("eeg")


@pytest.fixture
def model(scalp):
    places = np.array([channel["loc"][:3] for channel in scalp.info["chs"]])
    both = free_field(lambda at, moments: unbounded_potentials(places, at, moments), EYES_M).sum(0)
    return both - both.mean(axis=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_blinks_unlike_the_model_give_their_own_field(scalp, microvolts, model, sign, rng):
    field = 1e6 * current_field(scalp.info, EYES_M + 0.008, [0.1, 0.6, 1], 200)
    course = sign * pulses(BLINK_SHAPE, microvolts.shape[1], SFREQ, 2, 0.5, rng)
    usual, own = (
        eye_fields(model, microvolts + size * np.outer(field, course), SFREQ)[:, 0]
        for size in (0, 1)
    )
    left = [1 - (one @ field) ** 2 / (field @ field) for one in (usual, own)]
    assert left[1] < 0.005 < 0.02 < left[0]


def test_slow_waves_with_the_field_of_a_blink_are_not_taken_for_blinks(microvolts, model, rng):
    usual = eye_fields(model, microvolts, SFREQ)
    field = usual[:, 0] + 0.4 * usual[:, 1]
    waves = 150 * np.outer(field, noise(peak(2.5, 0.6), 1, microvolts.shape[1], SFREQ, rng))
    np.testing.assert_array_equal(eye_fields(model, microvolts + waves, SFREQ), usual)
