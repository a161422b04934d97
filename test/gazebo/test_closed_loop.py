"""One run of the shipped course, judged by its bag."""

import re
from collections import defaultdict

import numpy as np
import pytest
import yaml
from support.gazebo import PARAMETERS, SCENARIO, started

from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND

pytestmark = [pytest.mark.gazebo, pytest.mark.ros]

LEARNING = 12 * SECOND  # Until the robot has turned, no sensor shows the 2 cm by which the camera is shifted.


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with started(tmp_path_factory.mktemp("closed_loop"), SCENARIO) as run:
        code = run.wait()
    print(run.output[run.output.find("\nSimulated") :])
    assert code == 0, run.output
    return run


@pytest.fixture(scope="module")
def heard(run):
    """Topic -> [(log time, message)], with the brightest pixel in place of each picture."""
    topics = defaultdict(list)
    with BagReader(run.bag) as bag:
        for topic, t, message in bag.messages(bag.topics):
            if topic == "/camera/image_raw":
                t, message = messages.stamp(message.header.stamp), message.data.max()
            topics[topic].append((t, message))
    return topics


@pytest.fixture(scope="module")
def dark(heard):
    ((t, _),) = heard["/lights_out"]
    return t


def poses(heard, topic, until=np.inf):
    stamped = ((messages.stamp(message.header.stamp), message) for _, message in heard[topic])
    return {t: messages.pose(message) for t, message in stamped if t <= until}


def places(stamped):
    return np.array([pose.position for pose in stamped.values()])


def map_to_odom(heard):
    """When each was heard, its stamp and its pose."""
    links = ((then, *item) for then, message in heard["/tf"] for item in messages.transforms(message))
    return [(then, t, pose) for then, t, parent, child, pose in links if (parent, child) == ("map", "odom")]


def test_twenty_metres_within_three_centimetres(run, heard, dark):
    truth, estimate = poses(heard, "/truth", dark), poses(heard, "/vlp/pose", dark)
    true = Trajectory.from_poses(truth.items()).sample(np.array(list(estimate)))
    errors = np.linalg.norm(places(estimate) - true.positions, axis=1)
    assert np.linalg.norm(np.diff(places(truth), axis=0), axis=1).sum() >= 20
    assert len(estimate) >= 0.99 * len(truth)
    learnt = np.percentile(errors[true.stamps > LEARNING], 95)
    print(f"after the first turn: P95 {100 * learnt:.2f} cm")
    assert learnt <= 0.03 and max(errors) <= 0.05
    printed = re.search(r"position, cm +\S+ +\S+ +(\S+)", run.output)[1]
    assert float(printed) == pytest.approx(100 * np.percentile(errors, 95), abs=0.01)
    assert (run.out / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_the_transform_that_steers_is_as_good(heard, dark):
    truth, odometry = (Trajectory.from_poses(poses(heard, topic).items()) for topic in ("/truth", "/odom"))
    sent = map_to_odom(heard)
    lit = [t for t in truth.stamps.tolist() if sent[0][0] < t <= dark]
    errors = []
    for t in lit:
        *_, (_, expiry, newest) = (one for one in sent if one[0] < t)
        assert expiry >= t
        errors.append(np.linalg.norm((newest @ odometry.at(t)).position - truth.at(t).position))
    assert len(errors) >= 0.99 * (truth.stamps <= dark).sum() and max(errors) <= 0.05
    assert np.percentile(np.array(errors)[np.array(lit) > LEARNING], 95) <= 0.03


def test_odometry_alone_is_far_off(run, heard, dark):
    truth, odometry = poses(heard, "/truth", dark), poses(heard, "/odom", dark)
    start = min(truth)
    map_from_odom = truth[start] @ odometry[start].inverse()
    errors = np.linalg.norm(map_from_odom.apply(places(odometry)) - places(truth), axis=1)
    assert np.percentile(errors, 95) > 0.3
    assert f"odometry alone, cm: P95 {100 * np.percentile(errors, 95):.1f}," in run.output


def test_every_waypoint_is_reached_in_turn(run, heard, dark):
    waypoints = np.array(yaml.safe_load(SCENARIO.read_text())["route"]["waypoints"])
    distances = np.linalg.norm(places(poses(heard, "/truth", dark))[:, None, :2] - waypoints, axis=2)
    assert distances.min(0).max() <= 0.06
    assert (np.diff(distances.argmin(0)) > 0).all()
    assert f"waypoints reached: {len(waypoints)} of {len(waypoints)}" in run.output


def test_both_sensors_go_dark_for_good(heard, dark):
    assert all(
        (brightest > 150) if t <= dark else (brightest < 30) for t, brightest in heard["/camera/image_raw"]
    )
    for _, message in heard["/photodiode/rss"]:
        assert bool(message.readings) == (messages.stamp(message.header.stamp) <= dark)


def test_in_the_dark_it_says_lost_stops_tf_and_the_robot_stops(run, heard, dark):
    said = [(messages.stamp(message.header.stamp), message.status) for _, message in heard["/vlp/status"]]
    lost = min(t for t, status in said if status == "lost")
    assert lost > dark and {status for t, status in said if t >= lost} == {"lost"}
    expiry = max(t for _, t, _ in map_to_odom(heard))
    assert expiry < lost + SECOND
    speeds = {t: abs(command.linear.x) + abs(command.angular.z) for t, command in heard["/cmd_vel"]}
    assert (
        0 <= expiry - max(t for t, speed in speeds.items() if speed) < SECOND // 10
    )  # Nothing else stopped it.
    truth = poses(heard, "/truth")
    resting = [[*pose.position, *pose.rotation[0]] for t, pose in truth.items() if t > expiry + SECOND]
    assert len(resting) >= 20 and np.ptp(resting, axis=0).max() < 0.001
    assert float(re.search(r"robot stopped +(\S+)", run.output)[1]) >= round((expiry - dark) / SECOND, 1)
    driven = np.diff([pose.position for t, pose in truth.items() if t >= dark], axis=0)
    limit = yaml.safe_load(PARAMETERS.read_text())["/**"]["ros__parameters"]["max_blind_distance"]
    assert np.linalg.norm(driven, axis=1).sum() <= limit
