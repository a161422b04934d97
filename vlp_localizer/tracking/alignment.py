"""Brings the camera, the photodiode and the odometry to one instant."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import SECOND, nanoseconds
from vlp_localizer.tracking.pose_history import PoseHistory
from vlp_localizer.tracking.rss_history import RssHistory

_GONE = 2 * SECOND
"""A stream this far behind is not worth waiting for."""


class Alignment:
    def __init__(self, receiver: Receiver) -> None:
        self._has_camera, self._has_photodiode = receiver.camera is not None, receiver.photodiode is not None
        photodiode = receiver.photodiode or Photodiode()
        self._rss_offset = nanoseconds(photodiode.time_offset)
        self._picture_offset = (
            nanoseconds(receiver.camera.time_offset) if receiver.camera else self._rss_offset
        )
        self.odometry = PoseHistory()
        self._rss = RssHistory(photodiode)

    def add_readings(self, readings: Iterable[Reading]) -> None:
        if self._has_photodiode:
            self._rss.add(self._shifted(readings))

    def aligned(self, epoch: Epoch, max_rss_age: float) -> Epoch:
        """At its true time, less what the receiver has no sensor for. Lacking RSS, it gets the stream's."""
        blobs = epoch.blobs if self._has_camera else ()
        if epoch.readings and self._has_photodiode:
            t = epoch.t + (self._picture_offset if blobs else self._rss_offset)
            return Epoch(t, blobs, self._shifted(epoch.readings))
        t = epoch.t + self._picture_offset
        return Epoch(t, blobs, self._rss.at(t, max_rss_age))

    def has_caught_up(self, stamp: int, with_rss: bool) -> bool:
        """Whether waiting would bring nothing more for a picture with this stamp."""
        t = stamp + self._picture_offset
        if (
            with_rss
            and self._has_photodiode
            and (self._rss.newest is None or 0 < t - self._rss.newest < _GONE)
        ):
            return False
        return self.odometry.newest is None or not 0 < t - self.odometry.newest < _GONE

    def gaps(self, epoch: Epoch, has_odometry: bool) -> dict[str, str]:
        """The streams that once ran but had nothing for this aligned epoch."""
        gaps, what = {}, "the picture" if self._has_camera else "the RSS"
        if self._rss.newest is not None and not epoch.readings:
            gaps["stale RSS"] = f"RSS is stale: the last reading is {_lag(epoch.t, self._rss.newest)} {what}"
        if self.odometry.newest is not None and not has_odometry:
            gaps["stale odometry"] = (
                f"odometry is {_lag(epoch.t, self.odometry.newest)} {what}, so nothing is tracked"
            )
        return gaps

    def _shifted(self, readings: Iterable[Reading]) -> tuple[Reading, ...]:
        if not self._rss_offset:
            return tuple(readings)
        return tuple(replace(reading, t=reading.t + self._rss_offset) for reading in readings)


def _lag(t: int, newest: int) -> str:
    return f"{abs(t - newest) / SECOND:.2f} s {'behind' if newest < t else 'ahead of'}"
