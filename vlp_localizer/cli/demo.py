"""`vlp demo`: simulate a drive, locate it and evaluate it, with no ROS."""

from __future__ import annotations

import argparse
import logging
import shlex
from pathlib import Path

from vlp_localizer.cli.common import positive
from vlp_localizer.cli.main import dispatch

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the bag, poses and plot")
    parser.add_argument("--duration", type=positive, metavar="SECONDS", help="stop the drive early")


def run(args: argparse.Namespace) -> None:
    out = args.out
    bag, poses, site = out / "bag", out / "poses.csv", ["--site", out / "site.yaml"]
    duration = ["--duration", args.duration] if args.duration else []
    for step in (
        ["simulate", "demo", "--out", bag, "--files", out, *duration],
        ["locate", bag, *site, "--receiver", out / "receiver.yaml", "--out", poses],
        ["evaluate", poses, out / "truth.tum", *site, "--out", out],
    ):
        logger.info("$ vlp %s", shlex.join(map(str, step)))
        dispatch(list(map(str, step)))
