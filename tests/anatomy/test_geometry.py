"""Meshes and searches on them, against SciPy and closed forms."""

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.anatomy.cortex import nearest
from megabnapp.anatomy.geometry import icosphere, unit


def test_the_nearest_candidate_is_found_however_far_it_is(rng):
    candidates = unit(rng.normal(size=(500, 3)) + np.array([2, 0, 0]))  # crowded on one side
    points = unit(rng.normal(size=(900, 3)))
    assert np.array_equal(nearest(candidates, points), cdist(points, candidates).argmin(axis=1))


def test_a_spheres_vertices_point_outwards_and_share_its_area():
    ball = icosphere(4)
    np.testing.assert_allclose(unit(ball.vertex_vectors()), ball.vertices, atol=0.01)
    np.testing.assert_allclose(ball.vertex_areas().sum(), 4 * np.pi, rtol=0.002)
