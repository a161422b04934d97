"""What nav2 sees: the transform from map to odom while the robot drives."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from support.ros import REPO
from support.ros_robot import (
    BLACK,
    HERE,
    MAP_FROM_ODOM,
    TICK,
    circling,
    is_near,
    is_right_transform,
    rss_at,
    stamps,
)

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import conversions

pytestmark = pytest.mark.ros


@pytest.mark.kilted
def test_tf_goes_on_through_five_dark_seconds(robot, rig):
    robot.start()
    assert {status.status for status in robot.drive(3, dark=True)} != {"ok"}
    rig.pause(0.3)
    assert not robot.transforms

    assert {status.status for status in robot.drive(10)} == {"ok"}
    lit = len(robot.poses)
    assert {(status.status, status.method) for status in robot.drive(50, dark=True)} == {("ok", "tracked")}
    variances = [pose.pose.covariance[0] + pose.pose.covariance[7] for pose in robot.poses[lit - 1 :]]
    assert variances[0] < variances[25] < variances[-1]
    assert {status.status for status in robot.drive(5)} == {"ok"}
    rig.pause(0.1)

    assert sum(fix.pose.covariance[35] < 1 for fix in robot.fixes) == 15  # None with a heading in the dark.
    assert robot.poses[-1].pose.covariance[[0, 7]].sum() < variances[25]
    assert all(is_near(pose, circling(t)) for pose, t in zip(robot.poses, stamps(robot.poses)))
    gaps = np.diff(stamps(robot.transforms))
    assert gaps.min() > 0 and gaps.max() <= SECOND // 10
    assert stamps(robot.transforms)[0] == stamps(robot.poses)[0] + SECOND
    for transform in robot.transforms:
        assert transform.header.frame_id == "map" and is_right_transform(transform)
        assert transform.transform.translation.z == transform.transform.rotation.x == 0


def test_slow_late_fixes_leave_tf_ahead_of_now(robot, rig):
    """Pictures at 2 Hz that are 0.5 s old, against the wall clock's pace."""
    robot.start()
    start = robot.t
    pictures = {tick: robot.moving_picture(start + (tick - 25) * TICK) for tick in range(50, 200, 25)}
    for tick in range(200):
        now = start + tick * TICK
        robot.send_odometry(circling(now), now)
        robot.send_rss(rss_at(circling(now)), now)
        if tick in pictures:
            robot.send_picture(pictures[tick], now - 25 * TICK)
            rig.until(lambda: len(robot.poses) == tick // 25 - 1, "the pose")  # noqa: B023
        rig.pause(0.02)
        assert tick <= 55 or stamps(robot.transforms)[-1] >= now
    assert len(robot.transforms) > len(pictures)
    assert all(is_right_transform(transform) for transform in robot.transforms)


def test_odometry_from_a_topic_that_lags_the_pictures(robot, rig):
    robot.start()
    publisher = rig.node.create_publisher(Odometry, "odom", 50)
    rig.matched(publisher)
    for _ in range(8):
        for t in range(robot.t, robot.t + 5 * TICK, TICK):  # The last is 20 ms before the picture.
            pose = MAP_FROM_ODOM.inverse() @ circling(t)
            message = Odometry(header=conversions.header(t, "odom"), child_frame_id="base_footprint")
            message.pose = conversions.pose_with_covariance(t, "odom", pose, np.zeros((6, 6))).pose
            publisher.publish(message)
        t = robot.t + 5 * TICK
        robot.assert_locates(circling(t), picture=robot.moving_picture(t))
    rig.until(lambda: len(robot.transforms) >= 8)
    assert all(is_right_transform(transform) for transform in robot.transforms)


def test_a_looping_bag_starts_afresh(robot, rig):
    robot.start()
    for start in (100, 130, 100):
        robot.t = start * SECOND
        said = [status.status for status in robot.drive(4)]
        assert said[-1] == "ok" and (start == 130 or set(said) == {"ok"})  # The leap ahead is a pause.
        assert is_near(robot.poses[-1], circling(robot.t))
        rig.until(lambda: abs(stamps(robot.transforms)[-1] - robot.t - SECOND) < TICK, "TF at the bag's time")


def test_tf_stops_when_the_camera_dies_and_the_robot_gets_lost(robot, rig):
    robot.start(lost_sigma=0.05)
    robot.drive(3)

    def roll_on():
        robot.t += 5 * TICK
        robot.send_odometry(circling(robot.t))
        rig.pause(0.01)

    rig.diagnosis("no pose (lost)", roll_on)
    assert robot.statuses[-1].status == "lost"
    count = len(robot.transforms)
    for _ in range(50):
        roll_on()
    assert len(robot.transforms) == count

    assert rig.set_parameter("stop_tf_when_lost", False).successful
    rig.until(lambda: roll_on() or len(robot.transforms) > count, "TF in spite of being lost")
    assert robot.drive(3)[-1].status == "ok"


def test_max_rate_drops_pictures_and_tf_goes_on(robot, rig):
    robot.start(max_rate=2)
    start = robot.t
    for frame in range(21):
        robot.t = start + 5 * frame * TICK
        robot.send_odometry(circling(robot.t))
        if frame % 5 == 0:
            robot.answer(lambda: robot.send_picture(robot.moving_picture(robot.t)))
        else:
            robot.send_picture(BLACK)
            rig.pause(0.05)
        rig.until(lambda: stamps(robot.transforms[-1:]) >= robot.t + SECOND, "TF up to the odometry")
    assert [(status.status, len(status.leds)) for status in robot.statuses] == [("ok", 5)] * 5
    assert all(is_right_transform(transform) for transform in robot.transforms)
    assert rig.set_parameter("max_rate", 0).successful
    rig.matched(*robot.publishers.values())
    assert [len(status.leds) for status in robot.drive(2)] == [5, 5]


def test_amcl_is_seeded_once_and_again_when_it_is_wrong(robot, rig):
    seeds = rig.listen(PoseWithCovarianceStamped, "initialpose")
    amcl = rig.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", 1)
    robot.start(ros_args=["--params-file", REPO / "config/seed_amcl.yaml"])
    rig.matched(amcl)

    def frames_with_amcl_at(pose):
        for _ in range(5):
            robot.assert_locates(odometry=True, seconds=1)
            amcl.publish(conversions.pose_with_covariance(robot.t, "map", pose, np.eye(6)))
            rig.pause(0.05)

    frames_with_amcl_at(HERE @ Pose.planar(0.2, 0, 0.1))
    assert len(seeds) == 1
    frames_with_amcl_at(HERE @ Pose.planar(2, 0, 0))
    assert len(seeds) in (2, 3)
    for seed in seeds:
        covariance = seed.pose.covariance.reshape(6, 6)
        assert seed.header.frame_id == "map" and is_near(seed, HERE)
        assert np.array_equal(covariance, np.diag(covariance.diagonal())) and covariance[0, 0] > 0
    assert not robot.transforms
