"""Odometry, IMUs and stamps that lie."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu as ImuMessage
from support.ros_robot import (
    BLACK,
    HERE,
    MAP_FROM_ODOM,
    TICK,
    circling,
    errors,
    is_near,
    is_right_transform,
    stamps,
)
from tf2_msgs.msg import TFMessage

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Imu
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import conversions

pytestmark = pytest.mark.ros


def assert_all_right(robot, metres=0.06):
    """Every pose is near the truth, or says by its radius that it may not be."""
    robot.last_integrity()
    radii = dict(zip(stamps(robot.integrity), (one.protection_radius for one in robot.integrity)))
    for pose, t in zip(robot.poses, stamps(robot.poses)):
        assert errors(pose, circling(t))[0] < max(metres, radii[t]), t


def test_odometry_that_jumps_or_restarts_a_covered_lens_and_a_frozen_camera(robot, rig):
    robot.start().drive(10)
    robot.map_from_odom = robot.map_from_odom @ Pose.planar(0.9, 0, 0)
    robot.drive(3, ticks=1)  # In the light, so near a picture that it would shear it.
    assert robot.drive(5)[-1].status == "ok" and all(
        map(is_near, robot.poses, map(circling, stamps(robot.poses)))
    )

    robot.drive(3, dark=True)
    robot.map_from_odom = robot.map_from_odom @ Pose.planar(0, 0.9, 0)
    assert robot.drive(8, dark=True)[-1].status == "ok" and is_near(robot.poses[-1], circling(robot.t), 0.06)
    status = rig.diagnosis("seen no lamp of the site for", lambda: robot.drive(1, dark=True, ticks=1))[0]
    assert status.level == DiagnosticStatus.WARN and "odometry jumped" in status.message

    robot.t += 2 * SECOND
    robot.map_from_odom = circling(robot.t)
    robot.drive(5, dark=True)
    assert robot.drive(10)[-1].status == "ok" and is_near(robot.poses[-1], circling(robot.t))
    rig.until(lambda: is_near(robot.transforms[-1], robot.map_from_odom), "TF to the new odometry frame")

    frozen = robot.last_picture
    for _ in range(15):
        robot.step(circling(robot.t + 5 * TICK), frozen, odometry=True)
    assert is_near(robot.poses[-1], circling(robot.t), 0.06)
    rig.diagnosis("repeats one picture")
    assert_all_right(robot)


def test_pictures_that_are_stamped_early(robot, rig):
    def weaving(t):
        """On a steady circle, a delay would look like a turned mount."""
        return circling(t + round(0.6 * SECOND * np.sin(1.3 * t / SECOND)))

    robot.start().drive(6, weaving, dark=True, ticks=10, early=35 * TICK)
    robot.drive(50, weaving, ticks=10, early=35 * TICK)
    status, values = rig.diagnosis("time_offset")
    assert float(values["time_offset_s"]) == pytest.approx(0.7, abs=0.02), status.message
    rig.until(lambda: stamps(robot.transforms)[-1] >= robot.t + SECOND // 2, "TF ahead of the odometry")
    robot.transforms.clear()
    robot.drive(5, weaving, ticks=10, early=35 * TICK)
    assert robot.transforms and all(is_right_transform(transform) for transform in robot.transforms)


def test_second_publishers_of_the_transform_and_of_odometry_are_named(robot, rig):
    robot.start()
    picture, tf = robot.picture(), robot.publishers[TFMessage]

    def frame(*links):
        robot.step(picture=picture, odometry=True)
        tf.publish(TFMessage(transforms=[conversions.transform(robot.t + 1000, *link) for link in links]))
        rig.pause(0.05)

    assert rig.diagnosis("located by", frame)[0].level == DiagnosticStatus.OK
    rig.diagnosis("another node also publishes map to odom", lambda: frame(("map", "odom", Pose())))
    filtered = MAP_FROM_ODOM.inverse() @ HERE @ Pose.planar(0.1, 0, 0)
    rig.diagnosis("alternates between two poses", lambda: frame(("odom", "base_footprint", filtered)))
    for _ in range(2):
        rig.node.create_publisher(Odometry, "odom", 1)
    rig.diagnosis(f"two nodes publish odometry on {rig.namespace}/odom")


def test_an_imu_on_its_side_carries_the_pose_through_the_dark(robot, rig):
    base_from_imu = Pose.from_rpy((0, 0, 0), (np.pi / 2, 0, 0))
    robot.links.append(("base_footprint", "imu_link", base_from_imu))
    robot.start(imu=Imu())
    publisher = rig.node.create_publisher(ImuMessage, "imu", 500)
    rig.matched(publisher)
    rates, force = np.array([(0, 0, 0.5), (0, 0.8 * 0.5**2, 9.81)]) @ base_from_imu.rotation

    def frame(dark=False, unit=1.0):
        for t in range(robot.t + TICK // 2, robot.t + 5 * TICK + 1, TICK // 2):
            motion = {
                "angular_velocity": conversions.vector(rates),
                "linear_acceleration": conversions.vector(force / unit),
            }
            publisher.publish(ImuMessage(header=conversions.header(t, "imu_link"), **motion))
        t = robot.t + 5 * TICK
        return robot.step(circling(t), BLACK if dark else robot.moving_picture(t), {} if dark else None)

    assert [frame().status for _ in range(25)][-1] == "ok"
    assert [frame(dark=True).status for _ in range(5)] == ["ok"] * 5
    assert is_near(robot.poses[-1], circling(robot.t), 0.05)
    rig.diagnosis("is it in g?", lambda: frame(dark=True, unit=9.81))
