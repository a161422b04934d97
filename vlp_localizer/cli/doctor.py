"""`vlp doctor`: what is wrong with a set-up, and the remedy. Exits 1 when it finds a fault."""

from __future__ import annotations

import argparse
import json

from vlp_localizer.cli.common import finite, progress
from vlp_localizer.cli.inputs import add_input_arguments, sources_from_arguments
from vlp_localizer.commissioning.doctor.diagnosis import diagnose_input
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--height", type=finite, metavar="Z", help="the base's known height: tests the focal length"
    )
    parser.add_argument("--json", action="store_true", help="the findings as one JSON object")


def run(args: argparse.Namespace) -> int:
    site, receiver = load_site(args.site), load_receiver(args.receiver)
    chart = diagnose_input(args.input, site, receiver, sources_from_arguments(args), args.height, progress)
    print(json.dumps(chart.summary(), indent=1) + "\n" if args.json else chart.text(), end="")
    return 1 if chart.faults else 0
