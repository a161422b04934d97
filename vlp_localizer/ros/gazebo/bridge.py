"""Does the work of ros_gz_bridge, in lock-step: time passes only when the robot's nodes have answered."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable

from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image
from std_msgs.msg import Empty

from vlp_localizer.formats import messages
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.msg import Status
from vlp_localizer.ros.conversions import time as time_message
from vlp_localizer.ros.gazebo import conversions
from vlp_localizer.ros.process import Stop
from vlp_localizer.simulation.gazebo.stepper import Snapshot, Stepper

_PATIENCE = 120.0  # Seconds for the localizer to start, or to answer a picture.
_SETTLE = 1.0  # Seconds. A subscriber may learn of a publisher later than the publisher learns of it.
_NAP = 0.05
_DEPTH = 10


class Bridge:
    def __init__(self, node: Node, stop: Stop, frame: str, localizer: subprocess.Popen[bytes]) -> None:
        self._node, self._stop, self._frame, self._localizer = node, stop, frame, localizer
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self.t = 0
        """Simulated nanoseconds."""
        self.status = Status()
        """The localizer's latest."""
        self._commands: list[TwistMessage] = []
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._truth = node.create_publisher(Odometry, "truth", _DEPTH)
        self._image = node.create_publisher(Image, "camera/image_raw", _DEPTH)
        self._switch = node.create_publisher(Empty, "lights_out", 1)
        node.create_subscription(TwistMessage, "cmd_vel", self._commands.append, _DEPTH)
        node.create_subscription(Status, "vlp/status", self._on_status, _DEPTH)

    def check(self) -> None:
        """Raises if the run cannot go on."""
        if self._stop.requested:
            raise KeyboardInterrupt
        if self._localizer.poll() is not None:
            raise InputError(f"the localizer ended with status {self._localizer.returncode}")

    def connect(self) -> None:
        def listens(topic: str) -> bool:
            listeners = self._node.get_subscriptions_info_by_topic(topic)
            return any(listener.node_name != self._node.get_name() for listener in listeners)

        inputs = ("/camera/image_raw", "/photodiode/rss", "/tf")
        self._wait(lambda: all(map(listens, inputs)), "the localizer did not start")
        self.linger()

    def exchange(self, gazebo: Stepper, now: Snapshot, motion: Twist) -> Snapshot:
        """Publishes one instant, and gives the next once the localizer has answered its picture."""
        self.t = now.t
        self._clock.publish(Clock(clock=time_message(now.t)))
        self._truth.publish(conversions.odometry(now.t, self._frame, now.map_from_base, motion))
        # A command answers the odometry, so the picture is sure to follow the odometry and the RSS.
        self._wait(lambda: self._commands, "no command on cmd_vel")
        command = self._commands.pop()
        self._image.publish(conversions.mono_image(now.t, now.picture))
        following = gazebo.step(command.linear.x, command.angular.z)
        unanswered = f"the localizer did not answer the picture of {now.t / SECOND:g} s"
        self._wait(lambda: messages.stamp(self.status.header.stamp) >= now.t, unanswered)
        return following

    def switch_off(self, is_dark: Callable[[], bool]) -> None:
        """Tells the nodes that the lights are out, and waits until `is_dark`."""
        self._switch.publish(Empty())
        self._wait(is_dark, "the photodiode did not go dark")

    def linger(self) -> None:
        """Lets what is under way arrive."""
        end = time.monotonic() + _SETTLE
        while time.monotonic() < end:
            self._executor.spin_once(_NAP)

    def _wait(self, done: Callable[[], object], failure: str) -> None:
        end = time.monotonic() + _PATIENCE
        while not done():
            self.check()
            if time.monotonic() > end:
                raise InputError(f"{failure} within {_PATIENCE:g} s")
            self._executor.spin_once(_NAP)

    def _on_status(self, message: Status) -> None:
        self.status = message
