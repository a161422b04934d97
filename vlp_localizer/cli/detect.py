"""`vlp detect`: pictures to an observation table."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import cv2

from vlp_localizer.cli.common import progress
from vlp_localizer.cli.inputs import add_input_arguments, input_paths, open_from_arguments
from vlp_localizer.formats import output
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.table import write_table
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import InputError
from vlp_localizer.vision.overlay import draw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, tables=False)
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument(
        "--overlay", type=Path, metavar="DIR", help="also draw the detections on each picture"
    )


def run(args: argparse.Namespace) -> None:
    site, receiver = load_site(args.site, need_positions=False), load_receiver(args.receiver)
    if args.overlay:
        output.refuse_to_overwrite(
            [args.overlay, *args.overlay.glob("[0-9]" * 6 + ".png")], input_paths(args)
        )
    recording = open_from_arguments(args, site, _without_delays(receiver))
    recording.localizer.sweeps_always = True
    with ExitStack() as stack:
        folder = args.overlay and stack.enter_context(output.atomic(args.overlay))
        stream = stack.enter_context(output.open_text(args.out))
        results = progress(recording.results, "detecting", recording.total)
        write_table(_epochs(results, folder, args.input[0]), stream)


def _without_delays(receiver: Receiver) -> Receiver:
    """A table keeps the sensors' own stamps, since the commands that read it apply `time_offset`."""
    camera, photodiode = receiver.camera, receiver.photodiode
    return Receiver(
        camera and replace(camera, time_offset=0.0), photodiode and replace(photodiode, time_offset=0.0)
    )


def _epochs(results: Iterable[Result], folder: Path | None, source: Path) -> Iterator[Epoch]:
    pictures, refusal = 0, "it holds no pictures"
    for index, result in enumerate(results):
        if result.picture is None:
            refusal = result.fix.detail if result.fix.status is Status.BAD_INPUT else refusal
            continue
        pictures += 1
        if folder is not None:
            folder.mkdir(exist_ok=True)
            picture = cv2.imencode(".png", draw(result.picture, result.blobs))[1]
            (folder / f"{index:06d}.png").write_bytes(picture.tobytes())
        # An interpolated value belongs to the picture's time, and no longer to one measurement's.
        readings = tuple(replace(reading, t=result.t, duration=0.0) for reading in result.readings)
        yield Epoch(result.t, result.blobs, readings)
    if not pictures:
        raise InputError(f"{source}: {refusal}")
