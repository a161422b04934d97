"""Runs the pipeline on any INPUT: a bag, a video, pictures, or tables."""

from __future__ import annotations

import heapq
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from vlp_localizer.formats import images
from vlp_localizer.formats.bag_reader import METADATA, is_bag
from vlp_localizer.formats.camera_info import resolve_lens
from vlp_localizer.formats.table import read_table
from vlp_localizer.formats.video import VIDEO_SUFFIXES, Video
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Camera, Imu, Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array, InputError, blaming, nanoseconds
from vlp_localizer.replay.bags import replay_bag
from vlp_localizer.replay.sources import OdometryFeed, Run, Sources

logger = logging.getLogger(__name__)

Pictures = Iterator[tuple[Path, int, Array]]
"""Each with its source and its time."""


class _Measurer(Localizer):
    """Detects and aligns in time, but solves nothing."""

    def _estimate(self, epoch: Epoch, odometry: Odometry | None) -> Result:
        fix = Fix(epoch.t, Status.TOO_FEW_LEDS, "not solved")
        return Result(fix, fix, epoch.blobs, epoch.readings, (), odometry)


def open_input(
    paths: Sequence[Path | str],
    site: Site,
    receiver: Receiver,
    options: Options | None = None,
    sources: Sources | None = None,
    solve: bool = True,
) -> Run:
    """With `solve` off, results hold only blobs, readings and odometry."""
    sources = sources or Sources()
    kind, files = classify([Path(path) for path in paths])
    if sources.frame_rate and kind in ("bag", "table"):
        raise InputError(f"{files[0]}: a {kind} has its own times; --frame-rate dates pictures and videos")
    independent = kind in ("picture", "table") and not (
        sources.odometry or sources.imu or sources.initial_pose
    )
    if sources.imu or "imu" in sources.topics:
        receiver = replace(receiver, imu=receiver.imu or Imu())
    localizer = (Localizer if solve else _Measurer)(site, receiver, options, independent)
    if sources.initial_pose is not None:
        localizer.set_initial_pose(sources.initial_pose)
    if kind == "bag":
        return replay_bag(files[0], localizer, sources)
    odometry = OdometryFeed(sources.odometry, localizer, sources.imu)
    if kind == "table":
        return Run(localizer, _warning(_tables(files, localizer, odometry, independent), localizer, files[0]))
    if receiver.camera is None:
        raise InputError(f"{files[0]}: pictures need a `camera` section in the receiver file")
    pictures, total = dated_pictures(files, sources.frame_rate)
    results = _pictures(pictures, receiver.camera, localizer, odometry)
    return Run(localizer, _warning(results, localizer, files[0]), total)


def _warning(results: Iterator[Result], localizer: Localizer, path: Path) -> Iterator[Result]:
    """Logs each lasting fault once. The streams' gaps are in the results."""
    told: set[str] = set()
    for result in results:
        for subject, notice in localizer.notices.items():
            if subject not in told and not subject.startswith("stale"):
                told.add(subject)
                logger.warning("%s: %s", path, notice)
        yield result


def dated_pictures(files: list[Path], frame_rate: float | None) -> tuple[Pictures, int | None]:
    """Of one video or of picture files, and how many to expect."""
    if not _is_picture(files[0]):
        video = Video(files[0], frame_rate)
        return ((files[0], t, picture) for t, picture in video), video.total
    stamps = (nanoseconds(index / (frame_rate or 1)) for index in range(len(files)))
    return zip(files, stamps, map(images.read_picture, files)), len(files)


def members(paths: Sequence[Path]) -> Iterator[Path]:
    """The pictures and the files of a bag in the folders that INPUT names."""
    for folder in (path.parent if path.name == METADATA else path for path in paths):
        if folder.is_dir():
            yield from (
                file for file in folder.iterdir() if file.is_file() and (_is_picture(file) or is_bag(file))
            )


