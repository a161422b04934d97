"""Restarts, other sites and lifts."""

import os
import select
import signal
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from support.ros_robot import AS_AMCL, SITE, circling, is_near, is_right_transform, stamps
from vlp_localizer.srv import LoadSite

from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.site import Led
from vlp_localizer.model.types import SECOND

pytestmark = pytest.mark.ros

WITH_A_DOCK = replace(SITE, leds=(*SITE.leds, Led(6, (8.5, 2.5, 3), 3900, diameter=0.5)))
DOCK = Pose.planar(8.0, 2.7, 0.0)


def to_the_dock(t):
    """From 100 s on, at 1 m/s."""
    return Pose.planar(min(t / SECOND - 97.0, 8.0), 2.7, 0.0)


def stand(robot, pose, frames):
    return [status.status for status in robot.drive(frames, lambda t: pose)]


@pytest.mark.kilted
def test_a_restart_keeps_the_pose_unless_the_robot_was_moved(robot, tmp_path):
    state = tmp_path / "state/vlp.yaml"
    start = partial(robot.start, WITH_A_DOCK, photodiode=None, state_file=state, ros_args=AS_AMCL)
    robot.enter(WITH_A_DOCK)
    start().drive(26, to_the_dock, ticks=10)
    assert robot.process.stop() == 0

    robot.map_from_odom = DOCK  # The odometry counts from zero again.
    start()
    assert "ok" in stand(robot, DOCK, 10), "no pose within 1 s"
    assert list(robot.statuses[-1].leds) == [6] and is_near(robot.poses[-1], DOCK, 0.05)
    assert robot.process.stop() == 0

    robot.poses.clear()
    robot.map_from_odom = moved = Pose.planar(8.9, 3.2, 2.0)
    start()
    assert "ok" not in stand(robot, moved, 15) and not robot.poses


def test_a_broken_or_foreign_state_is_a_warning_and_a_kill_leaves_a_whole_one(robot, rig, tmp_path):
    state = tmp_path / "state.yaml"
    state.write_text("format: 1\nposition: [1, 2")
    robot.start(state_file=state)
    assert "state_file is not used" in robot.process.log
    robot.drive(2)
    (kept,) = rig.until(lambda: list(tmp_path.glob("state.yaml.*.old")), "the broken file to be set aside")
    assert kept.read_text() == "format: 1\nposition: [1, 2"

    # With a pipe in the draft's place, the test sees a save begin, and the node cannot finish it.
    rig.until(lambda: state.exists() and not (tmp_path / ".state.yaml.partial").exists())
    os.mkfifo(draft := tmp_path / ".state.yaml.partial")
    reader = os.open(draft, os.O_RDONLY | os.O_NONBLOCK)
    rig.until(lambda: robot.drive(1) and select.select([reader], [], [], 0)[0], "a save")
    robot.process.stop(signal.SIGKILL)
    os.close(reader)
    draft.unlink()
    for site, logged in ((SITE, "resuming at"), (WITH_A_DOCK, "it is for another site")):
        robot.start(site, qos=None, state_file=state)
        rig.until(lambda: logged in robot.process.log, logged)  # noqa: B023
        assert robot.process.stop() == 0


def test_a_site_swap_while_driving_and_a_lift_ride(robot, rig, tmp_path):
    robot.start(ros_args=AS_AMCL)
    robot.drive(5)
    (tmp_path / "bad.yaml").write_text("format: 1\nleds: [{id: 1, positon: [1, 1, 3]}]")
    for path, cause in (
        (tmp_path / "bad.yaml", "position"),
        (tmp_path / "absent.yaml", "absent.yaml"),
        ("", "not a file"),
    ):
        answer = rig.call(LoadSite, "vlp/load_site", path=str(path))
        assert not answer.success and cause in answer.message
        assert robot.drive(1)[-1].status == "ok"

    far = [Led(10 + n, (20 + 3 * (n % 60), 3 * (n // 60), 3), 3900) for n in range(3000)]
    save_site(replace(SITE, leds=(*SITE.leds, *far)), tmp_path / "large.yaml")
    client = rig.node.create_client(LoadSite, "vlp/load_site")
    rig.until(client.service_is_ready)
    loading = client.call_async(LoadSite.Request(path=str(tmp_path / "large.yaml")))
    rig.until(lambda: robot.drive(1) and loading.done(), "the swap")
    assert loading.result().success
    robot.drive(3)
    assert {status.status for status in robot.statuses} == {"ok"}
    assert np.diff(stamps(robot.transforms)).max() <= SECOND // 2
    assert all(is_right_transform(transform) for transform in robot.transforms)

    # Upstairs has the same lamps with the same tones, 0.7 m farther along, and a frame of its own.
    upstairs = [
        replace(led, id=led.id + 100, position=tuple(np.add(led.position, (0.7, 0, 0)).tolist()))
        for led in SITE.leds
    ]
    upstairs = replace(SITE, leds=tuple(upstairs), frame_id="upstairs")
    lift = circling(robot.t)
    assert robot.drive(5, lambda t: lift, dark=True)[-1].status == "ok"
    save_site(upstairs, tmp_path / "upstairs.yaml")
    assert rig.call(LoadSite, "vlp/load_site", path=str(tmp_path / "upstairs.yaml")).success
    robot.enter(upstairs)
    robot.poses.clear()
    assert stand(robot, lift, 3) == ["ok"] * 3 and min(robot.statuses[-1].leds) > 100
    assert all(pose.header.frame_id == "upstairs" and is_near(pose, lift) for pose in robot.poses)
    rig.until(lambda: robot.transforms[-1].header.frame_id == "upstairs")

    # A floor whose map has another origin: the pose that was kept gives way to the lamps.
    shifted = [
        replace(led, position=tuple(np.add(led.position, (10, -4, 0)).tolist())) for led in upstairs.leds
    ]
    save_site(replace(upstairs, leds=tuple(shifted)), tmp_path / "shifted.yaml")
    assert rig.call(LoadSite, "vlp/load_site", path=str(tmp_path / "shifted.yaml")).success
    robot.poses.clear()
    assert stand(robot, lift, 10)[-1] == "ok"
    assert all(is_near(pose, Pose.planar(10, -4, 0) @ lift) for pose in robot.poses)

    # A manager may clean the node up while it reads a site.
    assert rig.change_state("deactivate")
    cleanup = rig.node.create_client(ChangeState, "vlp_localizer/change_state")
    rig.until(cleanup.service_is_ready)
    loading = client.call_async(LoadSite.Request(path=str(tmp_path / "large.yaml")))
    cleanup.call_async(ChangeState.Request(transition=Transition(id=Transition.TRANSITION_CLEANUP)))
    rig.until(loading.done, "an answer")
    assert not loading.result().success and "not configured" in loading.result().message
    assert rig.change_state("configure") and robot.process.log.count("3005 LEDs") == 1
