"""`vlp_gazebo_follower`: hears only TF, and answers each odometry transform with a velocity command."""

from __future__ import annotations

from geometry_msgs.msg import Twist
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from vlp_localizer.formats import messages
from vlp_localizer.formats.frame_names import BASE_FRAME, ODOM_FRAME
from vlp_localizer.ros.gazebo import conversions, course_options
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.follower import Follower

_DEPTH = 100


class FollowerTopics:
    def __init__(self, node: Node, course: Course) -> None:
        self.follower = Follower(course.waypoints, course.scenario.route)
        self._frame = messages.frame(course.site.frame_id)
        self._wheels = node.create_publisher(Twist, "cmd_vel", 10)
        node.create_subscription(TFMessage, "/tf", self._on_tf, _DEPTH)

    def _on_tf(self, message: TFMessage) -> None:
        for t, parent, child, pose in messages.transforms(message):
            if (parent, child) == (self._frame, ODOM_FRAME):
                self.follower.locate(t, pose)
            elif (parent, child) == (ODOM_FRAME, BASE_FRAME):
                speed, turn_rate = self.follower.command(t, pose)
                self._wheels.publish(conversions.twist((speed, 0, 0), (0, 0, turn_rate)))


def main() -> int:
    return course_options.serve("vlp_gazebo_follower", FollowerTopics)
