"""`vlp_gazebo`: drives a robot round a course in headless Gazebo on our map to odom, then cuts the lights."""

from __future__ import annotations

import argparse
import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.node import Node
from rclpy.utilities import remove_ros_args

from vlp_localizer.cli.common import INTERRUPTED, positive, progress
from vlp_localizer.model.types import SECOND, InputError, nanoseconds
from vlp_localizer.ros import child, process
from vlp_localizer.ros.gazebo import course_options
from vlp_localizer.ros.gazebo.bridge import FreeRunning, LockStep, heed
from vlp_localizer.ros.gazebo.follower_node import FollowerTopics
from vlp_localizer.ros.shared_memory import use_large_segment
from vlp_localizer.simulation.gazebo import stepper
from vlp_localizer.simulation.gazebo.course import Course, load_course
from vlp_localizer.simulation.gazebo.follower import Follower
from vlp_localizer.simulation.gazebo.world import RECEIVER_FILE, SITE_FILE, write_world

_REST = 3 * SECOND  # A robot that has stood for so long ends the run.
_STILL = 0.001  # Metres and radians per second.
_TIME_ALLOWANCE = 3.0  # Times what the route should take.
_LONGEST_DARK = 180 * SECOND


def main() -> int:
    parser = course_options.parser("vlp_gazebo", __doc__, "for the world, the bag and the plot")
    parser.add_argument("--params-file", metavar="FILE", help="parameters for the localizer")
    parser.add_argument(
        "--serve",
        type=positive,
        metavar="PACE",
        help="only the robot, for a localizer and a driver that you start, at most this many times real time",
    )
    use_large_segment()
    return process.run(
        lambda: Node(parser.prog), partial(_run, parser.parse_args(remove_ros_args(sys.argv)[1:]))
    )


def _run(args: argparse.Namespace, node: Node, stop: process.Stop) -> int:
    stepper.installation()
    if args.params_file and not Path(args.params_file).is_file():
        raise InputError(f"{args.params_file}: no such parameter file")
    course = load_course(args.scenario, args.site, args.receiver)
    write_world(course, args.out, real_time=False)
    try:
        if not args.serve:
            return _closed_loop(args, course, node, stop)
        with stepper.running(course, args.out, partial(heed, stop)) as gazebo:
            FreeRunning(node, stop, course, gazebo).run(args.serve)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED


def _closed_loop(args: argparse.Namespace, course: Course, node: Node, stop: process.Stop) -> int:
    from vlp_localizer.formats.bag_writer import BagWriter
    from vlp_localizer.ros.gazebo.recorder import record
    from vlp_localizer.ros.gazebo.report import report

    follower = FollowerTopics(node, course).follower
    options = ["-p", "use_sim_time:=true", *(["--params-file", args.params_file] if args.params_file else [])]
    with BagWriter(args.out / "bag") as bag, stepper.running(course, args.out, partial(heed, stop)) as gazebo:
        bridge = LockStep(
            node, stop, course, gazebo
        )  # It is slow, and a localizer would complain of silence.
        with child.localizer(args.out / SITE_FILE, args.out / RECEIVER_FILE, options) as localizer:
            record(node, bag, lambda: bridge.t)
            bridge.connect(localizer)
            _drive(course, bridge, follower)
    return 0 if report(course, args.out) else 1


def _drive(course: Course, bridge: LockStep, follower: Follower) -> None:
    """One round in the light, then on in the dark until the robot rests."""
    moved, deadline = 0, nanoseconds(_TIME_ALLOWANCE * course.rough_duration) + _REST
    for _ in progress(itertools.count(), "pictures"):
        bridge.publish()
        if bridge.lit and follower.reached == len(course.waypoints):
            bridge.switch_off()
            deadline = bridge.t + _LONGEST_DARK
        bridge.advance()
        if np.abs([bridge.motion.linear, bridge.motion.angular]).max() > _STILL:
            moved = bridge.t
        if bridge.t >= min(moved + _REST, deadline):
            break
    bridge.linger()
