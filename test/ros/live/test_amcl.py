"""What programs and parameter files that were written for AMCL find."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav2_msgs.srv import SetInitialPose
from std_srvs.srv import Empty
from support.ros_robot import AS_AMCL, BLACK, HERE, MAP_FROM_ODOM, circling, is_near, stamps

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import conversions
from vlp_localizer.ros.feed import LATCHED

pytestmark = pytest.mark.ros

RVIZ_COVARIANCE = np.diag([0.25, 0.25, 0, 0, 0, 0.0685])
NAV2_PARAMETERS = """
amcl:
  ros__parameters:
    alpha1: 0.2
    global_frame_id: "floor"
    base_frame_id: "base_footprint"
    transform_tolerance: 0.25
    set_initial_pose: true
    initial_pose: {x: 2, y: 9.0}
    initial_pose.yaw: 0.5
bt_navigator:
  ros__parameters:
    transform_tolerance: 7.0
"""


@pytest.mark.kilted
def test_its_parameters_topic_and_services(robot, rig, tmp_path):
    (tmp_path / "nav2.yaml").write_text(NAV2_PARAMETERS)
    poses = rig.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    initial = rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    own = {"initial_pose.y": 3.0, "max_protection_radius": 0}
    robot.start(
        ros_args=[
            *AS_AMCL,
            "--params-file",
            tmp_path / "nav2.yaml",
            "-p",
            "vlp_localizer:max_protection_radius:=0",
        ],
        **own,
    )
    (line,) = [line for line in robot.process.log.splitlines() if "amcl section" in line]
    assert "transform_tolerance 0.25" in line and "initial_pose.y " not in line
    assert rig.call(GetState, "amcl/get_state").current_state.label == "active"

    start = Pose.planar(2, 3, 0.5)
    robot.assert_locates(start, picture=BLACK, rss={}, odometry=True)
    rig.until(lambda: poses and robot.transforms)
    assert (
        is_near(poses[-1], start)
        and poses[-1].header.frame_id == robot.transforms[-1].header.frame_id == "floor"
    )
    assert 0 <= stamps(robot.transforms)[-1] - robot.t - SECOND // 4 < 1000

    unset = PoseWithCovarianceStamped()
    unset.header.frame_id = "floor"
    rig.matched(initial)
    for message, logged in (
        (unset, "ignored an initialpose of all zeros"),
        (conversions.pose_with_covariance(0, "odom", HERE, RVIZ_COVARIANCE), "it is in frame 'odom'"),
    ):
        initial.publish(message)
        rig.until(lambda: logged in robot.process.log, logged)  # noqa: B023
    poses.clear()
    rig.call(Empty, "request_nomotion_update")
    assert is_near(rig.until(lambda: poses)[-1], start)

    there = Pose.planar(1, 1, -1)
    initial.publish(conversions.pose_with_covariance(0, "floor", there, RVIZ_COVARIANCE))
    rig.until(lambda: is_near(poses[-1], there), "the topic's pose")
    rig.call(
        SetInitialPose,
        "set_initial_pose",
        pose=conversions.pose_with_covariance(0, "floor", HERE, RVIZ_COVARIANCE),
    )
    expected = HERE @ start.inverse() @ MAP_FROM_ODOM
    rig.until(
        lambda: is_near(poses[-1], HERE) and is_near(robot.transforms[-1], expected), "the service's pose"
    )

    rig.call(Empty, "reinitialize_global_localization")
    robot.refusal(pose=start, picture=BLACK, rss={}, odometry=True)
    robot.assert_locates(start, odometry=True)
    rig.until(lambda: stamps(poses)[-1] == robot.t)
    flat = poses[-1].pose
    assert flat.pose.position.z == flat.pose.orientation.x == flat.covariance[14] == 0 < flat.covariance[35]


def test_the_limits_of_the_nav2_file_stop_tf_in_the_dark(robot, rig):
    robot.start(photodiode=None, ros_args=AS_AMCL)
    assert rig.set_parameter("max_blind_distance", 0.94).successful
    robot.drive(5)
    lit = robot.last_integrity()
    assert (lit.status, lit.blind_time, lit.blind_distance) == (
        "ok",
        0,
        0,
    ) and 0 < lit.protection_radius < 0.2

    assert robot.drive(11, dark=True)[-1].status == "ok"
    blind = robot.last_integrity()
    assert (blind.blind_time, blind.blind_distance) == pytest.approx((1.1, 0.44), abs=0.02)
    assert blind.protection_radius > lit.protection_radius
    to_stop = 0.4 * 0.4 + 0.4**2 / 2  # As the manual says: 0.4 s to react, then 1 m/s^2.
    limit = robot.t + round((0.94 - to_stop - 0.44) / 0.4 * SECOND)
    assert robot.drive(2, dark=True)[-1].status == "lost"
    stopped = circling(robot.t)
    assert {status.status for status in robot.drive(3, lambda t: stopped, dark=True)} == {"lost"}
    rig.diagnosis("no pose (lost)")
    assert stamps(robot.transforms)[-1] == pytest.approx(limit, abs=SECOND // 20), "in time to brake"

    assert rig.set_parameter("max_blind_distance", 0.05).successful
    assert robot.drive(2, lambda t: stopped)[-1].status == "ok"
    assert is_near(robot.poses[-1], stopped)
    rig.until(lambda: stamps(robot.transforms)[-1] >= robot.t + SECOND // 2, "TF that outlasts a picture")
    assert rig.set_parameter("max_protection_radius", 0.001).successful
    limit = robot.t
    assert robot.drive(2, lambda t: stopped)[-1].status == "lost"
    assert not math.isnan(robot.last_integrity().protection_radius)
    rig.pause(0.3)
    assert stamps(robot.transforms)[-1] < limit + SECOND + 1000
