"""`vlp view`: what the camera sees, and what to change."""

from __future__ import annotations

import argparse
import logging
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path

import cv2

from vlp_localizer.cli.common import finite, positive
from vlp_localizer.cli.live import keeping_what_was_read
from vlp_localizer.commissioning.view import sources
from vlp_localizer.commissioning.view.advice import Known
from vlp_localizer.commissioning.view.drawing import draw
from vlp_localizer.commissioning.view.look import Look
from vlp_localizer.commissioning.view.tally import Tally
from vlp_localizer.commissioning.view.window import open_window
from vlp_localizer.formats import webcam
from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.output import atomic, refuse_to_overwrite
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.replay.inputs import classify, dated_pictures, members, open_input
from vlp_localizer.replay.sources import Sources

logger = logging.getLogger(__name__)

_LIVE_SUMMARY = 2 * SECOND
_TRAIL = 500


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="+", type=Path, metavar="SOURCE", help="/dev/video0, a video, pictures or a bag")
    rate = parser.add_mutually_exclusive_group().add_argument
    rate("--row-rate", type=_row_rate, metavar="HZ", help="rows a second; gives the tones")
    rate("--tone", type=_tone, metavar="HZ", help="of the lamp nearest the middle; gives the row rate")
    add("--site", type=Path, help="with --receiver, adds ids, the pose and a top view")
    add("--receiver", type=Path)
    add("--initial-pose", type=finite, nargs=3, metavar=("X", "Y", "YAW"), help="where lamps look alike")
    add("--out", type=Path, metavar="DIR", help="no window: saves each picture, or one a second of a stream")
    add("--frames", type=positive, metavar="N", help="stop after so many; default: at the end, or at Ctrl-C")
    add("--frame-rate", type=positive, metavar="HZ", help="dates pictures or a video's frames")
    add("--image-topic", metavar="TOPIC", help="in a bag")
    add = parser.add_argument_group("a camera").add_argument
    add("--exposure", type=_exposure, metavar="SECONDS", help="default: the receiver file's, or 0.0001")
    add("--gain", type=int, help="in the camera's own unit")
    add("--size", type=_size, metavar="WxH", help="default: the receiver file's, or 640x480")


def _row_rate(text: str) -> float:
    if (rate := positive(text)) < 1000:
        raise argparse.ArgumentTypeError(f"{text} is too low: give rows a second, such as 30000")
    return rate


def _tone(text: str) -> float:
    if (tone := positive(text)) < 50:
        raise argparse.ArgumentTypeError(f"{text} is too low: give hertz, such as 2130")
    return tone


def _exposure(text: str) -> float:
    if (seconds := positive(text)) >= 1:
        raise argparse.ArgumentTypeError(f"{text} is too long: give seconds, such as 0.0001 for 100 us")
    return seconds


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,5})[xX](\d{1,5})", text)):
        raise argparse.ArgumentTypeError(f"{text} is not a size such as 1280x720")
    return int(match[1]), int(match[2])


def run(args: argparse.Namespace) -> None:
    site, receiver = _files(args)
    kind, files = ("camera", args.source) if webcam.is_device(args.source[0]) else classify(args.source)
    if kind == "table":
        raise InputError(f"{files[0]}: not a camera, video, picture or bag")
    if kind == "camera" and len(files) > 1:
        raise InputError(f"{files[0]}: a camera is shown alone")
    if kind != "camera" and (args.exposure or args.gain is not None or args.size):
        raise InputError(f"{files[0]}: --exposure, --gain and --size set a camera, and this is a {kind}")
    if args.out:
        inputs = chain(args.source, members(args.source), with_companions([args.site, args.receiver]))
        refuse_to_overwrite([args.out, *args.out.glob("view-*.png")], inputs)
    known = Known(receiver.camera.row_rate_hz if receiver and receiver.camera else args.row_rate, site)
    with keeping_what_was_read() as until_stopped:
        looks = islice(_looks(kind, files, site, receiver, args), args.frames and max(round(args.frames), 1))
        names = iter(files) if kind == "picture" else repeat(files[0])
        _show(until_stopped(looks), kind, names, lambda: Tally(known, args.tone), args.out)


