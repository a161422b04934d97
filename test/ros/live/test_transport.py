"""Messages reach the node whatever their QoS, and it never works on a backlog."""

import signal
import warnings
from contextlib import ExitStack

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage
from std_srvs.srv import Trigger
from support.ros import Rig
from support.ros_robot import AS_AMCL, BEST_EFFORT, HERE, Robot, compressed, is_near, rss_at
from tf2_msgs.msg import TFMessage

from vlp_localizer.formats import messages
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import answers
from vlp_localizer.ros.feed import LATCHED

pytestmark = pytest.mark.ros


def image_reliability(rig):
    found = rig.node.get_subscriptions_info_by_topic(f"{rig.namespace}/camera/image_raw")
    return [subscriber.qos_profile.reliability for subscriber in found]


@pytest.mark.kilted
def test_no_publisher_is_named_and_then_any_qos_works(robot, rig):
    robot.start(qos=None)
    status, _ = rig.diagnosis(f"no messages on {rig.namespace}/camera/image_raw")
    assert status.level == DiagnosticStatus.ERROR
    assert "nothing publishes it" in status.message
    assert f"{rig.namespace}/photodiode/rss" in rig.diagnosis()[0].message

    for qos, reliability in ((BEST_EFFORT, "BEST_EFFORT"), (10, "RELIABLE"), (BEST_EFFORT, "BEST_EFFORT")):
        robot.connect(qos)
        rig.until(lambda: image_reliability(rig) == [ReliabilityPolicy[reliability]], reliability)  # noqa: B023
        rig.pause(1.2)  # The other topics follow within a second.
        assert robot.assert_locates().method == "eca-rssr/basic"


def test_latched_camera_info_and_latched_pose(robot, rig):
    info, robot.info = robot.info, None
    rig.node.create_publisher(CameraInfo, "info", LATCHED).publish(info)
    robot.start(qos=None, ros_args=["-r", "camera/camera_info:=info"])
    rig.node.create_subscription(CameraInfo, "camera/camera_info", print, 1)  # For `connect` to find.
    robot.connect()
    robot.assert_locates()

    late = rig.listen(PoseWithCovarianceStamped, "vlp/pose", LATCHED)
    (pose,) = rig.until(lambda: late)
    assert (messages.stamp(pose.header.stamp), pose.header.frame_id) == (robot.t, "map")


def test_a_driver_with_both_transports_is_heard_once_and_spared_the_compression(robot, rig):
    robot.start(qos=None, ros_args=["-r", "camera/image_raw:=up/image"]).connect(image_topic="up/image")
    picture = robot.picture()
    robot.assert_locates(picture=picture)
    robot.send_picture(compressed(picture, "png"))
    rig.until(lambda: not robot.publishers[CompressedImage].get_subscription_count(), "it to unsubscribe")
    assert len(robot.statuses) == 1

    rig.matched(robot.publishers[CompressedImage])  # The raw pictures have stopped.
    robot.assert_locates(picture=compressed(picture, "png"))


def test_only_the_newest_of_a_backlog_is_solved(robot, rig):
    robot.start()
    picture = robot.picture()
    for _ in range(5):
        robot.assert_locates(picture=picture)
    robot.process.child.send_signal(signal.SIGSTOP)
    for _ in range(8):
        robot.t += SECOND // 10
        robot.send_rss(rss_at(HERE))
        robot.send_picture(picture)
    robot.process.child.send_signal(signal.SIGCONT)
    rig.until(lambda: messages.stamp(robot.statuses[-1].header.stamp) == robot.t, "the newest picture")
    solved = len(robot.statuses) - 5
    assert solved <= 4
    assert int(rig.diagnosis()[1]["dropped_frames"]) == 8 - solved


def test_lost_pictures_are_diagnosed(robot, rig):
    robot.start(qos=BEST_EFFORT)
    picture = robot.picture()

    def one_in_three():
        for _ in range(2):
            robot.t += SECOND // 10
            robot.info.header.stamp.sec, robot.info.header.stamp.nanosec = divmod(robot.t, SECOND)
            robot.publishers[CameraInfo].publish(robot.info)
        robot.step(picture=picture)
        rig.pause(0.05)

    status, _ = rig.diagnosis("pictures were dropped", one_in_three)
    assert "config/fastdds.xml" in status.message


def test_four_robots_share_a_parameter_file_and_do_not_cross(tmp_path):
    places = [HERE, Pose.planar(3.0, 2.0, -2.0), Pose.planar(2.0, 2.0, 1.5), Pose.planar(2.9, 3.0, 3.0)]
    with ExitStack() as stack:
        rigs = [stack.enter_context(Rig(tmp_path, f"/r{number}")) for number in range(len(places))]
        robots = [Robot(rig).start(qos=None, ros_args=AS_AMCL) for rig in rigs]
        heard = [rig.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED) for rig in rigs]
        for robot, place in zip(robots, places):
            robot.connect()
            robot.map_from_odom = place
        for _ in range(3):
            for robot, place in zip(robots, places):
                robot.assert_locates(place, odometry=True)
        for robot, place, poses in zip(robots, places, heard):
            status = robot.rig.diagnosis()[0]
            assert status.name == f"{robot.rig.namespace[1:]}/vlp_localizer: localization"
            assert "another node" not in status.message and "two nodes" not in status.message
            assert len(robot.poses) == 3 and poses and robot.transforms
            assert all(is_near(message, place) for message in robot.poses + poses + robot.transforms)


def test_a_picture_that_overtakes_the_static_transforms_waits_for_the_mount(robot, rig):
    links, robot.links = robot.links, []
    robot.start()
    late = rig.node.create_publisher(TFMessage, "tf_static", LATCHED)
    rig.matched(late)
    robot.send_rss(rss_at(HERE))
    robot.send_picture(robot.picture())
    rig.pause(0.4)
    assert not robot.statuses
    assert robot.answer(lambda: late.publish(robot._tf(0, links))).status == "ok"
    assert is_near(robot.poses[-1], HERE)


def test_an_answer_that_was_dropped_is_sent_again(rig):
    """DDS drops one only by a rare race, so here the first two go astray on purpose, with rclpy's warning."""
    service = rig.node.create_service(Trigger, "ask", lambda *_: Trigger.Response(success=True))
    deliver, drops = service.send_response, ["failed to send response (timeout)"] * 2

    def send_response(*answer):
        return warnings.warn(drops.pop(), RuntimeWarning, stacklevel=1) if drops else deliver(*answer)

    service.send_response = send_response
    answers.insist(rig.node, service)
    assert rig.call(Trigger, "ask").success and not drops and not list(rig.node.timers)
