"""Short runs: on a user's site, on a machine that stalls, and cut short."""

import itertools
import os
import signal
import time

import numpy as np
import pytest
import yaml
from support.gazebo import REPO, SCENARIO, is_running, save, scenario, started

from vlp_localizer.formats.trajectories import read_trajectory
from vlp_localizer.formats.tum import read_tum

pytestmark = [pytest.mark.gazebo, pytest.mark.ros]


def test_a_stalling_machine_and_vlp_locate_give_the_same_poses(vlp, tmp_path):
    """Under the example site's tones, which Gazebo shows as plain discs."""
    route = {"waypoints": [[1.6, 2.0], [2.2, 2.2], [2.4, 1.8]], "speed": 0.7, "turn_rate_deg": 90}
    course = scenario(tmp_path, site=str(REPO / "config/site.yaml"), world={}, route=route, flaws={})
    parameters = save(tmp_path / "soon_lost.yaml", {"/**": {"ros__parameters": {"max_blind_distance": 0.5}}})
    with started(tmp_path / "calm", course, parameters=parameters) as calm:
        assert calm.wait() == 0, calm.output
    with started(tmp_path / "stalling", course, parameters=parameters) as stalling:
        for pid in itertools.cycle([*stalling.children(), stalling.process.pid]):
            if stalling.process.poll() is not None or not stall(pid):
                break
        assert stalling.wait() == 0, stalling.output
    for topic in ("/truth", "/vlp/pose"):
        first, second = (read_trajectory(run.bag, topic)[0] for run in (calm, stalling))
        assert len(first) > 30 and first.stamps.tolist() == second.stamps.tolist()
        assert np.abs(first.positions - second.positions).max() < 1e-6

    files = ["--site", calm.out / "site.yaml", "--receiver", calm.out / "receiver.yaml"]
    assert vlp("locate", calm.bag, *files, "--out", tmp_path / "poses.tum").status == 0
    replayed = read_tum(tmp_path / "poses.tum")[: len(first)]
    assert replayed.stamps.tolist() == first.stamps.tolist()
    assert np.abs(replayed.positions - first.positions).max() < 0.001


def stall(pid):
    """For longer than any of the node's timers. False if the process has ended."""
    try:
        os.kill(pid, signal.SIGSTOP)
        time.sleep(0.35)
        os.kill(pid, signal.SIGCONT)
    except ProcessLookupError:
        return False
    time.sleep(0.4)
    return True


def test_without_a_fix_the_robot_stays_and_the_reason_is_given(tmp_path):
    camera_only = {"camera": yaml.safe_load(SCENARIO.read_text())["receiver"]["camera"]}
    with started(tmp_path, scenario(tmp_path, receiver=camera_only, camera={"rate_hz": 5})) as run:
        assert run.wait() == 1, run.output
    assert "did not finish the round. The localizer's last status: ambiguous" in run.output
    assert np.ptp(read_trajectory(run.bag, "/truth")[0].positions, axis=0).max() < 1e-4


@pytest.mark.parametrize(
    "victim, number, code, message",
    [
        ("command", signal.SIGINT, 130, "interrupted"),
        ("localizer", signal.SIGTERM, 2, "the localizer ended"),
        ("gazebo", signal.SIGKILL, 2, "Gazebo stopped"),
    ],
)
def test_a_run_cut_short_leaves_no_process_and_no_half_bag(tmp_path, victim, number, code, message):
    with started(tmp_path, SCENARIO) as run:
        children = run.children()
        os.kill(dict(zip(("gazebo", "localizer"), children), command=run.process.pid)[victim], number)
        assert run.wait() == code, run.output
    assert message in run.output and "Traceback" not in run.output
    assert not any(map(is_running, children))
    assert {path.name for path in run.out.iterdir()} == {
        "world.sdf",
        "floor.stl",
        "map.yaml",
        "map.pgm",
        "site.yaml",
        "receiver.yaml",
        "gazebo.log",
    }


def test_a_missing_gazebo_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("GAZEBO_PREFIX", str(tmp_path))
    with started(tmp_path, SCENARIO) as run:
        assert run.wait() == 2
    assert f"GAZEBO_PREFIX={tmp_path}: not a conda environment with Gazebo" in run.output


def test_a_served_robot_takes_either_kind_of_command(tmp_path):
    from geometry_msgs.msg import Twist, TwistStamped, Vector3
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu
    from support.ros import Rig

    with Rig(tmp_path) as rig, started(tmp_path, SCENARIO, "--serve", "1") as run:
        truth, imu = rig.listen(Odometry, "/truth"), rig.listen(Imu, "/imu")

        def obeys(command, done):
            wheels = rig.node.create_publisher(type(command), "/cmd_vel", 1)
            rig.until(lambda: wheels.publish(command) or (truth and imu and done()), timeout=120)
            rig.node.destroy_publisher(wheels)

        obeys(TwistStamped(twist=Twist(linear=Vector3(x=0.3))), lambda: truth[-1].twist.twist.linear.x > 0.29)
        obeys(Twist(angular=Vector3(z=0.5)), lambda: imu[-1].angular_velocity.z > 0.48)
        assert np.median([sample.linear_acceleration.z for sample in imu]) == pytest.approx(9.81, abs=0.2)
    assert run.process.returncode == 130 and "Traceback" not in run.output
