"""`vlp_demo`: plays a simulated drive over DDS into the node in another process, and scores its poses."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from itertools import dropwhile
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.utilities import remove_ros_args

from vlp_localizer.cli.common import INTERRUPTED, positive
from vlp_localizer.cli.main import main as vlp
from vlp_localizer.evaluation import metrics
from vlp_localizer.formats import messages
from vlp_localizer.formats.output import open_text
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.tum import read_tum, write_tum
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import InputError
from vlp_localizer.ros import child, process
from vlp_localizer.ros.shared_memory import use_large_segment

_LINGER = 0.5  # Seconds for the last poses to arrive.


def main() -> int:
    parser = argparse.ArgumentParser(prog="vlp_demo", description=__doc__)
    parser.add_argument(
        "--out", type=Path, required=True, help="a folder for the bag, the poses and the plot"
    )
    parser.add_argument("--duration", type=positive, metavar="SECONDS", help="stop the drive early")
    parser.add_argument("--real-time", action="store_true", help="default: in lock-step, so no frame is lost")
    args = parser.parse_args(remove_ros_args(sys.argv)[1:])
    bag, site, receiver = (str(args.out / name) for name in ("bag", "site.yaml", "receiver.yaml"))
    duration = [f"--duration={args.duration}"] if args.duration else []
    use_large_segment()
    return (
        vlp(["simulate", "demo", "--out", bag, "--files", str(args.out), *duration])
        or vlp(["locate", bag, "--site", site, "--receiver", receiver, "--out", str(args.out / "locate.tum")])
        or process.run(lambda: Node("vlp_demo"), partial(_play, args.out, args.real_time))
    )


def _play(out: Path, real_time: bool, node: Node, stop: process.Stop) -> int:
    from vlp_localizer.formats.bag_reader import BagReader
    from vlp_localizer.ros.player import Player

    poses: list[PoseWithCovarianceStamped] = []
    node.create_subscription(PoseWithCovarianceStamped, "vlp/pose", poses.append, 100)
    ros_args = list(dropwhile(lambda word: word != "--ros-args", sys.argv))  # Our namespace and remappings.
    with BagReader(out / "bag") as bag, child.localizer(out / "site.yaml", out / "receiver.yaml", ros_args):
        frames = bag.topics["/camera/image_raw"][1]
        player = Player(node, stop, bag, bag.topics, clock=real_time)
        player.wait_for_listeners()
        print(
            f"Playing {frames} frames into the node, in {'real time' if real_time else 'lock-step'}",
            flush=True,
        )
        (player.play if real_time else player.play_in_step)()
        player.wait_until(lambda: False, _LINGER)
    if stop.requested:
        return INTERRUPTED
    if not poses:
        raise InputError("the node published no pose")
    _score(out, poses, frames)
    return 0


def _score(out: Path, poses: list[PoseWithCovarianceStamped], frames: int) -> None:
    from vlp_localizer.evaluation.plots import plot_run

    stamped = [(messages.stamp(pose.header.stamp), messages.pose(pose)) for pose in poses]
    with open_text(out / "node.tum") as stream:
        write_tum(stamped, stream)
    estimate = Trajectory.from_poses(stamped)
    by_stamp = {t: pose.pose.covariance for (t, _), pose in zip(stamped, poses)}
    covariances = np.array([by_stamp[t] for t in estimate.stamps.tolist()]).reshape(-1, 6, 6)
    errors = metrics.compare(estimate, read_tum(out / "truth.tum"), covariances)
    site, odometry = load_site(out / "site.yaml"), read_tum(out / "odometry.tum")
    plot_run(errors, out / "errors.png", site, odometry, "The running node on a simulated drive")
    apart = metrics.compare(estimate, read_tum(out / "locate.tum")).position.max()
    print(f"\nSimulated drive: {len(estimate)} of {frames} frames got a pose. Against the truth:")
    print(metrics.report(errors))
    print(f"largest distance from the poses of vlp locate: {apart * 1e3:.3f} mm")
    print(f"plot: {out / 'errors.png'}")
