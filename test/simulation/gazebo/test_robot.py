"""The follower, and the sensors that are made from the true pose."""

import math

import numpy as np
import pytest
from support.gazebo import scenario

from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.simulation.gazebo.course import load_course
from vlp_localizer.simulation.gazebo.follower import Follower
from vlp_localizer.simulation.gazebo.sensors import Sensors
from vlp_localizer.simulation.route import Route

LIMITS = Route(waypoints=(), speed=0.7, turn_rate_deg=90)


def test_the_follower_moves_only_while_map_to_odom_holds():
    follower = Follower(np.array([[5.0, 0.0]]), LIMITS)
    assert follower.command(0, Pose()) == (0, 0)
    follower.locate(SECOND, Pose())
    assert follower.command(SECOND, Pose()) == (0.7, 0)
    assert follower.command(SECOND + 1, Pose()) == (0, 0)


def test_the_follower_steers_in_the_map_frame():
    follower = Follower(np.array([[5.0, 0.0]]), LIMITS)
    follower.locate(SECOND, Pose.planar(5, -4, math.pi / 2))
    assert follower.command(0, Pose.planar(1, 0, 0)) == pytest.approx((0.7, 0))
    assert follower.command(0, Pose.planar(1, 0, 2)) == pytest.approx((0, -math.pi / 2))


@pytest.mark.parametrize("rate_hz", [5, 50])
def test_the_follower_passes_every_waypoint_and_goes_round_again(rate_hz):
    waypoints = np.array([[0, 0], [2, 0], [2, 0], [1.8, 0.1], [0, 2.0]])
    follower, pose, places = Follower(waypoints, LIMITS), Pose(), []
    follower.locate(SECOND, Pose())
    for _ in range(30 * rate_hz):
        speed, turn_rate = follower.command(0, pose)
        pose = pose @ Twist(np.array([speed, 0, 0]), np.array([0, 0, turn_rate])).over(1 / rate_hz)
        places.append(pose.position[:2])
    assert follower.reached > len(waypoints)
    assert np.linalg.norm(np.array(places)[:, None] - waypoints, axis=2).min(0).max() < 0.05


def sensors(folder, **sections):
    leds = [{"id": 1, "position": [0, 0, 2]}, {"id": 2, "position": [2, 0, 2]}]
    camera = {"width": 640, "height": 480, "fx": 300, "fy": 300, "cx": 320, "cy": 240}
    plain = {
        "site": {"signal": {"scheme": "none"}, "leds": leds},
        "receiver": {"camera": camera, "photodiode": {"offset": [0, 0, 0]}},
        "errors": {},
    }
    return Sensors(load_course(scenario(folder, **plain | sections)))


def test_rss_is_lambertian_with_noise_until_the_lights_go_out(tmp_path):
    made = sensors(tmp_path, photodiode={"noise": 0.02})
    rss = np.array([[reading.rss for reading in made.readings(t, Pose())] for t in range(300)])
    assert rss.mean(0) == pytest.approx([1 / 4, 0.5 / 8], rel=0.005)
    assert rss.std(0) / rss.mean(0) == pytest.approx([0.02, 0.02], rel=0.15)
    made.lit = False
    assert made.readings(300, Pose()) == ()


def test_a_gain_error_stays_with_its_led(tmp_path):
    made = sensors(tmp_path, photodiode={"noise": 0}, errors={"gain": 0.2})
    first, second = ([reading.rss for reading in made.readings(t, Pose())] for t in (0, SECOND))
    assert first == second and abs(first[0] / first[1] / 4 - 1) > 0.01


def test_odometry_starts_at_zero_and_drifts(tmp_path):
    made = sensors(tmp_path, odometry={"scale_error": 0.02, "drift_deg_per_m": 1.0})
    poses = [made.odometry(n * SECOND, Pose.planar(3, 4 + n / 10, math.pi / 2)) for n in range(101)]
    assert poses[0].position.tolist() == [0, 0, 0]
    radius, turn = 10.2 / math.radians(10), math.radians(10)
    assert poses[-1].yaw == pytest.approx(turn)
    assert poses[-1].position[:2] == pytest.approx(
        [radius * math.sin(turn), radius * (1 - math.cos(turn))], abs=0.01
    )
    after_reset = made.odometry(0, Pose())
    assert after_reset.position == pytest.approx(poses[-1].position)
