"""Publishes a bag's messages: in real time, or picture by picture in step with the localizer."""

from __future__ import annotations

import importlib
import logging
import time
from collections import deque
from collections.abc import Callable, Collection

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.msg import Status
from vlp_localizer.replay.intake import LOOKAHEAD
from vlp_localizer.ros import conversions
from vlp_localizer.ros.process import Stop

logger = logging.getLogger(__name__)

_PICTURES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_SENSORS = (*_PICTURES, "vlp_localizer/msg/RssArray", "vlp_localizer/msg/Samples")
_GLOBAL = ("/tf", "/tf_static")
_PATIENCE = 30.0  # Seconds for a node to start, or to answer a picture.
_SETTLE = 0.5  # Seconds. A subscriber may learn of a publisher later than the publisher learns of it.
_CLOCK_STEP = SECOND // 50
_NAP = 0.05


class Player:
    """Topics are published in the node's namespace, except TF and the clock."""

    def __init__(
        self,
        node: Node,
        stop: Stop,
        bag: BagReader,
        topics: Collection[str],
        clock: bool,
        odom_frame: str = "",
    ) -> None:
        """Transforms to `odom_frame` are a recorded localizer's, and would fight the running one's."""
        self._odom_frame = odom_frame
        self._node, self._stop, self._bag = node, stop, bag
        self._publishers: dict[str, Publisher] = {}
        for topic in topics:
            self._advertise(topic)
        if not self._publishers:
            raise InputError(f"{bag.path}: nothing to play; it has {bag.listing()}")
        self._clock = node.create_publisher(Clock, "/clock", 1) if clock else None
        self._clock_time = 0
        self._answers = 0

    def wait_until(self, done: Callable[[], object], timeout: float) -> bool:
        """Runs the node's callbacks meanwhile. False after the timeout, or when told to stop."""
        executor, end = self._node.executor, time.monotonic() + timeout
        assert executor is not None
        while not done():
            left = end - time.monotonic()
            if left <= 0 or self._stop.requested:
                return False
            executor.spin_once(min(left, _NAP))
        return True

    def wait_for_listeners(self) -> None:
        """Until a sensor's topic has a subscriber, so that the start of the bag is not lost."""
        sensors = [self._publishers[topic] for topic in self._topics_of(_SENSORS)]
        heard = self.wait_until(lambda: any(p.get_subscription_count() for p in sensors), _PATIENCE)
        if not heard and not self._stop.requested:
            names = ", ".join(p.topic_name for p in sensors) or "a camera or photodiode topic"
            raise InputError(f"nothing subscribes to {names}; {self._bag.path} has {self._bag.listing()}")
        self.wait_until(lambda: False, _SETTLE)

    def play(self, rate: float = 1.0) -> None:
        start: tuple[float, int] | None = None
        for topic, t, data in self._bag.raw(self._publishers):
            start = start or (time.monotonic(), t)
            self.wait_until(lambda: False, start[0] + (t - start[1]) / SECOND / rate - time.monotonic())
            if self._stop.requested:
                return
            self._publish(topic, t, data)

    def play_in_step(self) -> None:
        """Sends each picture after all that bag replay would have seen first, and awaits its status."""
        pictures = self._topics_of(_PICTURES)
        paced = pictures or self._topics_of(["vlp_localizer/msg/RssArray"])
        if len(paced) != 1:
            raise InputError(
                f"lock-step needs one topic of pictures or RSS; choose from {self._bag.listing()}"
            )
        answers = self._node.create_subscription(Status, "vlp/status", self._count_answer, 10)
        self.wait_until(lambda: self._node.count_publishers(answers.topic_name), _PATIENCE)
        self.wait_until(lambda: False, _SETTLE)
        held: deque[tuple[str, int, bytes]] = deque()
        for topic, t, data in self._bag.raw(self._publishers):
            while held and t > held[0][1] + LOOKAHEAD:
                self._ask(*held.popleft())
            if self._stop.requested:
                break
            if topic in paced:
                held.append((topic, t, data))
            else:
                self._publish(topic, t, data)
        while held and not self._stop.requested:
            self._ask(*held.popleft())
        self._node.destroy_subscription(answers)

    def _advertise(self, topic: str) -> None:
        name = self._bag.topics[topic][0]
        try:
            kind = getattr(importlib.import_module(f"{name.split('/')[0]}.msg"), name.split("/")[-1])
        except (ImportError, AttributeError, ValueError):
            logger.warning("not playing %s: its type %s is not installed", topic, name)
            return
        qos = QoSProfile(depth=10 if name in _PICTURES else 200)
        if topic in self._bag.latched or topic.endswith("/tf_static"):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self._publishers[topic] = self._node.create_publisher(
            kind, topic if topic in _GLOBAL else topic[1:], qos
        )

    def _topics_of(self, kinds: Collection[str]) -> list[str]:
        return [topic for topic in self._publishers if self._bag.topics[topic][0] in kinds]

    def _publish(self, topic: str, t: int, data: bytes) -> None:
        if self._clock is not None and not -SECOND < t - self._clock_time < _CLOCK_STEP:
            self._clock.publish(Clock(clock=conversions.time(t)))
            self._clock_time = t
        publisher = self._publishers[topic]
        if self._odom_frame and self._bag.topics[topic][0] == "tf2_msgs/msg/TFMessage":
            message = deserialize_message(data, publisher.msg_type)
            message.transforms = [
                link for link in message.transforms if messages.frame(link.child_frame_id) != self._odom_frame
            ]
            publisher.publish(message)
        else:
            publisher.publish(data)

    def _ask(self, topic: str, t: int, data: bytes) -> None:
        before = self._answers
        self._publish(topic, t, data)
        if not self.wait_until(lambda: self._answers > before, _PATIENCE) and not self._stop.requested:
            raise InputError(
                f"no answer on vlp/status to a message on {topic}: is the localizer active, with max_rate 0?"
            )

    def _count_answer(self, _: Status) -> None:
        self._answers += 1