def _files(args: argparse.Namespace) -> tuple[Site | None, Receiver | None]:
    if not (args.site or args.receiver or args.initial_pose):
        return None, None
    if not (args.site and args.receiver) or args.tone:
        raise InputError("--site and --receiver go together; --initial-pose needs both, and --tone neither")
    site, receiver = load_site(args.site, need_positions=False), load_receiver(args.receiver)
    if (camera := receiver.camera) is None:
        raise InputError(f"{args.receiver}: pictures need a `camera` section")
    return site, replace(receiver, camera=replace(camera, row_rate_hz=args.row_rate or camera.row_rate_hz))


def _looks(
    kind: str, files: list[Path], site: Site | None, receiver: Receiver | None, args: argparse.Namespace
) -> Iterator[Look]:
    start = args.initial_pose and Pose.planar(*args.initial_pose)
    if kind == "camera":
        camera = receiver.camera if receiver else None
        ordinary = site is not None and not site.channels and args.gain is None
        exposure = (
            args.exposure or (camera and camera.exposure) or (None if ordinary else webcam.EXPOSURE_STEP)
        )
        size = args.size or ((camera.lens.width, camera.lens.height) if camera and camera.lens else None)
        pictures = webcam.camera_pictures(files[0], exposure, args.gain, size)
        if site is None:
            return sources.unaided(pictures)
        localizer = Localizer(site, Receiver(camera))
        if start:
            localizer.set_initial_pose(start)
        return sources.located(sources.locate_each(pictures, localizer), localizer)
    if site and receiver:
        topics = {"image": args.image_topic} if args.image_topic else {}
        given = Sources(topics=topics, initial_pose=start, frame_rate=args.frame_rate)
        replay = open_input(files, site, receiver, sources=given)
        return sources.located(replay.results, replay.localizer)
    if kind == "bag":
        return sources.unaided(sources.bag_pictures(files[0], args.image_topic))
    return sources.unaided((t, picture) for _, t, picture in dated_pictures(files, args.frame_rate)[0])


def _show(
    looks: Iterator[Look], kind: str, names: Iterator[Path], new_tally: Callable[[], Tally], out: Path | None
) -> None:
    """Prints a summary of each separate picture, of a whole recording, or of a camera every two seconds."""
    window = None if out else open_window()
    tally, trail = new_tally(), deque[Pose](maxlen=_TRAIL)
    name, begun, saved = None, 0, None
    for index, (look, name) in enumerate(zip(looks, names)):
        begun = begun if tally.pictures else look.t
        tally.add(look)
        if look.fix and look.fix.pose:
            trail.append(look.fix.pose)
        if out and (kind == "picture" or saved is None or abs(look.t - saved) >= SECOND):
            with atomic(out / f"view-{'latest' if kind == 'camera' else f'{index:06d}'}.png") as draft:
                draft.write_bytes(cv2.imencode(".png", draw(look, tally.known, trail))[1].tobytes())
            saved = look.t
        known = tally.known
        if kind == "picture" or (kind == "camera" and look.t - begun >= _LIVE_SUMMARY):
            _print(name, tally)
            tally = new_tally()
        if window and not window.show(draw(look, known, trail), wait=kind == "picture"):
            break
    if name is None:
        raise InputError(f"{next(names)}: it holds no picture that can be used")
    if tally.pictures:
        _print(name, tally)


def _print(name: Path, tally: Tally) -> None:
    print(f"{name}{f', {tally.pictures} pictures' if tally.pictures > 1 else ''}:")
    print(*(f"  {line}" for line in tally.lines()), sep="\n", flush=True)
