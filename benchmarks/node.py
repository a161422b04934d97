"""The running node at 1280x960 and 30 Hz, fed over DDS from this process. Needs ROS: `make benchmark`."""

from __future__ import annotations

import importlib.util
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Row
from vlp_localizer.formats import messages
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

_RATE = 30
_SECONDS = 15
_WARM_UP = _RATE  # Frames.
_USES = {  # Whether there is odometry, and whether anything listens to vlp/fix.
    "Live node, in AMCL's place": (True, False),
    "Live node, without odometry": (False, False),
    "Live node, with odometry and vlp/fix": (True, True),
}


def run() -> list[Row]:
    if importlib.util.find_spec("rclpy") is None:
        print("The node's benchmark needs ROS: make benchmark TOPICS=node", file=sys.stderr)
        return []
    sys.path.append(str(Path(__file__).parents[1] / "test"))
    from support.ros import Rig
    from support.ros_robot import Robot, camera_info

    drive = Drive(load_scenario("demo", {"duration": _SECONDS, "camera": {"rate_hz": _RATE}}))
    camera, pictures, rows = drive.receiver.camera, list(drive.frames()), []
    for name, (odometry, fixes) in _USES.items():
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            robot = Robot(rig)
            robot.info = camera_info(camera.lens, d=list(camera.lens.coefficients))
            robot.start(drive.site, camera, drive.receiver.photodiode, environment={})
            rows += _measure(name, robot, drive, pictures, odometry, fixes)
    return rows


def _measure(
    name: str, robot: Any, drive: Drive, pictures: list[tuple[int, Array]], odometry: bool, fixes: bool
) -> list[Row]:
    """Each picture follows its RSS and odometry, so the delay is the node's own and the transport's."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from support.ros_robot import image

    node, sent = robot.rig.node, {}
    for subscription in list(node.subscriptions):
        node.destroy_subscription(subscription)
    # Read after the run, by the time that DDS notes on arrival, so that this process's delays do not count.
    poses = node.create_subscription(PoseWithCovarianceStamped, "vlp/pose", print, 2 * _RATE * _SECONDS)
    if fixes:
        node.create_subscription(PoseWithCovarianceStamped, "vlp/fix", print, 1)
    frames = [(t, image(picture)) for t, picture in pictures]
    heard = {epoch.t: {reading.led: reading.rss for reading in epoch.readings} for epoch in drive.epochs()}
    start = time.monotonic()
    for index, (t, picture) in enumerate(frames):
        if index == _WARM_UP:
            sent.clear()
            cpu, wall = robot.process.cpu_seconds, time.monotonic()
        for stamp in (t - SECOND // (2 * _RATE), t) if odometry else ():
            robot.send_odometry(drive.odometry.at(stamp), stamp)
        robot.send_rss(heard[t], t)
        sent[t] = time.time_ns()
        robot.send_picture(picture, t)
        time.sleep(max(start + (index + 1) / _RATE - time.monotonic(), 0))
    cpu, wall = robot.process.cpu_seconds - cpu, time.monotonic() - wall
    time.sleep(0.5)
    taken = iter(lambda: poses.handle.take_message(PoseWithCovarianceStamped, False), None)
    arrived = {messages.stamp(pose.header.stamp): info["received_timestamp"] for pose, info in taken}
    delays = [(arrived[t] - sent[t]) / 1e6 for t in sent if t in arrived]
    return [
        Row(f"{name}: frames without a pose", 100 * (1 - len(delays) / len(sent)), "%", "limit", 1.0, 1.0),
        Row(f"{name}: CPU", 100 * cpu / wall, "%", "a third of a core", 100 / 3, 1.0),
        Row(f"{name}: CPU time for each pose", 1e3 * cpu / len(delays), "ms"),
        Row(f"{name}: picture to pose, median", float(np.median(delays)), "ms"),
        Row(
            f"{name}: picture to pose, P99",
            float(np.percentile(delays, 99)),
            "ms",
            "a frame",
            1e3 / _RATE,
            1.0,
        ),
        Row(f"{name}: peak resident memory", robot.process.peak_megabytes, "MB", "limit", 250.0, 1.0),
    ]
