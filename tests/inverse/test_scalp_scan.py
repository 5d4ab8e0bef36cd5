"""The scan on electrodes, on exact covariances: one electrode raises nothing, and sides count."""

import numpy as np
import pytest
from scipy.linalg import null_space

from megabnapp.channel_names import TEN_TWENTY, standard_places
from megabnapp.forward.bem import unbounded_potentials
from megabnapp.forward.spheres import free_field
from megabnapp.inverse.scalp_scan import Montage, _without_each
from megabnapp.inverse.search_grid import grid

NAMES = TEN_TWENTY.split()
PLACES = np.array([standard_places()[name] for name in NAMES])
MIRROR = np.linalg.norm(PLACES[:, None] * [-1, 1, 1] - PLACES, axis=2).argmin(axis=1)
EVEN = (PLACES + PLACES[MIRROR] * [-1, 1, 1]) / 2
SOURCES = 0.7 * np.unique(np.round(grid().mni_mm[::10] / 10) * 10, axis=0)
SOURCES = np.unique(np.vstack([SOURCES, SOURCES * [-1, 1, 1]]), axis=0)
FIELDS = free_field(lambda at, moments: unbounded_potentials(EVEN, at, moments), SOURCES)
FIELDS /= np.linalg.norm(FIELDS, axis=(1, 2), keepdims=True)
REST = np.einsum("skd,sjd->kj", FIELDS, FIELDS) / len(FIELDS)


def scores(*added, bad=(), spare_one=True):
    good = np.flatnonzero(~np.isin(NAMES, bad))
    whitener = null_space(np.ones((1, len(good)))).T @ np.eye(19)[good]
    slow = REST + sum(np.outer(field, field) for field in added)
    montage = Montage(good, EVEN, whitener, whitener @ FIELDS, 10**4)
    slow, faster = (whitener @ one @ whitener.T for one in (slow, REST))
    return montage.score(slow, [faster])[int(spare_one)]


def test_leaving_an_electrode_out_equals_deleting_its_row(rng):
    fields, root = rng.normal(size=(4, 6)), rng.normal(size=(6, 9))
    covariance = root @ root.T
    for electrode, ours in enumerate(_without_each(fields.T, covariance, np.eye(6))):
        kept = np.arange(6) != electrode
        inverse = np.linalg.inv(covariance[np.ix_(kept, kept)])
        np.testing.assert_allclose(ours, ((fields[:, kept] @ inverse) * fields[:, kept]).sum(1))


@pytest.mark.parametrize("name", ["T8", "Fp1", "Cz"])
def test_one_electrode_raises_no_score(name):
    own = 0.5 * (np.array(NAMES) == name)
    assert scores(own).max() < 0.15


@pytest.mark.parametrize("names", [("T8", "P8"), ("Fp1", "F7", "F3"), ("F4", "C4", "T8", "P4")])
def test_neighbours_that_each_have_noise_of_their_own_are_no_focus(names):
    """The same electrodes with one signal between them are."""
    own = [0.5 * (np.array(NAMES) == name) for name in names]
    assert scores(*own).max() < 0.3 < 0.6 < scores(np.sum(own, axis=0)).max()


def test_a_focus_is_found_and_one_on_each_side_scores_less():
    source = np.linalg.norm(SOURCES - [-35, -14, 21], axis=1).argmin()
    field = FIELDS[source] @ [1, 0, 0.5]
    one, both = scores(field), scores(field, field[MIRROR])
    assert np.linalg.norm(SOURCES[one.argmax()] - SOURCES[source]) < 15
    assert 0.2 < both[source] < 0.7 * one[source]


def test_a_bad_electrode_on_one_side_is_no_asymmetry():
    assert np.abs(scores(bad=["T7", "F4"])).max() < 1e-3


def test_the_slopes_of_a_rejected_peak_are_not_allowed():
    peak, other = (
        int(np.linalg.norm(grid().mni_mm - [x, -20, 20], axis=1).argmin()) for x in (-60, 60)
    )
    bumps = [np.exp(-((grid().distances_mm(one) / 35) ** 2)) for one in (peak, other)]
    allowed = grid().away_from(5 * bumps[0] + bumps[1], [peak])
    assert not allowed[grid().distances_mm(peak) < 35].any()
    assert allowed[other]
