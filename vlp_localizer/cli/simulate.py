"""`vlp simulate`: a scenario to a bag, or to an observation table."""

from __future__ import annotations

import argparse
import logging
from functools import partial
from pathlib import Path

from vlp_localizer.cli.common import positive, progress
from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.output import open_text, refuse_to_overwrite
from vlp_localizer.formats.table import write_table
from vlp_localizer.formats.text import read_text
from vlp_localizer.model.types import InputError
from vlp_localizer.simulation import recording
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import built_in_names, load_scenario, scenario_path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=f"a scenario file, or one of {', '.join(built_in_names())}")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="BAG",
        help="a bag folder or an .mcap file; a .csv file gets an observation table, and nothing is rendered",
    )
    parser.add_argument("--files", type=Path, metavar="DIR", help=f"write {', '.join(recording.FILES)} here")
    parser.add_argument("--seed", type=int, help="in place of the scenario's")
    parser.add_argument("--duration", type=positive, metavar="SECONDS", help="stop the drive early")
    parser.add_argument("--show", action="store_true", help="print the scenario file, to start your own from")


def run(args: argparse.Namespace) -> None:
    if args.show:
        print(read_text(scenario_path(args.scenario)), end="")
        return
    if not (args.out or args.files):
        raise InputError("nothing to write; give --out BAG, --files DIR or both")
    changes = {key: getattr(args, key) for key in ("seed", "duration") if getattr(args, key) is not None}
    drive = Drive(load_scenario(args.scenario, changes))
    outputs = [args.out, *(args.files / name for name in recording.FILES if args.files)]
    refuse_to_overwrite(outputs, with_companions(drive.scenario.sources))
    if args.out and args.out.suffix.lower() == ".csv":
        with open_text(args.out) as stream:
            epochs = progress(drive.epochs(), "epochs", len(drive.frame_times) or None)
            timing = ["rss_t", "rss_duration"] * (drive.site.signal.scheme == "tdm")
            shapes = ["size_px"] * any(led.steady or led.size for led in drive.scene.site.leds)
            write_table(epochs, stream, timing + shapes)
    elif args.out:
        recording.write_bag(drive, args.out, partial(progress, what="simulated seconds"))
    if args.files:
        recording.write_files(drive, args.files)
    written = " and ".join(str(path) for path in (args.out, args.files) if path)
    logger.info("wrote %s: %.1f s under %d LEDs", written, drive.duration, len(drive.scene.leds))
