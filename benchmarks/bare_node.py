"""The node's peer: it receives the same topics and answers each picture, but computes nothing."""

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage
from vlp_localizer.msg import RssArray

from vlp_localizer.ros import process
from vlp_localizer.ros.feed import LATCHED


def work(node: rclpy.node.Node, stop: process.Stop) -> None:
    poses = node.create_publisher(PoseWithCovarianceStamped, "vlp/pose", LATCHED)
    node.create_subscription(
        Image,
        "camera/image_raw",
        lambda image: poses.publish(PoseWithCovarianceStamped(header=image.header)),
        1,
    )
    for kind, topic in (
        (CompressedImage, "camera/image_raw/compressed"),
        (CameraInfo, "camera/camera_info"),
        (RssArray, "photodiode/rss"),
        (TFMessage, "/tf"),
        (TFMessage, "/tf_static"),
    ):
        node.create_subscription(kind, topic, lambda _: None, 100)
    process.spin(node, stop)


if __name__ == "__main__":
    raise SystemExit(process.run(lambda: rclpy.create_node("bare_node"), work))
