"""`vlp plan`: coverage and accuracy maps, and a signal plan."""

from __future__ import annotations

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from vlp_localizer.cli.common import add_site_and_receiver, finite, positive, progress
from vlp_localizer.commissioning import beacon
from vlp_localizer.commissioning.plan.coverage import HEADINGS_DEG
from vlp_localizer.commissioning.plan.floor import make_floor
from vlp_localizer.commissioning.plan.planner import Request, make_plan
from vlp_localizer.commissioning.plan.report import describe, write_plan
from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.keys import Section
from vlp_localizer.formats.occupancy import load_occupancy
from vlp_localizer.formats.output import atomic, refuse_to_overwrite
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.options import Options
from vlp_localizer.model.signal import SCHEMES, Signal
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError, blaming
from vlp_localizer.photodiode.demodulator import DEFAULT_WINDOW

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_and_receiver(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the maps, tables and site"
    )
    floor = parser.add_argument_group("the floor")
    floor.add_argument("--height", type=finite, metavar="Z", help="of the base frame (default: 0)")
    floor.add_argument(
        "--map", type=Path, metavar="MAP.yaml", help="a nav2 map; its free cells are the floor"
    )
    floor.add_argument(
        "--obstacle-height", type=finite, metavar="Z", help="the map's occupied cells block light up to here"
    )
    floor.add_argument(
        "--bounds", type=finite, nargs=4, metavar=("X0", "Y0", "X1", "Y1"), help="default: around the LEDs"
    )
    floor.add_argument("--step", type=positive, metavar="METRES", help="default: at most 10,000 cells")
    floor.add_argument(
        "--yaw", type=finite, nargs="+", default=HEADINGS_DEG, metavar="DEG", help="headings to try"
    )
    solver = parser.add_argument_group("what vlp locate or the node will be told")
    solver.add_argument(
        "--method", choices=("eca-rssr", "pnp", "rssr"), default=Options.method, help="default: %(default)s"
    )
    solver.add_argument(
        "--level", action="store_true", help="the base is level; with --height, that is known too"
    )
    solver.add_argument("--known-height", action="store_true", help="the height is known, at any tilt")
    signals = parser.add_argument_group("signals")
    signals.add_argument("--scheme", choices=SCHEMES, help="default: the site's, or tones if it names none")
    signals.add_argument("--reassign", action="store_true", help="replace the site's tones, codes or slots")
    signals.add_argument(
        "--beacon", "--board", action="store_true", help="only signals that the Arduino beacon can make"
    )
    signals.add_argument(
        "--place-beacons", action="store_true", help="give a signal to the steady lamps that most need one"
    )
    signals.add_argument("--sample-rate", type=positive, metavar="HZ", help="of the photodiode's ADC")
    signals.add_argument(
        "--window",
        type=positive,
        default=DEFAULT_WINDOW,
        metavar="SECONDS",
        help="the demodulator's (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    if args.obstacle_height is not None and args.map is None:
        raise InputError("--obstacle-height needs --map")
    site, receiver = _site(args), load_receiver(args.receiver)
    occupancy = load_occupancy(args.map) if args.map else None
    floor = make_floor(
        site.map, occupancy, args.bounds and tuple(args.bounds), args.step, args.obstacle_height
    )
    height = args.height or 0.0
    known = args.known_height or (args.level and args.height is not None)
    options = Options(method=args.method, level=args.level, height=height if known else None)
    request = Request(
        height, options, tuple(args.yaw), args.sample_rate, args.window, args.reassign, args.place_beacons
    )
    with blaming(f"{args.site} with {args.receiver}"):
        plan = make_plan(site, receiver, floor, request, lambda steps: progress(steps, "planning"))
        if args.beacon:
            beacon.check_signals(plan.site)
    with atomic(args.out) as folder:
        figures = write_plan(plan, folder)
        inputs = with_companions([args.site, args.receiver, args.map])
        refuse_to_overwrite([args.out / made.name for made in folder.iterdir()], inputs)
    print(describe(figures))
    for finding in plan.findings:
        logger.warning("warning: %s", finding.message)
    logger.info("wrote the maps, tables and site.yaml to %s", args.out)


def _site(args: argparse.Namespace) -> Site:
    site = load_site(args.site, need_signals=False)
    scheme = args.scheme or site.signal.scheme
    if scheme == "none" and args.scheme is None and "signal" not in Section.load(args.site, None):
        scheme = "tones"
    return site if scheme == site.signal.scheme else replace(site, signal=Signal(scheme))
