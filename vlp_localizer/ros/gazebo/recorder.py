"""Records a run's topics as they go over DDS, with simulated time as the log time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, Imu
from std_msgs.msg import Empty
from tf2_msgs.msg import TFMessage

from vlp_localizer.formats.bag_types import known_types
from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.msg import Integrity, RssArray, Status
from vlp_localizer.ros.feed import LATCHED

_TOPICS = {
    "/camera/image_raw": Image,
    "/camera/camera_info": CameraInfo,
    "/photodiode/rss": RssArray,
    "/odom": Odometry,
    "/imu": Imu,
    "/tf": TFMessage,
    "/tf_static": TFMessage,
    "/truth": Odometry,
    "/cmd_vel": Twist,
    "/lights_out": Empty,
    "/vlp/pose": PoseWithCovarianceStamped,
    "/vlp/status": Status,
    "/vlp/integrity": Integrity,
}
_DEPTH = 100


def record(node: Node, bag: BagWriter, now: Callable[[], int]) -> None:
    def write(topic: str, name: str, data: bytes) -> None:
        bag.write(topic, now(), known_types().deserialize_cdr(data, name))

    for topic, kind in _TOPICS.items():
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        qos = LATCHED if topic == "/tf_static" else _DEPTH
        node.create_subscription(kind, topic, partial(write, topic, name), qos, raw=True)
