"""`vlp survey`: the lamps' positions from a drive."""

from __future__ import annotations

import argparse
import logging
import math
import statistics
from collections import defaultdict
from dataclasses import replace
from itertools import chain
from pathlib import Path

from vlp_localizer.cli.common import finite, progress
from vlp_localizer.cli.inputs import add_input_arguments, input_paths, open_from_arguments
from vlp_localizer.commissioning.survey.pipeline import SCALE_SIGMA, Request, Survey, survey
from vlp_localizer.commissioning.survey.sightings import keyframes
from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader, is_bag
from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.occupancy import load_occupancy
from vlp_localizer.formats.output import atomic, refuse_to_overwrite
from vlp_localizer.formats.receiver_file import load_receiver, save_receiver
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError, blaming
from vlp_localizer.model.words import led_list
from vlp_localizer.replay.sources import Sources

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, odom_frame=None, need_site=False)
    parser.epilog = "Without --site, every fixed lamp that the drive shows is listed."
    parser.add_argument("--out", type=Path, metavar="SITE", help="the new site file; default: stdout")
    parser.add_argument("--height", type=finite, metavar="Z", help="the base's height in the map, if known")
    parser.add_argument(
        "--scale-sigma",
        type=finite,
        metavar="SHARE",
        help="how far the odometry's lengths may be off, with fewer than two anchors "
        f"(default: {SCALE_SIGMA}, and 0 without --site)",
    )
    parser.add_argument(
        "--add-steady",
        action=argparse.BooleanOptionalAction,
        help="list the lamps that send no signal; by default, unless most lamps send one",
    )
    parser.add_argument("--update", action="store_true", help="move the LEDs that moved, disable those gone")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the lamps and the drive")
    parser.add_argument(
        "--map", type=Path, metavar="MAP.yaml", help="a nav2 map to draw on; the plot goes beside --out"
    )
    parser.add_argument(
        "--receiver-out",
        type=Path,
        metavar="FILE",
        help="the receiver, with the fitted mount, delay and lens",
    )


def run(args: argparse.Namespace) -> None:
    if args.scale_sigma is not None and args.scale_sigma < 0:
        raise InputError("--scale-sigma is a standard deviation and cannot be negative")
    plot = _checked_outputs(args)
    site = load_site(args.site, need_positions=False) if args.site else Site((), Signal("none"))
    receiver, occupancy = load_receiver(args.receiver), args.map and load_occupancy(args.map)
    if receiver.camera is None:
        raise InputError(f"{args.receiver}: a survey needs a `camera` section")
    if args.odom_frame is None:
        localized = not args.odometry and _has_tf_from(site.frame_id, args.input[0])
        args.odom_frame = site.frame_id if localized else Sources.odom_frame
        if localized:
            logger.info("following the bag's TF from %r; --odom-frame chooses another frame", site.frame_id)
    recording = open_from_arguments(args, site, receiver, solve=False)
    frames = keyframes(progress(recording.results, "reading", recording.total))
    logger.info("mapping the lamps of %d pictures", len(frames))
    camera, start = recording.localizer.receiver.camera, args.initial_pose and Pose.planar(*args.initial_pose)
    request = Request(args.height, args.scale_sigma, start, args.add_steady, args.update)
    with blaming(f"{args.input[0]} with {args.site or args.receiver}"):
        result = survey(frames, site, recording.localizer.receiver, request)
    save_site(result.site, args.out)
    _report(result, compared=bool(len(site.map)), updated=args.update)
    if camera and camera.lens and (lens := result.camera.lens) and lens != camera.lens:
        logger.warning(
            "the focal length is %+.1f %% from the stated one; localize with "
            "fx %g, fy %g, cx %g, cy %g and a first distortion coefficient of %g%s",
            *(100 * (lens.fx / camera.lens.fx - 1), lens.fx, lens.fy, lens.cx, lens.cy, lens.coefficients[0]),
            f", as in {args.receiver_out}" if args.receiver_out else ", which --receiver-out writes",
        )
    if args.receiver_out:
        save_receiver(replace(receiver, camera=result.camera), args.receiver_out)
    if plot:
        from vlp_localizer.commissioning.survey.picture import draw

        with atomic(plot) as draft:
            draw(result, occupancy, draft)
        logger.info("drew the lamps in %s", plot)


def _checked_outputs(args: argparse.Namespace) -> Path | None:
    """Where the plot goes, if there is one."""
    if args.map and not args.plot and (not args.out or str(args.out) == "-"):
        raise InputError("--map needs --plot or --out, to say where the picture goes")
    plot: Path | None = args.plot or (args.map and args.out.with_suffix(".png"))
    if plot and plot.suffix.lower() not in (".png", ".jpg", ".svg", ".pdf"):
        raise InputError(f"{plot}: --plot writes .png, .jpg, .svg or .pdf")
    outputs = [path for path in (args.out, plot, args.receiver_out) if path]
    for path in outputs:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name the new file")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--out, --plot and --receiver-out must name different files")
    refuse_to_overwrite(outputs, chain(input_paths(args), with_companions([args.map])))
    return plot


def _has_tf_from(frame: str, path: Path) -> bool:
    if not path.exists() or not is_bag(path):
        return False
    with BagReader(path) as bag:
        topics = bag.topics_of(["TFMessage"])
        parents = (link.header.frame_id for _, _, tf in bag.messages(topics) for link in tf.transforms)
        return any(messages.frame(parent) == frame for parent in parents)


def _report(result: Survey, compared: bool, updated: bool) -> None:
    logger.info("the frame comes from %s", result.frame)
    logger.info("%d sightings fit to %.2f px", result.sightings, result.pixel_error)
    if result.odometry_scale is not None:
        logger.info("the odometry's lengths are off by %+.1f %%", 100 * result.odometry_scale)
    sigmas = {led: 1000 * (result.site.by_id[led].position_sigma or 0.0) for led in result.placed}
    if sigmas:
        worst = max(sigmas, key=sigmas.__getitem__)
        logger.info(
            "placed %d LEDs; position_sigma is %.1f mm at the median, and at most %.1f mm (LED %d)",
            *(len(sigmas), statistics.median(sigmas.values()), sigmas[worst], worst),
        )
    else:
        logger.warning("no LED was placed; LEDs that have a position are only checked")
    if compared:
        counts = map(len, (result.added, result.gone, result.moved))
        logger.info("against the site: %d added, %d gone, %d moved", *counts)
        if result.added:
            logger.info("added: %s", led_list(result.added))
    if result.gone:
        logger.warning("gone or switched off: %s", led_list(result.gone))
    for led, (was, now) in result.moved.items():
        logger.warning("moved: LED %d, by %.3f m, to %s", led, math.dist(was, now), list(now))
    if (result.gone or result.moved) and not updated:
        logger.warning("these stay as listed; --update moves those that moved, and disables those gone")
    by_reason = defaultdict(list)
    for led, reason in result.left_out.items():
        by_reason[reason].append(str(led))
    for reason, leds in by_reason.items():
        logger.warning("LED %s: %s", ", ".join(leds), reason)
    if any(led.position is None for led in result.site.leds):
        logger.warning("LEDs without a position are disabled; drive under them and survey the new site again")
