"""`vlp calibrate`: new site and receiver files from a recording."""

from __future__ import annotations

import argparse
import json
import logging
from dataclasses import replace
from pathlib import Path

from vlp_localizer.cli.common import progress
from vlp_localizer.cli.inputs import add_input_arguments, input_paths, sources_from_arguments
from vlp_localizer.commissioning.calibrate import report
from vlp_localizer.commissioning.calibrate.calibration import calibrate
from vlp_localizer.commissioning.calibrate.plots import plot_calibration
from vlp_localizer.commissioning.calibrate.recording import read_recording
from vlp_localizer.commissioning.calibrate.row_rate import reread_at_true_rate
from vlp_localizer.formats.output import atomic, refuse_to_overwrite
from vlp_localizer.formats.receiver_file import load_receiver, save_receiver
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.formats.tum import read_tum
from vlp_localizer.model.types import InputError, blaming

logger = logging.getLogger(__name__)

_FILES = ("site.yaml", "receiver.yaml", "report.json", "report.txt", "calibration.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=f"gets {', '.join(_FILES)}")
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE.tum",
        help="the base's true poses; needed when there are no pixels",
    )
    parser.add_argument("--json", action="store_true", help="print report.json in place of report.txt")


def run(args: argparse.Namespace) -> None:
    _check_output(args)
    site, receiver, sources = load_site(args.site), load_receiver(args.receiver), sources_from_arguments(args)
    truth = None if args.truth is None else read_tum(args.truth)
    stated = read_recording(args.input, site, receiver, sources, progress)
    recording = reread_at_true_rate(
        stated, site, lambda r: read_recording(args.input, site, r, sources, progress)
    )
    with blaming(args.input[0]):
        calibration = replace(calibrate(recording, site, truth), stated_receiver=stated.receiver)
    summary = report.summary(calibration)
    as_json, as_text = json.dumps(summary, indent=1) + "\n", report.text(summary)
    with atomic(args.out) as draft:
        draft.mkdir()
        site_file, receiver_file, json_file, text_file, picture = (draft / name for name in _FILES)
        save_site(calibration.fit.site, site_file)
        save_receiver(calibration.files_receiver(receiver), receiver_file)
        json_file.write_text(as_json, encoding="utf-8")
        text_file.write_text(as_text, encoding="utf-8")
        plot_calibration(calibration, picture)
    print(as_json if args.json else as_text, end="")
    logger.info("wrote %s in %s", ", ".join(_FILES), args.out)


def _check_output(args: argparse.Namespace) -> None:
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: is a file; --out names a folder")
    refuse_to_overwrite([args.out, *(args.out / name for name in _FILES)], [*input_paths(args), args.truth])
