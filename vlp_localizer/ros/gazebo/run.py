"""`vlp_gazebo`: drives a robot round a course in headless Gazebo on our map to odom, then cuts the lights."""

from __future__ import annotations

import argparse
import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.node import Node

from vlp_localizer.cli.common import INTERRUPTED, progress
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.types import SECOND, InputError, nanoseconds
from vlp_localizer.ros import child, process
from vlp_localizer.ros.gazebo import course_options
from vlp_localizer.ros.gazebo.bridge import Bridge, heed
from vlp_localizer.ros.gazebo.follower_node import FollowerTopics
from vlp_localizer.ros.gazebo.sensors_node import SensorTopics
from vlp_localizer.ros.shared_memory import use_large_segment
from vlp_localizer.simulation.gazebo import stepper
from vlp_localizer.simulation.gazebo.course import Course, load_course
from vlp_localizer.simulation.gazebo.follower import Follower
from vlp_localizer.simulation.gazebo.sensors import Sensors
from vlp_localizer.simulation.gazebo.world import RECEIVER_FILE, SITE_FILE, write_world

_REST = 3 * SECOND  # A robot that has stood for so long ends the run.
_STILL = 0.001  # Metres and radians per second.
_TIME_ALLOWANCE = 3.0  # Times what the route should take.
_LONGEST_DARK = 180 * SECOND


def main() -> int:
    parser = course_options.parser("vlp_gazebo", __doc__, "for the world, the bag and the plot")
    parser.add_argument("--params-file", metavar="FILE", help="parameters for the localizer")
    use_large_segment()
    return process.run(lambda: Node(parser.prog), partial(_run, parser.parse_args()))


def _run(args: argparse.Namespace, node: Node, stop: process.Stop) -> int:
    from vlp_localizer.formats.bag_writer import BagWriter
    from vlp_localizer.ros.gazebo.recorder import record
    from vlp_localizer.ros.gazebo.report import report

    stepper.installation()
    if args.params_file and not Path(args.params_file).is_file():
        raise InputError(f"{args.params_file}: no such parameter file")
    course = load_course(args.scenario, args.site, args.receiver)
    write_world(course, args.out, real_time=False)
    sensors, follower = SensorTopics(node, course).sensors, FollowerTopics(node, course).follower
    options = ["-p", "use_sim_time:=true", *(["--params-file", args.params_file] if args.params_file else [])]
    try:
        with (
            BagWriter(args.out / "bag") as bag,
            stepper.running(course, args.out, partial(heed, stop)) as gazebo,
        ):
            first = gazebo.step(0.0, 0.0)  # It is slow, and a localizer would complain of the silence.
            with child.localizer(args.out / SITE_FILE, args.out / RECEIVER_FILE, options) as localizer:
                bridge = Bridge(node, stop, course.site.frame_id, gazebo, localizer)
                record(node, bag, lambda: bridge.t)
                bridge.connect()
                _drive(course, bridge, first, follower, sensors)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0 if report(course, args.out) else 1


def _drive(
    course: Course, bridge: Bridge, now: stepper.Snapshot, follower: Follower, sensors: Sensors
) -> None:
    """One round in the light, then on in the dark until the robot rests."""
    motion = Twist()
    moved, deadline = 0, nanoseconds(_TIME_ALLOWANCE * course.rough_duration) + _REST
    for _ in progress(itertools.count(), "pictures"):
        bridge.publish(now, motion)
        if sensors.lit and follower.reached == len(course.waypoints):
            bridge.switch_off(lambda: not sensors.lit)
            deadline = now.t + _LONGEST_DARK
        before, now = now, bridge.advance()
        motion = Twist.between(before.map_from_base, now.map_from_base, course.frame_period / SECOND)
        if np.abs([motion.linear, motion.angular]).max() > _STILL:
            moved = now.t
        if now.t > min(moved + _REST, deadline):
            break
    bridge.linger()
