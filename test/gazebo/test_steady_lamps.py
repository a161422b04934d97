"""Ordinary lamps with nothing installed: drive once, survey, and navigate by that map."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.gazebo import SCENARIO, save, scenario, started

from vlp_localizer.evaluation import metrics
from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.formats.trajectories import read_trajectory
from vlp_localizer.model.pose import Pose
from vlp_localizer.simulation.gazebo import stepper
from vlp_localizer.simulation.gazebo.course import load_course
from vlp_localizer.simulation.gazebo.follower import Follower
from vlp_localizer.simulation.gazebo.sensors import Sensors
from vlp_localizer.simulation.gazebo.world import write_world

pytestmark = [pytest.mark.gazebo, pytest.mark.ros]

SHIPPED = yaml.safe_load(SCENARIO.read_text())
LAMPS = {"first": [1.2, 1.1, 3], "count": [3, 3], "step": [2.2, 1.9], "scatter": 0.05}
BUILDING = {"signal": {"scheme": "none"}, "grids": [LAMPS | {"led": {"steady": True, "size": [0.6, 0.2]}}]}
ROBOT = {
    "receiver": {"camera": SHIPPED["receiver"]["camera"]},
    "flaws": SHIPPED["flaws"],
    "world": {},
    "camera": {"rate_hz": 5},
}


def route(*waypoints):
    return SHIPPED["route"] | {"waypoints": list(waypoints)}


def drive_by_hand(course, folder):
    """Steered by the true pose, as a person with a joystick would."""
    write_world(course, folder, real_time=False)
    follower, sensors, command = Follower(course.waypoints, course.scenario.route), Sensors(course), (0, 0)
    follower.locate(2**62, Pose())
    with BagWriter(folder / "bag") as bag, stepper.running(course, folder) as gazebo:
        while follower.reached < len(course.waypoints):
            now = gazebo.step(*command)
            for t, pose in now.path:
                bag.odometry("/odom", t, sensors.odometry(t, pose))
            bag.image("/camera/image_raw", now.t, now.picture)
            command = follower.command(now.t, now.map_from_base)


def test_the_robot_navigates_under_steady_lamps_that_it_surveyed(vlp, tmp_path):
    loop = route([1.8, 1.7], [5, 1.7], [5, 4.3], [1.8, 4.3], [2.2, 1.7])
    first = load_course(scenario(tmp_path, site=BUILDING, errors={"anchors": [1, 3, 7]}, route=loop, **ROBOT))
    drive_by_hand(first, tmp_path)
    measured = replace(first.site, leds=tuple(led for led in first.site.leds if led.position))
    save_site(measured, tmp_path / "measured.yaml")
    files = ["--site", tmp_path / "measured.yaml", "--receiver", tmp_path / "receiver.yaml"]
    assert vlp("survey", tmp_path / "bag", *files, "--out", tmp_path / "surveyed.yaml").status == 0

    across = route([4.6, 3.6], [2, 4], [2.4, 2], [4.8, 2.2])
    second = scenario(tmp_path, site="surveyed.yaml", true_site=BUILDING, errors={}, route=across, **ROBOT)
    rough = {"set_initial_pose": True, "initial_pose": {"x": 4.8, "y": 3.4, "yaw": 3.1}}
    values = {"/**": {"ros__parameters": rough | {"max_blind_distance": 0.5}}}
    with started(tmp_path / "second", second, parameters=save(tmp_path / "node.yaml", values)) as run:
        assert run.wait() == 0, run.output
    print(run.output[run.output.find("\nSimulated") :])
    truth, estimate = (read_trajectory(run.bag, topic)[0] for topic in ("/truth", "/vlp/pose"))
    assert len(estimate) > 60 and np.percentile(metrics.compare(estimate, truth).position, 95) <= 0.03
