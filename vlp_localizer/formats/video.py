"""Video files to dated (H, W) uint8 brightness."""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Iterator
from pathlib import Path

import cv2

from vlp_localizer.formats.image_size import check_size
from vlp_localizer.model.types import Array, InputError, nanoseconds

logger = logging.getLogger(__name__)

_UNDATED = (".h264", ".264", ".h265", ".hevc", ".mjpeg", ".mjpg")
_FROM_CAMERAS = (".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mts", ".m2ts", ".ts", ".mpg", ".mpeg")
VIDEO_SUFFIXES = (*_FROM_CAMERAS, ".mkv", ".webm", ".wmv", ".flv", ".ogv", ".y4m", *_UNDATED)


class Video:
    """Frames are dated from 0 by the file's own times, or evenly at `frame_rate`. It can be read once."""

    def __init__(self, path: Path, frame_rate: float | None = None) -> None:
        if frame_rate is None and path.suffix.lower() in _UNDATED:
            raise InputError(f"{path}: a bare stream does not date its frames; add --frame-rate")
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # We say what is wrong ourselves.
        self._path, self._frame_rate = path, frame_rate
        self._capture = capture = cv2.VideoCapture(os.fspath(path.absolute()), cv2.CAP_FFMPEG)
        if not capture.isOpened():
            raise InputError(
                f"{path}: not a video, or damaged or cut short. A cut MP4 or MOV has lost its index; "
                "MKV and AVI survive a cut"
            )
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # Rows must stay as the sensor read them.
        width, height = capture.get(cv2.CAP_PROP_FRAME_WIDTH), capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
        check_size(int(width), int(height), str(path))
        self._period = 1 / (capture.get(cv2.CAP_PROP_FPS) or 1.0)
        self.total = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0) or None
        """The frames that the header promises."""

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        held, first, seconds, step = None, 0.0, 0.0, self._period
        for index in itertools.count():
            found, frame = self._capture.read()
            if not found:
                break
            if held:
                yield held
            stated = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000  # Zero for the last frames of some.
            if index == 0:
                first = seconds = stated
            else:
                step = stated - seconds if stated > seconds else step
                seconds += step
            t = index / self._frame_rate if self._frame_rate else round(seconds - first, 6)
            held = nanoseconds(t), cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
        self._capture.release()
        # Where frames come unevenly, the header's count may be no more than its length over the period.
        is_cut = max(index, seconds / self._period + 1.5) < (self.total or 0)
        if held is None or (is_cut and index == 1):
            raise InputError(f"{self._path}: the video is damaged or cut short: it holds no whole frame")
        if is_cut:  # The decoder fills in what the last frame lacks, so that one is not used.
            logger.warning(
                "%s: cut short or trimmed; using the first %d of the %d frames in its header",
                self._path,
                index - 1,
                self.total,
            )
        else:
            yield held
