import numpy as np
import pytest

from vlp_localizer.model.rotations import yaw
from vlp_localizer.simulation.odometry import Wheels, drift
from vlp_localizer.simulation.route import RATE_HZ, Carry, Route, Wait, follow

STRAIGHT = follow(Route(((0, 0), (10, 0)), speed=1.0, acceleration=1.0)).truth


def odometry(truth, **wheels):
    return drift(truth, Wheels(**wheels), np.zeros(len(truth), bool), np.random.default_rng(0))


def test_ten_metres_take_ten_seconds_and_one_to_start_and_stop():
    assert STRAIGHT.stamps[-1] / 1e9 == pytest.approx(11.0, abs=0.05)
    assert STRAIGHT.positions[[0, -1], 0] == pytest.approx([0, 10], abs=0.002)


@pytest.mark.parametrize("radius", [0.0, 0.4])
def test_the_robot_keeps_its_limits_and_never_slides(radius):
    truth = follow(Route(((0, 0), (3, 0), (3, 3), (3, 1), (0, 0)), speed=0.8, turn_radius=radius)).truth
    velocity = (np.diff(truth.positions, axis=0)[:, None] @ truth.rotations[:-1])[:, 0] * RATE_HZ
    assert velocity[:, 0].max() == pytest.approx(0.8, abs=0.005)
    assert np.abs(velocity[:, 1]).max() < 0.03
    assert np.degrees(np.abs(np.diff(np.unwrap(yaw(truth.rotations)))).max()) * RATE_HZ < 60.1
    assert truth.positions[-1] == pytest.approx([0, 0, 0], abs=0.005)


def test_waiting_and_being_carried():
    motion = follow(Route(((1, 1), Wait(2.0), Carry((4, 1), 3.0, turn_deg=90), Wait(1.0)), height=0.2))
    assert motion.carries == ((2.0, 5.0),)
    assert motion.truth.at(2 * 10**9).position == pytest.approx([1, 1, 0.2])
    assert motion.truth.at(5 * 10**9).position == pytest.approx([4, 1, 0.2])
    assert motion.truth.pose(-1).yaw == pytest.approx(np.pi / 2)


def test_perfect_odometry_is_the_truth_in_another_frame():
    truth = follow(Route(((1, 1), (1, 3), (4, 3)), wobble_deg=2)).truth
    wheels = odometry(truth, start=(5, -2), start_yaw_deg=30)
    end = truth.pose(0) @ wheels.pose(0).inverse() @ wheels.pose(-1)
    assert wheels.positions[0] == pytest.approx([5, -2, 0])
    assert end.position == pytest.approx(truth.positions[-1], abs=0.005)
    assert wheels.rotations[:, 2] == pytest.approx(truth.rotations[:, 2])
    assert np.degrees(np.abs(truth.rotations[:, 2, 0]).max()) == pytest.approx(2, abs=0.05)
    assert (odometry(truth, tilt=False).rotations[:, 2, 2] == 1).all()


def test_scale_error_and_heading_drift_bend_a_line_into_a_longer_arc():
    end = odometry(STRAIGHT, scale_error=0.02, drift_deg_per_m=9).pose(-1)
    radius = 10.2 / (np.pi / 2)
    assert end.position == pytest.approx([radius, radius, 0], abs=0.01)
    assert np.degrees(end.yaw) == pytest.approx(90, abs=0.05)


def test_random_error_grows_with_the_root_of_the_distance():
    errors = odometry(STRAIGHT, noise=0.01).positions - STRAIGHT.positions
    assert np.sqrt((np.diff(errors[:, 1]) ** 2).sum()) == pytest.approx(0.01 * np.sqrt(10), rel=0.05)
