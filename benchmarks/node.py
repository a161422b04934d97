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
_SECONDS = 10
_WARM_UP = _RATE  # Frames.
_USES = {  # Whether there is odometry, whether anything listens to vlp/fix, and max_rate.
    "Live node, in AMCL's place": (True, False, 0),
    "Live node, at max_rate 10": (True, False, 10),
    "Live node, without odometry": (False, False, 0),
    "Live node, with odometry and vlp/fix": (True, True, 0),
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
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        robot = Robot(rig)
        robot.has_camera, robot.process = (
            True,
            rig.start(Path(__file__).with_name("bare_node.py"), environment={}),
        )
        robot.connect()
        bare = _measure(robot, drive, pictures, True, False)[0]
    for name, (odometry, fixes, rate) in _USES.items():
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            robot = Robot(rig)
            robot.info = camera_info(camera.lens, d=list(camera.lens.coefficients))
            robot.start(drive.site, camera, drive.receiver.photodiode, environment={}, max_rate=rate)
            cpu, delays, share = _measure(robot, drive, pictures, odometry, fixes)
            missing = max(1 - share * _RATE / (rate or _RATE), 0)
            rows += [
                Row(f"{name}: frames without a pose", 100 * missing, "%", "limit", 1.0, 1.0),
                Row(f"{name}: CPU", cpu, "%", "a bare rclpy node", bare, 2.0),
                Row(f"{name}: picture to pose, median", float(np.median(delays)), "ms"),
                Row(
                    f"{name}: picture to pose, P99",
                    np.percentile(delays, 99),
                    "ms",
                    "a frame",
                    1e3 / _RATE,
                    1.0,
                ),
                Row(f"{name}: peak resident memory", robot.process.peak_megabytes, "MB", "limit", 200.0, 1.0),
            ]
    return rows


def _measure(
    robot: Any, drive: Drive, pictures: list[tuple[int, Array]], odometry: bool, fixes: bool
) -> tuple[float, list[float], float]:
    """Per cent of a core, milliseconds to each pose, and the share of pictures with one.

    Each picture follows its RSS and odometry, so the delay is the node's own and the transport's.
    """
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
    return 100 * cpu / wall, delays, len(delays) / len(sent)
