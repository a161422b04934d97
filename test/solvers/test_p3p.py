import numpy as np
from scipy.optimize import fsolve
from support.reference import ROOM, random_poses

from vlp_localizer.solvers.p3p import p3p
from vlp_localizer.solvers.triangle import choose_triple


def rays(positions, rotations, origins):
    points = (positions - origins[..., None, :]) @ rotations
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def test_the_truth_is_among_the_poses_and_all_of_them_fit():
    rotations, origins = random_poses(2000)
    positions = np.random.default_rng(1).uniform((0, 0, 2.5), (5, 5, 6), (2000, 3, 3))
    bearings = rays(positions, rotations, origins)
    turns, places = p3p(positions, bearings)
    assert np.nanmin(np.linalg.norm(places - origins[:, None], axis=2), axis=1).max() < 1e-5
    assert np.nanmax(np.abs(rays(positions[:, None], turns, places) - bearings[:, None])) < 1e-5


def test_a_perfectly_symmetric_view_has_all_four():
    angles = np.arange(3) * 2 * np.pi / 3
    positions = np.c_[np.cos(angles), np.sin(angles), np.full(3, 3.0)]
    bearings = rays(positions, np.eye(3), np.zeros(3))
    lengths = np.linalg.norm(p3p(positions[None], bearings[None])[1][0, :, None] - positions, axis=2)
    cosine, slant = bearings[0] @ bearings[1], np.sqrt(10)
    (short,) = fsolve(lambda d: d**2 + slant**2 - 2 * d * slant * cosine - 3, 1.0)
    np.testing.assert_allclose(np.sort(lengths.min(1)), [short, short, short, slant], atol=1e-7)


def test_degenerate_input_gives_nan():
    positions = np.array([ROOM[:3], ROOM[:1] * 3], float)
    bearings = np.array([np.full((3, 3), np.nan), np.eye(3)])
    assert np.isnan(p3p(positions, bearings)[1]).all()


def test_the_triple_skips_a_stronger_led_in_line_with_the_first_two():
    corners, is_triangle = choose_triple(
        np.array([ROOM] * 2, float), np.array([[4.0, 2, 3, 1, 5], [4, 0, 3, 0, 5]])
    )
    assert corners[0].tolist() == [4, 0, 1]
    assert is_triangle.tolist() == [True, False]
