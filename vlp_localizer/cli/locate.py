"""`vlp locate`: poses from a bag, pictures or tables."""

from __future__ import annotations

import argparse
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from vlp_localizer.cli.common import finite, positive, progress
from vlp_localizer.cli.inputs import add_input_arguments, open_from_arguments
from vlp_localizer.formats.fixes import write_fixes
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.options import METHODS, Options
from vlp_localizer.model.types import InputError

logger = logging.getLogger(__name__)

_LIMITS = {
    "max_protection_radius": "a pose with a larger protection radius is lost",
    "max_blind_distance": "a pose is lost after driving this far without a lamp",
}
_TUNING = {
    "height_sigma": "metres by which --height may be off",
    "tilt_sigma_deg": "how well --level, or the odometry's tilt, holds",
    "max_rss_age": "seconds after which RSS is stale",
    "lost_sigma": "metres of standard deviation at which a tracked pose is lost",
    "odometry_sigma": "the odometry's random error in metres, after driving 1 m",
    "odometry_yaw_sigma": "the odometry's random error in radians, after driving 1 m",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--method", choices=METHODS, default=Options.method, help="default: %(default)s")
    parser.add_argument("--no-refine", action="store_true", help="the method's own result, with no joint fit")
    parser.add_argument(
        "--compensation-threshold",
        type=finite,
        default=Options.compensation_threshold,
        metavar="METRES",
        help="camera-to-photodiode distance above which eCA-RSSR compensates (default: %(default)s)",
    )
    parser.add_argument("--height", type=finite, metavar="Z", help="the base's known height, at any tilt")
    parser.add_argument("--level", action="store_true", help="the base is level")
    parser.add_argument(
        "--json", action="store_true", help="one line for every epoch, with or without a pose"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=".tum, .csv, .jsonl or .mcap; default: stdout"
    )
    for name, meaning in _LIMITS.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(
            flag, type=finite, default=0.0, metavar="METRES", help=f"{meaning}; default: no limit"
        )
    tuning = parser.add_argument_group("tuning")
    for name, meaning in _TUNING.items():
        flag, default = f"--{name.replace('_', '-')}", getattr(Options, name)
        tuning.add_argument(flag, type=positive, default=default, metavar="X", help=f"{meaning} ({default})")


def run(args: argparse.Namespace) -> None:
    site, receiver = load_site(args.site), load_receiver(args.receiver)
    options = Options(
        method=args.method,
        refine=not args.no_refine,
        compensation_threshold=args.compensation_threshold,
        height=args.height,
        level=args.level,
        **{name: getattr(args, name) for name in (*_LIMITS, *_TUNING)},
    )
    recording = open_from_arguments(args, site, receiver, options)
    fixes = (result.pose for result in progress(recording.results(), "locating", recording.total))
    write_fixes(_summarized(fixes, args.input[0]), args.out, site.frame_id, args.json)


def _summarized(fixes: Iterable[Fix], source: Path) -> Iterator[Fix]:
    """Passes the fixes on, and then says how many had no pose, and why."""
    counts: Counter[Status] = Counter()
    examples: dict[Status, Fix] = {}
    for fix in fixes:
        counts[fix.status] += 1
        examples.setdefault(fix.status, fix)
        yield fix
    if not counts:
        raise InputError(f"{source}: it holds no measurements")
    logger.info("%d of %d epochs have a pose", counts[Status.OK], counts.total())
    for status, count in counts.most_common():
        if status is not Status.OK:
            logger.info("%d are %s, the first because: %s", count, status.value, examples[status].detail)
