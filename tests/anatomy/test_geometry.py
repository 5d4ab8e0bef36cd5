"""Meshes and searches on them, against SciPy and closed forms."""

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.anatomy import template
from megabnapp.anatomy.cortex import nearest
from megabnapp.anatomy.geometry import Volume, icosphere, unit
from megabnapp.anatomy.ribbon import Ribbon


def test_the_nearest_candidate_is_found_however_far_it_is(rng):
    candidates = unit(rng.normal(size=(500, 3)) + np.array([2, 0, 0]))  # crowded on one side
    points = unit(rng.normal(size=(900, 3)))
    assert np.array_equal(nearest(candidates, points), cdist(points, candidates).argmin(axis=1))


def test_a_grid_has_the_columns_of_the_cortex_that_lies_in_it():
    ribbon = Ribbon(template.cortex())
    for start, has_any in ((-500, False), (0, True), (500, False)):
        affine = np.eye(4)
        affine[:3, 3] = start
        columns, first = ribbon.voxel_columns(Volume(np.zeros((40, 40, 40)), affine))
        assert columns.any() == has_any
        offsets = start + first + np.argwhere(columns) - ribbon.white_mm[columns[columns > 0] - 1]
        assert (np.linalg.norm(offsets, axis=1) < 7).all()


def test_a_spheres_vertices_point_outwards_and_share_its_area():
    ball = icosphere(4)
    np.testing.assert_allclose(unit(ball.vertex_vectors()), ball.vertices, atol=0.01)
    np.testing.assert_allclose(ball.vertex_areas().sum(), 4 * np.pi, rtol=0.002)
