"""`vlp survey`: LED positions from a drive."""

from __future__ import annotations

import argparse
import logging
import statistics
from collections import defaultdict
from pathlib import Path

from vlp_localizer.cli.common import finite, progress
from vlp_localizer.cli.inputs import add_input_arguments, open_from_arguments
from vlp_localizer.commissioning.survey.pipeline import SCALE_SIGMA, Survey, survey
from vlp_localizer.commissioning.survey.sightings import keyframes
from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader, is_bag
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.types import InputError
from vlp_localizer.replay.sources import Sources

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, odom_frame=None)
    parser.epilog = "Without --odom-frame, a bag is followed in the site's frame if TF has it, else in odom."
    parser.add_argument("--out", type=Path, metavar="SITE", help="the new site file; default: stdout")
    parser.add_argument("--height", type=finite, metavar="Z", help="the base's height in the map, if known")
    parser.add_argument(
        "--scale-sigma",
        type=finite,
        default=SCALE_SIGMA,
        metavar="SHARE",
        help="how far the odometry's lengths may be off, with fewer than two anchors (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    if args.scale_sigma < 0:
        raise InputError("--scale-sigma is a standard deviation and cannot be negative")
    if args.out and args.out.is_dir():
        raise InputError(f"{args.out}: is a folder; name the new site file")
    site, receiver = load_site(args.site, need_positions=False), load_receiver(args.receiver)
    if receiver.camera is None:
        raise InputError(f"{args.receiver}: a survey needs a `camera` section")
    if args.odom_frame is None:
        localized = not args.odometry and _has_tf_from(site.frame_id, args.input[0])
        args.odom_frame = site.frame_id if localized else Sources.odom_frame
        if localized:
            logger.info("following the bag's TF from %r; --odom-frame chooses another frame", site.frame_id)
    recording = open_from_arguments(args, site, receiver, solve=False)
    frames = keyframes(progress(recording.results(), "reading", recording.total))
    logger.info("adjusting %d keyframes", len(frames))
    try:
        result = survey(frames, site, recording.localizer.receiver, args.height, args.scale_sigma)
    except InputError as error:
        raise InputError(f"{args.input[0]} with {args.site}: {error}") from None
    save_site(result.site, args.out)
    _report(result)


def _has_tf_from(frame: str, path: Path) -> bool:
    if not path.exists() or not is_bag(path):
        return False
    with BagReader(path) as bag:
        topics = bag.topics_of(["TFMessage"])
        parents = (link.header.frame_id for _, _, tf in bag.messages(topics) for link in tf.transforms)
        return any(messages.frame(parent) == frame for parent in parents)


def _report(result: Survey) -> None:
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
        logger.warning("no LED was placed; only LEDs without a position are surveyed")
    by_reason = defaultdict(list)
    for led, reason in result.left_out.items():
        by_reason[reason].append(str(led))
    for reason, leds in by_reason.items():
        logger.warning("LED %s: %s", ", ".join(leds), reason)
    if any(led.position is None for led in result.site.leds):
        logger.warning("LEDs without a position are disabled; drive under them and survey the new site again")
