"""`vlp_play`: plays an MCAP, sqlite3 or ROS 1 bag into the localizer."""

from __future__ import annotations

import argparse
import logging
import re
import sys
from pathlib import Path

from rclpy.node import Node
from rclpy.utilities import remove_ros_args

from vlp_localizer.cli.common import positive
from vlp_localizer.model.types import InputError
from vlp_localizer.ros import process
from vlp_localizer.ros.shared_memory import use_large_segment

logger = logging.getLogger(__name__)

_LINGER = 1.0  # Seconds for the last messages to be delivered.


def main() -> int:
    parser = argparse.ArgumentParser(prog="vlp_play", description=__doc__)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--rate", type=positive, default=1.0, help="times real time")
    parser.add_argument("--lock-step", action="store_true", help="send a picture when the last is answered")
    parser.add_argument("--loop", action=argparse.BooleanOptionalAction, help="start again at the end")
    parser.add_argument("--clock", action="store_true", help="publish the bag's time on /clock")
    parser.add_argument(
        "--topics", nargs="+", metavar="TOPIC", help="default: all but /clock, amcl_pose and vlp/..."
    )
    parser.add_argument(
        "--odom-frame", default="odom", help="recorded transforms to this frame are left out; '' keeps them"
    )
    args = parser.parse_args(remove_ros_args(sys.argv)[1:])
    use_large_segment()
    return process.run(lambda: Node("vlp_play"), lambda node, stop: _play(node, stop, args))


def _play(node: Node, stop: process.Stop, args: argparse.Namespace) -> None:
    from vlp_localizer.formats.bag_reader import BagReader, absolute_topic
    from vlp_localizer.ros.player import Player

    with BagReader(args.bag) as bag:
        topics = [topic for topic in bag.topics if not re.search("^/clock$|/amcl_pose$|/vlp/", topic)]
        if args.topics:
            topics = list(map(absolute_topic, args.topics))
        if missing := [topic for topic in topics if topic not in bag.topics]:
            raise InputError(f"{args.bag}: no topic {missing[0]}; it has {bag.listing()}")
        player = Player(node, stop, bag, topics, args.clock, args.odom_frame)
        player.wait_for_listeners()
        while not stop.requested:
            logger.info("playing %s", args.bag)
            if args.lock_step:
                player.play_in_step()
            else:
                player.play(args.rate)
            if not args.loop:
                break
        player.wait_until(lambda: False, _LINGER)
