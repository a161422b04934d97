import numpy as np
from scipy.spatial.transform import Rotation
from support.reference import PIXEL_SIGMA, SCATTERED, Bench, leds_at, mid_room

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.solvers.bound import cramer_rao


def test_the_bound_equals_one_from_numerical_derivatives_with_the_map_as_unknowns():
    diode = Photodiode((0.1, 0.05, 0.0), (0.1, 0.0, 1.0), fov_deg=85, response_order=1.5, rss_sigma=0.005)
    mount, (rotations, positions) = Pose.from_rpy((0.3, 0.1, 0.4), (0.1, 0.1, 1.0)), mid_room(1, 1.0, 15)

    def in_sigmas(x):
        poses = Rotation.from_rotvec(x[3:6]).as_matrix() @ rotations, positions + x[:3]
        bench = Bench(poses, leds_at(SCATTERED + x[7:].reshape(6, 3)), diode, mount)
        return np.r_[bench.pixels.ravel() / PIXEL_SIGMA, (np.log(bench.rss[0]) + x[6]) / 0.005, x[7:] / 0.01]

    jacobian = np.array([(in_sigmas(step) - in_sigmas(-step)) / 2e-6 for step in 1e-6 * np.eye(25)]).T
    bench = Bench((rotations, positions), leds_at(SCATTERED), diode, mount, map_sigma=0.01)
    expected = np.linalg.inv(jacobian.T @ jacobian)[:6, :6]
    bound = cramer_rao(bench.observation, bench.receiver, Options(), rotations, positions)
    np.testing.assert_allclose(bound[0], expected, rtol=1e-4, atol=1e-10)
    np.testing.assert_allclose(bench.solve().covariances[0], expected, rtol=1e-4, atol=1e-10)


def test_what_is_not_determined_has_a_huge_variance():
    bench = Bench(mid_room(3), leds_at(SCATTERED[:2]))
    free, level = (
        cramer_rao(bench.observation, bench.receiver, Options(level=level), *bench.poses)
        for level in (False, True)
    )
    assert (np.trace(free, axis1=1, axis2=2) > 1e4).all()
    assert (np.trace(level, axis1=1, axis2=2) < 1e-3).all()
