"""A closed form gives one answer, whether it runs on floats or on arrays."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vlp_localizer.solvers.alignment import align
from vlp_localizer.solvers.formulas import evaluate
from vlp_localizer.solvers.p3p import ray_lengths
from vlp_localizer.solvers.triangle import choose_triple

RNG = np.random.default_rng(3)
CORNERS = RNG.uniform((0, 0, 2.5), (5, 5, 4), (300, 3, 3))
TURNS = Rotation.from_rotvec(RNG.normal(0, 0.4, (300, 3))).as_matrix()
POINTS = (CORNERS - RNG.uniform((0, 0, 0), (5, 5, 1), (300, 1, 3))) @ TURNS + RNG.normal(0, 0.05, (300, 3, 3))
RAYS = POINTS / np.linalg.norm(POINTS, axis=2, keepdims=True)


def test_p3p_alone_equals_p3p_in_a_batch():
    alone = np.concatenate([evaluate(ray_lengths, CORNERS[i : i + 1], RAYS[i : i + 1]) for i in range(300)])
    assert np.isfinite(alone).any(axis=(1, 2)).mean() > 0.95
    np.testing.assert_allclose(alone, evaluate(ray_lengths, CORNERS, RAYS), rtol=1e-6)


@pytest.mark.parametrize("count", [1, 300])
def test_alignment_is_scipys_kabsch(count):
    rotations, origins = align(CORNERS[:count], POINTS[:count])
    for corners, points, rotation, origin in zip(CORNERS, POINTS, rotations, origins):
        expected = Rotation.align_vectors(corners - corners.mean(0), points - points.mean(0))[0]
        np.testing.assert_allclose(rotation, expected.as_matrix(), atol=1e-9)
        np.testing.assert_allclose(origin, corners.mean(0) - expected.apply(points.mean(0)), atol=1e-8)


@pytest.mark.parametrize("count", [3, 300])
def test_an_epoch_without_a_value_is_nan_and_spares_the_others(count):
    values = np.full((count, 1), 4.0)
    values[:2, 0] = -1.0, 0.0
    found = evaluate(lambda maths, x: (x[0] / maths.sqrt(x[0]),), values)
    assert np.isnan(found[:2]).all() and (found[2:] == 2.0).all()


@pytest.mark.parametrize("width", [1, 2, 3, 5, 16])
def test_the_triple_of_a_lone_epoch_is_that_of_the_batch(width):
    rng = np.random.default_rng(width)
    positions = rng.integers(0, 4, (300, width, 3)) * (1.0, 1.0, 0.0)  # A coarse grid has rows and ties.
    strengths = rng.integers(0, 4, (300, width)) * 1.0
    corners, is_triangle = choose_triple(positions, strengths)
    for index in range(300):
        alone = choose_triple(positions[[index]], strengths[[index]])
        assert alone[1].tolist() == [is_triangle[index]]
        own = alone[0][0] == corners[index] - index * width
        assert own.all() if is_triangle[index] else own[:2].all()
    assert is_triangle.any() == (width >= 3)
