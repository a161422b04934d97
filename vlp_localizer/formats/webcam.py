"""A V4L2 camera at a manual exposure."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

import cv2

from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

EXPOSURE_STEP = 100e-6
"""V4L2's unit, in seconds."""
_MANUAL = 1
_STALE_FRAMES = 4  # Those in the driver's queue were exposed before the settings.


def is_device(path: Path) -> bool:
    return path.is_char_device() or (path.is_relative_to("/dev") and not path.exists())


def camera_pictures(
    path: Path, exposure: float | None, gain: int | None, size: tuple[int, int] | None
) -> Iterator[tuple[int, Array]]:
    """Brightness, dated on arrival, for as long as the camera works.

    The camera keeps the settings. With no `exposure`, its own exposure and gain are left alone.
    """
    if not os.access(path, os.R_OK | os.W_OK):
        remedy = "join the group `video`" if path.exists() else "plug it in; `ls /dev/video*` lists them"
        raise InputError(f"{path}: cannot open the camera; {remedy}")
    capture = cv2.VideoCapture(os.fspath(path), cv2.CAP_V4L2)
    try:
        for setting, value in zip((cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT), size or ()):
            capture.set(setting, value)
        if not capture.grab():
            raise InputError(
                f"{path}: it is busy, or no camera. Stop what else uses it, such as a ROS driver"
            )
        if exposure is not None:
            _expose(capture, path, exposure, gain)
        for _ in range(_STALE_FRAMES):
            capture.grab()
        while (frame := capture.read()[1]) is not None:
            yield time.time_ns(), cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
        raise InputError(f"{path}: the camera has stopped; was it unplugged?")
    finally:
        capture.release()


def _expose(capture: cv2.VideoCapture, path: Path, exposure: float, gain: int | None) -> None:
    """Controls go by number, which stays the same when a kernel renames them. Some need a running stream."""
    steps = max(round(exposure / EXPOSURE_STEP), 1)
    capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _MANUAL)
    capture.set(cv2.CAP_PROP_EXPOSURE, steps)
    if gain is not None:
        capture.set(cv2.CAP_PROP_GAIN, gain)
    held, held_gain = capture.get(cv2.CAP_PROP_EXPOSURE), capture.get(cv2.CAP_PROP_GAIN)
    if capture.get(cv2.CAP_PROP_AUTO_EXPOSURE) != _MANUAL or held < 0:
        logger.warning("%s: it does not take a manual exposure; try `v4l2-ctl --list-ctrls`", path)
        return
    gain_text = "no gain control" if held_gain < 0 else f"gain {held_gain:g}"
    logger.info(
        "%s: read back a manual exposure of %.0f us, and %s", path, held * EXPOSURE_STEP * 1e6, gain_text
    )
    if held * EXPOSURE_STEP > 1.2 * exposure:
        logger.warning("%s: it does not go down to the %.0f us that were asked for", path, exposure * 1e6)
