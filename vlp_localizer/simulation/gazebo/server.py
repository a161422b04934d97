"""Gazebo's server, stepped on request. `stepper` runs this file with the Python that Gazebo came with.

That need not be ROS's Python, so this file imports nothing of ours and the pipe carries only plain values.
The server shares the process with its client, so a command is sure to arrive before the step after it.
"""

from __future__ import annotations

import os
import queue
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

WORLD = "vlp"
STEP = 4_000_000
"""Nanoseconds of one physics step."""
POSE_PERIOD = 20_000_000
"""Nanoseconds between the true poses from which the IMU is made."""
IMAGE_TOPIC, TRUTH_TOPIC = "/camera/image_raw", "/truth"
COMMAND_TOPIC, LIGHTS_OUT_TOPIC = "/cmd_vel", "/lights_out"
_PATIENCE = 120.0  # Seconds. Software rendering on a busy machine is slow, above all at the start.
_NAP = 0.5


class _Server:
    def __init__(self, world: str) -> None:
        from gz.msgs.image_pb2 import Image
        from gz.msgs.odometry_pb2 import Odometry
        from gz.msgs.twist_pb2 import Twist
        from gz.sim import Server, ServerConfig
        from gz.transport import Node

        config = ServerConfig()
        config.set_sdf_file(world)
        self._server, self._node, self._twist = Server(config), Node(), Twist
        if not self._server.has_entity("robot", 0):
            sys.exit(f"Gazebo could not load {world}")
        self._images: queue.Queue[Any] = queue.Queue()
        self._poses: queue.Queue[Any] = queue.Queue()
        self._node.subscribe(Image, IMAGE_TOPIC, self._images.put)
        self._node.subscribe(Odometry, TRUTH_TOPIC, self._poses.put)
        self._wheels = self._node.advertise(COMMAND_TOPIC, Twist)
        self._t = 0

    def step(self, until: int, speed: float, turn_rate: float) -> tuple[Any, ...]:
        """Each stamp, position and quaternion on the way, and the pixels at `until` nanoseconds."""
        self._wheels.publish(self._twist(linear={"x": speed}, angular={"z": turn_rate}))
        self._server.run(True, (until - self._t) // STEP, False)
        path = []
        for t in range(self._t + POSE_PERIOD, until + 1, POSE_PERIOD):
            pose = _stamped(self._poses, t, "pose").pose
            p, q = pose.position, pose.orientation
            path.append((t, (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)))
        self._t = until
        return path, _stamped(self._images, until, "picture").data

    def switch_off(self) -> None:
        from gz.msgs.boolean_pb2 import Boolean
        from gz.msgs.entity_pb2 import Entity

        lamps = Entity(name="lamps", type=Entity.MODEL)
        answered, reply = self._node.request(f"/world/{WORLD}/remove", lamps, Entity, Boolean, 10_000)
        if not (answered and reply.data):
            sys.exit("Gazebo did not remove the lamps")


def _stamped(messages: queue.Queue[Any], t: int, what: str) -> Any:
    while True:
        try:
            message = messages.get(timeout=_PATIENCE)
        except queue.Empty:
            sys.exit(f"Gazebo sent no {what} for {t / 1e9:g} s")
        if (message.header.stamp.sec, message.header.stamp.nsec) == divmod(t, 10**9):
            return message


def _end_with(parent: int) -> None:
    """Even if the parent is killed while Gazebo is busy."""
    while os.getppid() == parent:
        time.sleep(_NAP)
    os._exit(1)


def _serve(world: str, pipe: Connection) -> None:
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    server = _Server(world)
    while True:
        method, *arguments = pipe.recv()
        pipe.send(getattr(server, method)(*arguments))


if __name__ == "__main__":
    _serve(sys.argv[1], Connection(int(sys.argv[2])))
