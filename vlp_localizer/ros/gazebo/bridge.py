"""Does the work of ros_gz_bridge, in lock-step: time passes only when the robot's nodes have answered."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable

from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import Odometry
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


def heed(stop: Stop) -> None:
    """Unwinds after Ctrl-C, so that every process ends and no half bag is left."""
    if stop.requested:
        raise KeyboardInterrupt


class Bridge:
    def __init__(
        self, node: Node, stop: Stop, frame: str, gazebo: Stepper, localizer: subprocess.Popen[bytes]
    ) -> None:
        assert node.executor is not None
        self._node, self._executor, self._stop, self._frame = node, node.executor, stop, frame
        self._gazebo, self._localizer = gazebo, localizer
        self.t = 0
        """Simulated nanoseconds."""
        self._answered = 0
        self._commands: list[TwistMessage] = []
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._truth = node.create_publisher(Odometry, "truth", _DEPTH)
        self._image = node.create_publisher(Image, "camera/image_raw", _DEPTH)
        self._switch = node.create_publisher(Empty, "lights_out", 1)
        node.create_subscription(TwistMessage, "cmd_vel", self._commands.append, _DEPTH)
        node.create_subscription(Status, "vlp/status", self._on_status, _DEPTH)

    def connect(self) -> None:
        def listens(topic: str) -> bool:
            listeners = self._node.get_subscriptions_info_by_topic(topic)
            return any(listener.node_name != self._node.get_name() for listener in listeners)

        inputs = ("/camera/image_raw", "/photodiode/rss", "/tf")
        self._wait(lambda: all(map(listens, inputs)), "the localizer did not start")
        self.linger()

    def publish(self, now: Snapshot, motion: Twist) -> None:
        """One instant: the true pose, and the picture once the follower has given its command."""
        self.t = now.t
        self._clock.publish(Clock(clock=time_message(now.t)))
        self._truth.publish(conversions.odometry(now.t, self._frame, now.map_from_base, motion))
        # A command answers the odometry, so the picture is sure to follow the odometry and the RSS.
        self._wait(lambda: self._commands, "no command on cmd_vel")
        self._image.publish(conversions.mono_image(now.t, now.picture))

    def advance(self) -> Snapshot:
        """Drives on that command while the localizer works, and waits for its answer."""
        command = self._commands.pop()
        following = self._gazebo.step(command.linear.x, command.angular.z)
        unanswered = f"the localizer did not answer the picture of {self.t / SECOND:g} s"
        self._wait(lambda: self._answered >= self.t, unanswered)
        return following

    def switch_off(self, is_dark: Callable[[], bool]) -> None:
        """Puts out Gazebo's lamps, tells the nodes, and waits until `is_dark`."""
        self._gazebo.switch_off()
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
            heed(self._stop)
            if self._localizer.poll() is not None:
                raise InputError(f"the localizer ended with status {self._localizer.returncode}")
            if time.monotonic() > end:
                raise InputError(f"{failure} within {_PATIENCE:g} s")
            self._executor.spin_once(_NAP)

    def _on_status(self, message: Status) -> None:
        self._answered = messages.stamp(message.header.stamp)
