"""Does the work of ros_gz_bridge for a Gazebo that is stepped one picture at a time."""

from __future__ import annotations

import subprocess
import time
from collections import deque
from collections.abc import Callable
from typing import NoReturn

from geometry_msgs.msg import Twist as TwistMessage
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu
from std_msgs.msg import Empty

from vlp_localizer.formats import messages
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.types import SECOND, InputError, nanoseconds
from vlp_localizer.msg import Status
from vlp_localizer.ros.conversions import time as time_message
from vlp_localizer.ros.gazebo import conversions
from vlp_localizer.ros.gazebo.sensors_node import SensorTopics
from vlp_localizer.ros.process import Stop
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.stepper import Snapshot, Stepper

_PATIENCE = 120.0  # Seconds for the localizer to start, or to answer a picture.
_SETTLE = 1.0  # Seconds. A subscriber may learn of a publisher later than the publisher learns of it.
_NAP, _MOMENT = 0.05, 0.005
_DEPTH = 10


def heed(stop: Stop) -> None:
    """Unwinds after Ctrl-C, so that every process ends and no half bag is left."""
    if stop.requested:
        raise KeyboardInterrupt


class _Bridge:
    """Publishes the clock, the truth, the pictures and the sensors that are made from the truth."""

    def __init__(self, node: Node, stop: Stop, course: Course, gazebo: Stepper) -> None:
        """Waits for Gazebo's first picture."""
        assert node.executor is not None
        self._node, self._executor, self._stop = node, node.executor, stop
        self._course, self._gazebo = course, gazebo
        self._now, self.motion = gazebo.step(0.0, 0.0), Twist()
        self.t = 0
        """Simulated nanoseconds, as last published."""
        self._unshown: deque[Snapshot] = deque()
        self._topics = SensorTopics(node, course)
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._truth = node.create_publisher(Odometry, "truth", _DEPTH)
        self._image = node.create_publisher(Image, "camera/image_raw", _DEPTH)

    @property
    def lit(self) -> bool:
        return self._topics.sensors.lit

    def linger(self, seconds: float = _SETTLE) -> None:
        """Lets what is under way arrive."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            heed(self._stop)
            self._executor.spin_once(min(left, _NAP))

    def _publish_pose(self) -> None:
        now, frame = self._now, self._course.site.frame_id
        self.t = now.t
        self._unshown.append(now)
        self._clock.publish(Clock(clock=time_message(now.t)))
        for t, map_from_base in now.path[:-1]:
            self._topics.feel(t, map_from_base)
        self._truth.publish(conversions.odometry(now.t, frame, now.map_from_base, self.motion))

    def _publish_picture(self) -> int:
        """No picture arrives before the time that the localizer gives it. Returns its stamp, or else zero."""
        if self._unshown[0].t + nanoseconds(self._course.scenario.flaws.delay) > self.t:
            return 0
        shown = self._unshown.popleft()
        self._image.publish(conversions.mono_image(shown.t, shown.picture))
        return shown.t

    def _step(self, command: TwistMessage) -> None:
        before, self._now = self._now, self._gazebo.step(command.linear.x, command.angular.z)
        seconds = self._course.frame_period / SECOND
        self.motion = Twist.between(before.map_from_base, self._now.map_from_base, seconds)


class FreeRunning(_Bridge):
    """Waits for nobody. `cmd_vel` may be a Twist or a TwistStamped, and the last command holds."""

    def run(self, pace: float) -> NoReturn:
        self._command = TwistMessage()
        self._wheels: Subscription | None = None
        lamps_on, due = True, time.monotonic()
        while True:
            self._follow_publishers()
            self._publish_pose()
            while self._topics.t != self.t:
                self.linger(_MOMENT)
            self._publish_picture()
            due = max(due + self._course.frame_period / SECOND / pace, time.monotonic() + _MOMENT)
            self.linger(due - time.monotonic())
            if lamps_on and not self.lit:
                self._gazebo.switch_off()
                lamps_on = False
            self._step(self._command)

    def _follow_publishers(self) -> None:
        """One topic has one type in a process, so the subscription takes that of whoever publishes."""
        names = {info.topic_type for info in self._node.get_publishers_info_by_topic("cmd_vel")}
        kind = TwistStamped if "geometry_msgs/msg/TwistStamped" in names else TwistMessage
        if names and (self._wheels is None or self._wheels.msg_type is not kind):
            if self._wheels is not None:
                self._node.destroy_subscription(self._wheels)
            self._wheels = self._node.create_subscription(kind, "cmd_vel", self._on_command, 1)

    def _on_command(self, message: TwistMessage | TwistStamped) -> None:
        self._command = getattr(message, "twist", message)


class LockStep(_Bridge):
    """Time passes only when the follower and the localizer have answered."""

    def connect(self, localizer: subprocess.Popen[bytes]) -> None:
        def listens(topic: str) -> bool:
            listeners = self._node.get_subscriptions_info_by_topic(topic)
            return any(listener.node_name != self._node.get_name() for listener in listeners)

        self._localizer = localizer
        self._shown = self._answered = self._samples = 0
        self._commands: list[TwistMessage] = []
        self._switch = self._node.create_publisher(Empty, "lights_out", 1)
        self._node.create_subscription(TwistMessage, "cmd_vel", self._commands.append, _DEPTH)
        self._node.create_subscription(Status, "vlp/status", self._on_status, _DEPTH)
        self._node.create_subscription(Imu, "imu", self._on_imu, _DEPTH * 10)
        inputs = ("/camera/image_raw", "/photodiode/rss", "/tf")
        self._wait(lambda: all(map(listens, inputs)), "the localizer did not start")
        self.linger()

    def publish(self) -> None:
        """One instant: the true pose, and a picture once the follower has given its command."""
        self._publish_pose()
        # A command answers the odometry, so the picture is sure to follow the odometry and the RSS.
        self._wait(lambda: self._commands, "no command on cmd_vel")
        self._wait(lambda: self._samples >= self._topics.samples, "the IMU's samples did not arrive")
        self._shown = self._publish_picture()

    def advance(self) -> None:
        """Drives on that command while the localizer works, and waits for its answer."""
        self._step(self._commands.pop())
        unanswered = f"the localizer did not answer the picture of {self._shown / SECOND:g} s"
        due = self._shown + nanoseconds(self._course.scenario.flaws.delay)
        self._wait(lambda: not self._shown or self._answered >= due, unanswered)

    def switch_off(self) -> None:
        """Puts out Gazebo's lamps, and tells the nodes."""
        self._gazebo.switch_off()
        self._switch.publish(Empty())
        self._wait(lambda: not self.lit, "the photodiode did not go dark")

    def _wait(self, done: Callable[[], object], failure: str) -> None:
        end = time.monotonic() + _PATIENCE
        while not done():
            heed(self._stop)
            if self._localizer.poll() is not None:
                raise InputError(f"the localizer ended with status {self._localizer.returncode}")
            if time.monotonic() > end:
                raise InputError(f"{failure} within {_PATIENCE:g} s")
            self._executor.spin_once(_NAP)

    def _on_imu(self, _: Imu) -> None:
        self._samples += 1

    def _on_status(self, message: Status) -> None:
        self._answered = messages.stamp(message.header.stamp)
