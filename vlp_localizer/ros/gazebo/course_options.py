"""How the commands and the nodes are told the course."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rclpy.node import Node

from vlp_localizer.ros import process
from vlp_localizer.ros.parameters import Setting, Settings
from vlp_localizer.simulation.gazebo.course import Course, load_course

_SCENARIO = Setting("scenario", "", "A scenario file, such as config/gazebo.yaml, or a built-in name.")
_OVERRIDES = (
    Setting("site", "", "A site file in place of the scenario's. The route becomes a loop under its LEDs."),
    Setting("receiver", "", "A receiver file in place of the scenario's."),
)
SETTINGS = (_SCENARIO, *_OVERRIDES)


def parser(name: str, description: str | None, out_help: str) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(prog=name, description=description)
    arguments.add_argument("scenario", help=_SCENARIO.description)
    for setting in _OVERRIDES:
        arguments.add_argument(f"--{setting.name}", default="", metavar="FILE", help=setting.description)
    arguments.add_argument("--out", type=Path, required=True, metavar="FOLDER", help=out_help)
    return arguments


def serve(name: str, attach: Callable[[Node, Course], object]) -> int:
    """Runs a node to which `attach` has given its topics."""
    return process.run(lambda: Node(name), partial(_spin, attach))


def _spin(attach: Callable[[Node, Course], object], node: Node, stop: process.Stop) -> None:
    settings = Settings(node, SETTINGS)
    attach(node, load_course(settings.path("scenario"), settings["site"], settings["receiver"]))
    with settings.in_use():
        process.spin(node, stop)
