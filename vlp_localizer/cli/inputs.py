"""The arguments of the commands that read INPUT."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from vlp_localizer.cli.common import add_site_and_receiver, finite, positive
from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.imu import read_imu
from vlp_localizer.formats.output import refuse_to_overwrite
from vlp_localizer.formats.tum import read_tum
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.replay.inputs import members, open_input
from vlp_localizer.replay.sources import Run, Sources
from vlp_localizer.replay.topics import ROLES


def add_input_arguments(
    parser: argparse.ArgumentParser,
    odom_frame: str | None = "odom",
    need_site: bool = True,
    tables: bool = True,
) -> None:
    """INPUT, --site, --receiver, --odometry, and the names in a bag."""
    kinds = "a bag, a video, pictures or tables" if tables else "a bag, a video or pictures"
    parser.add_argument("input", nargs="+", type=Path, metavar="INPUT", help=kinds)
    add_site_and_receiver(parser, need_site)
    parser.add_argument(
        "--frame-rate", type=positive, metavar="HZ", help="dates pictures (default: 1) or a video's frames"
    )
    parser.add_argument("--odometry", type=Path, metavar="FILE.tum", help="replaces a bag's own odometry")
    parser.add_argument(
        "--imu", type=Path, metavar="FILE.csv", help="t,wx,wy,wz,ax,ay,az, or EuRoC's or Kalibr's"
    )
    parser.add_argument(
        "--initial-pose",
        type=finite,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="roughly, in metres and radians",
    )
    bags = parser.add_argument_group("bags")
    bags.add_argument("--no-odometry", action="store_true", help="ignore the bag's odometry")
    usual = odom_frame or "the site's frame if TF has it, else odom"
    bags.add_argument("--odom-frame", default=odom_frame, metavar="FRAME", help=f"default: {usual}")
    bags.add_argument("--base-frame", metavar="FRAME", help="default: base_footprint, or what odometry moves")
    for role, (_, names) in ROLES.items():
        bags.add_argument(f"--{role.replace('_', '-')}-topic", metavar="TOPIC", help=f"default: {names[0]}")


def sources_from_arguments(args: argparse.Namespace) -> Sources:
    return Sources(
        odometry=None if args.odometry is None else read_tum(args.odometry),
        imu=None if args.imu is None else read_imu(args.imu),
        use_bag_odometry=not args.no_odometry,
        odom_frame=args.odom_frame,
        base_frame=args.base_frame,
        topics={role: name for role in ROLES if (name := getattr(args, f"{role}_topic"))},
        initial_pose=args.initial_pose and Pose.planar(*args.initial_pose),
        frame_rate=args.frame_rate,
    )


def open_from_arguments(
    args: argparse.Namespace,
    site: Site,
    receiver: Receiver,
    options: Options | None = None,
    solve: bool = True,
) -> Run:
    refuse_to_overwrite([args.out], input_paths(args))
    return open_input(args.input, site, receiver, options, sources_from_arguments(args), solve)


def input_paths(args: argparse.Namespace) -> Iterable[Path | None]:
    """All that these arguments have the command read."""
    return chain(
        args.input,
        [args.odometry, args.imu],
        with_companions([args.site, args.receiver]),
        members(args.input),
    )
