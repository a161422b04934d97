"""`vlp evaluate`: errors of a trajectory against the truth."""

from __future__ import annotations

import argparse
import json
import logging
from pathlib import Path

from vlp_localizer.evaluation import metrics
from vlp_localizer.formats.output import atomic
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.trajectories import read_trajectory, read_with_radii
from vlp_localizer.model.types import blaming

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("estimate", type=Path, help="a TUM, CSV or JSON lines file, or a bag")
    parser.add_argument("truth", type=Path, help="the same kinds; it is interpolated to the estimate's times")
    parser.add_argument("--estimate-topic", metavar="TOPIC", help="which topic of a bag holds the estimate")
    parser.add_argument("--truth-topic", metavar="TOPIC", help="which topic of a bag holds the truth")
    parser.add_argument(
        "--align-start", action="store_true", help="move the estimate onto the truth's start, as for odometry"
    )
    parser.add_argument("--site", type=Path, help="draw this site's LEDs in the plot")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write errors.png and errors.json here")


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site, need_positions=False) if args.site else None
    estimate, covariances, radii = read_with_radii(args.estimate, args.estimate_topic)
    truth, _ = read_trajectory(args.truth, args.truth_topic, prefer="truth")
    with blaming(f"{args.estimate} against {args.truth}"):
        if args.align_start:
            estimate, covariances, radii = metrics.started_on(estimate, truth), None, None
        comparison = metrics.compare(estimate, truth, covariances, radii)
    as_json = json.dumps(metrics.summary(comparison))
    if args.out:
        from vlp_localizer.evaluation.plots import plot_run

        with atomic(args.out) as folder:
            folder.mkdir()
            plot_run(comparison, folder / "errors.png", site, title=args.estimate.name)
            (folder / "errors.json").write_text(as_json + "\n")
        logger.info("wrote errors.png and errors.json in %s", args.out)
    print(as_json if args.json else metrics.report(comparison))
