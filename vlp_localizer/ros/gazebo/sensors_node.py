"""`vlp_gazebo_sensors`: from the true pose, publishes RSS, drifting odometry, an IMU and the mounts."""

from __future__ import annotations

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Imu
from std_msgs.msg import Empty
from tf2_msgs.msg import TFMessage

from vlp_localizer.formats import messages
from vlp_localizer.formats.frame_names import BASE_FRAME, ODOM_FRAME, PHOTODIODE_FRAME
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.msg import RssArray
from vlp_localizer.ros.conversions import rss_array, transform
from vlp_localizer.ros.feed import LATCHED
from vlp_localizer.ros.gazebo import conversions, course_options
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.sensors import Sensors

_DEPTH = 100
_BODY = "base_link", Pose.planar(0.0, 0.0, 0.0, 0.08)  # On the axle. The defaults of nav2 need this frame.


class SensorTopics:
    def __init__(self, node: Node, course: Course) -> None:
        self.sensors, self._course = Sensors(course), course
        self._last: tuple[int, Pose] | None = None
        self.samples = 0
        """How many the IMU has sent."""
        self._rss = node.create_publisher(RssArray, "photodiode/rss", _DEPTH)
        self._info = node.create_publisher(CameraInfo, "camera/camera_info", _DEPTH)
        self._odometry = node.create_publisher(Odometry, "odom", _DEPTH)
        self._tf = node.create_publisher(TFMessage, "/tf", _DEPTH)
        self._imu = node.create_publisher(Imu, "imu", _DEPTH)
        mounts = [transform(0, BASE_FRAME, *link) for link in (*course.mounts.items(), _BODY)]
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=mounts))
        node.create_subscription(Odometry, "truth", self._on_truth, _DEPTH)
        node.create_subscription(Empty, "lights_out", self._on_lights_out, 1)

    @property
    def t(self) -> int | None:
        """Of the last true pose that was answered."""
        return self._last[0] if self._last else None

    def feel(self, t: int, map_from_base: Pose) -> None:
        """For the IMU alone, so that a bridge can give it more poses than it publishes."""
        if self._course.true_receiver.imu is not None:
            for sample in self.sensors.imu(t, map_from_base) or ():
                self._imu.publish(conversions.imu(*sample))
                self.samples += 1

    def _on_truth(self, message: Odometry) -> None:
        t, map_from_base = messages.stamp(message.header.stamp), messages.pose(message)
        self.feel(t, map_from_base)
        if self._course.true_receiver.photodiode is not None:
            heard = Epoch(t, readings=self.sensors.readings(t, map_from_base))
            self._rss.publish(rss_array(heard, PHOTODIODE_FRAME))
        picture_time = t - t % self._course.frame_period
        if self._last is None or self._last[0] < picture_time:
            self._info.publish(conversions.pinhole_info(picture_time, self._course.lens))
        pose, motion = self.sensors.odometry(t, map_from_base), Twist()
        if self._last is not None and self._last[0] < t:
            motion = Twist.between(self._last[1], pose, (t - self._last[0]) / SECOND)
        self._last = t, pose
        self._odometry.publish(conversions.odometry(t, ODOM_FRAME, pose, motion))
        self._tf.publish(TFMessage(transforms=[transform(t, ODOM_FRAME, BASE_FRAME, pose)]))

    def _on_lights_out(self, _: Empty) -> None:
        self.sensors.lit = False


def main() -> int:
    return course_options.serve("vlp_gazebo_sensors", SensorTopics)