def classify(paths: list[Path]) -> tuple[str, list[Path]]:
    """Whether INPUT is a bag, video, picture or table, and its files."""
    found = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        if is_bag(path):
            found.append(("bag", path))
        elif path.is_dir():
            pictures = sorted(filter(_is_picture, path.iterdir()), key=_natural)
            if not pictures:
                raise InputError(f"{path}: the folder is no bag and holds no pictures")
            found += [("picture", picture) for picture in pictures]
        elif path.suffix.lower() in VIDEO_SUFFIXES:
            found.append(("video", path))
        else:
            found.append(("picture" if _is_picture(path) else "table", path))
    kinds = {kind for kind, _ in found}
    if len(kinds) != 1 or (kinds <= {"bag", "video"} and len(found) > 1):
        raise InputError(
            f"{', '.join(map(str, paths[:4]))}: give one bag or video, or only pictures, or only tables"
        )
    return kinds.pop(), [path for _, path in found]


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in images.PICTURE_SUFFIXES


def _natural(path: Path) -> list[str]:
    """Sorts frame2 before frame10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _pictures(
    pictures: Pictures, camera: Camera, localizer: Localizer, odometry: OdometryFeed
) -> Iterator[Result]:
    for path, t, picture in pictures:
        odometry.advance(t)
        with blaming(path):
            resolve_lens(camera, None, picture.shape[1], picture.shape[0])
            yield localizer.locate_picture(picture, t)
    odometry.finish()


class _Table:
    """Epochs that can be gone through more than once: a file is read again, and a pipe is held in memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._held = None if path.is_file() else list(read_table(path))

    def __iter__(self) -> Iterator[Epoch]:
        return read_table(self.path) if self._held is None else iter(self._held)


def _tables(
    files: list[Path], localizer: Localizer, odometry: OdometryFeed, independent: bool
) -> Iterator[Result]:
    camera, photodiode = localizer.receiver.camera, localizer.receiver.photodiode
    tables = list(map(_Table, files))
    with_pixels = [table for table in tables if camera and any(epoch.blobs for epoch in table)]
    if photodiode is None and any(epoch.readings for table in tables for epoch in table):
        logger.warning("RSS is ignored: the receiver file has no `photodiode` section")
    if camera is None and any(epoch.blobs for table in tables for epoch in table):
        logger.warning("pixels are ignored: the receiver file has no `camera` section")
    if camera is not None and with_pixels and camera.lens is None:
        raise InputError(f"{with_pixels[0].path}: camera not calibrated: the receiver file has no intrinsics")
    apart = abs(camera.time_offset - photodiode.time_offset) if camera and photodiode and with_pixels else 0.0
    # Sensors with different delays did not measure one row at one time, so its RSS is interpolated too.
    rss = _merged([one for one in tables if with_pixels and (apart or one not in with_pixels)])
    lead, fed_until = nanoseconds(apart + 2 * localizer.options.max_rss_age), -math.inf
    rolling = camera is not None and camera.row_rate_hz is not None and independent and with_pixels
    previous = None
    for epoch in _merged(with_pixels or tables):
        if rolling and previous is not None and epoch.t - previous < SECOND // 2:
            logger.warning("without --odometry or --initial-pose, a moving rolling shutter is not corrected")
            rolling = False
        previous = epoch.t
        while fed_until < epoch.t + lead and (ahead := next(rss, None)):
            localizer.add_readings(ahead.readings)
            fed_until = ahead.t
        odometry.advance(epoch.t)
        yield localizer.locate(Epoch(epoch.t, epoch.blobs) if apart and epoch.blobs else epoch)
    odometry.finish()


def _merged(tables: list[_Table]) -> Iterator[Epoch]:
    """The tables' epochs in order of time, those of one instant joined."""
    for t, group in groupby(heapq.merge(*tables, key=attrgetter("t")), attrgetter("t")):
        blobs, readings = zip(*((epoch.blobs, epoch.readings) for epoch in group))
        yield Epoch(t, sum(blobs, ()), sum(readings, ()))
