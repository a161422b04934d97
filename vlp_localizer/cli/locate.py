"""`vlp locate`: poses from a bag, pictures or tables."""

from __future__ import annotations

import argparse
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from vlp_localizer.cli.common import progress
from vlp_localizer.cli.inputs import add_input_arguments, open_from_arguments
from vlp_localizer.cli.options import add_options, options_from
from vlp_localizer.formats.fixes import write_fixes
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.types import InputError

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--json", action="store_true", help="one line for every epoch, with or without a pose"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=".tum, .csv, .jsonl or .mcap; default: stdout"
    )
    add_options(parser)


def run(args: argparse.Namespace) -> None:
    site, receiver = load_site(args.site), load_receiver(args.receiver)
    recording = open_from_arguments(args, site, receiver, options_from(args))
    fixes = (result.pose for result in progress(recording.results, "locating", recording.total))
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
