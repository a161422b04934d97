"""Brings the camera, the photodiode, the odometry and the IMU to one instant, and tells the motion since."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.model.inertia import Inertia
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Imu, Receiver
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.tracking.imu_history import ImuHistory
from vlp_localizer.tracking.rss_history import RssHistory
from vlp_localizer.tracking.wheel_history import WheelHistory

_GONE = 2 * SECOND
"""A stream this far behind is not worth waiting for."""
_LONGEST_STEP, _MOST_STEPS = nanoseconds(0.26), 60
_LONGEST_IMU_STEP = nanoseconds(0.11)
_AHEAD, _SAME = nanoseconds(0.1), nanoseconds(0.004)


@dataclass(frozen=True, eq=False)
class Instant:
    """A time on the clock of the odometry and the IMU."""

    t: int
    odometry: Odometry | None
    """Without its jumps."""


@dataclass(frozen=True, eq=False)
class Step:
    seconds: float
    wheels: Pose | None = None
    """before_from_after, as the odometry has it."""
    odometry: Odometry | None = None
    """At the end."""
    doubt: float = 0.0
    """Variance, in metres or radians, that jumps and gaps of the odometry add."""
    inertia: Inertia | None = None


class Streams:
    def __init__(self, receiver: Receiver) -> None:
        self._has_camera, self._has_photodiode = receiver.camera is not None, receiver.photodiode is not None
        photodiode = receiver.photodiode or Photodiode()
        self._rss_offset = nanoseconds(photodiode.time_offset)
        self._picture_offset = (
            nanoseconds(receiver.camera.time_offset) if receiver.camera else self._rss_offset
        )
        self.wheels, self.imu, self._rss = WheelHistory(), ImuHistory(), RssHistory(photodiode)
        self.set_imu(receiver.imu or Imu())
        self._looked_up: tuple[tuple[int, int | None], Instant] | None = None
        self.delay = 0
        """Nanoseconds that are known to be missing from the pictures' stamps."""

    def set_imu(self, imu: Imu) -> None:
        self.imu.mount, self._imu_offset = imu.mount or Pose(), nanoseconds(imu.time_offset)

    def add_imu(self, t: int, sample: Array) -> None:
        self.imu.add(t + self._imu_offset, sample)

    def add_readings(self, readings: Iterable[Reading]) -> None:
        if self._has_photodiode:
            self._rss.add(self._shifted(readings))

    def aligned(self, epoch: Epoch, max_rss_age: float) -> Epoch:
        """At its stated time, less what the receiver has no sensor for. Lacking RSS, it gets the stream's."""
        blobs = epoch.blobs if self._has_camera else ()
        if epoch.readings and self._has_photodiode:
            t = epoch.t + (self._picture_offset if blobs else self._rss_offset)
            return Epoch(t, blobs, self._shifted(epoch.readings))
        t = epoch.t + self._picture_offset
        # A photodiode behind the same driver may share the camera's delay.
        readings = self._rss.at(t + self.delay, max_rss_age) or self._rss.at(t, max_rss_age)
        return Epoch(t, blobs, readings)

    @property
    def newest(self) -> int | None:
        """The stamp of the latest motion."""
        return max((t for t in (self.wheels.raw.newest, self.imu.newest) if t is not None), default=None)

    def at(self, t: int) -> Instant:
        key = t, self.wheels.raw.newest
        if self._looked_up is None or self._looked_up[0] != key:
            self._looked_up = key, Instant(t, self.wheels.at(t))
        return self._looked_up[1]

    def exposure(self, t: int, since: Instant | None) -> Instant:
        """When a picture of time t was really taken, as far as the motion reaches."""
        newest = self.newest
        taken = t if newest is None else min(t + self.delay, max(t, newest + _AHEAD))
        if since is not None and self.imu.newest is not None:
            taken = max(taken, since.t)  # An IMU is not integrated backwards.
        return self.at(t) if abs(taken - t) < _SAME else Instant(taken, self.wheels.at(taken))

    def steps(self, start: Instant, end: Instant) -> list[Step]:
        longest = _LONGEST_STEP if self.imu.newest is None else _LONGEST_IMU_STEP
        count = min(math.ceil(abs(end.t - start.t) / longest), _MOST_STEPS) or 1
        inner = [self.at(start.t + (end.t - start.t) * n // count) for n in range(1, count)]
        if start.odometry and end.odometry:  # The start may be older than the history.
            inner = [one for one in inner if one.odometry or one.t > self.wheels.raw.stamps[0]]
        instants = [start, *inner, end]
        return [self._step(*pair) for pair in zip(instants, instants[1:])]

    def _step(self, start: Instant, end: Instant) -> Step:
        seconds, inertia = (end.t - start.t) / SECOND, self.imu.step(start.t, end.t)
        if start.odometry is None or end.odometry is None or self.wheels.paused(start.t, end.t):
            return Step(seconds, inertia=inertia)
        moved = start.odometry.odom_from_base.inverse() @ end.odometry.odom_from_base
        doubt = sum(
            one.doubt**2 * (min(one.end, end.t) - max(one.start, start.t)) / (one.end - one.start)
            for one in self.wheels.breaks_in(start.t, end.t)
        )
        return Step(seconds, moved, end.odometry, abs(doubt), inertia)

    def up(self, now: Instant, level: bool) -> Array | None:
        """The vertical in the base frame, if anything tells it."""
        if level:
            return np.array([0.0, 0.0, 1.0])
        return self.imu.up(now.t) if now.odometry is None else now.odometry.up

    def has_caught_up(self, stamp: int, with_rss: bool) -> bool:
        """Whether waiting would bring nothing more for a picture with this stamp."""
        t = stamp + self._picture_offset + max(self.delay, 0)
        if with_rss and self._has_photodiode and self._rss.newest is None:
            return False
        streams = self.wheels.raw.newest, self.imu.newest, self._rss.newest if with_rss else None
        return not any(newest is not None and 0 < t - newest < _GONE for newest in streams)

    def gaps(self, epoch: Epoch, now: Instant) -> dict[str, str]:
        """The streams that once ran but had nothing for this aligned epoch."""
        gaps, what = {}, "the picture" if self._has_camera else "the RSS"
        wheels, imu = self.wheels.raw.newest, self.imu.newest
        if self._rss.newest is not None and not epoch.readings:
            gaps["stale RSS"] = f"RSS is stale: the last reading is {_lag(epoch.t, self._rss.newest)} {what}"
        if wheels is not None and now.odometry is None:
            where = "paused at the time of" if self.wheels.paused(now.t, now.t) else _lag(epoch.t, wheels)
            gaps["stale odometry"] = f"odometry is {where} {what}, so it is not used"
        if imu is not None and now.t - imu > SECOND // 4:
            gaps["stale IMU"] = f"the IMU is {_lag(epoch.t, imu)} {what}, so it is not used"
        return gaps

    def _shifted(self, readings: Iterable[Reading]) -> tuple[Reading, ...]:
        if not self._rss_offset:
            return tuple(readings)
        return tuple(replace(reading, t=reading.t + self._rss_offset) for reading in readings)


def _lag(t: int, newest: int) -> str:
    return f"{abs(t - newest) / SECOND:.2f} s {'behind' if newest < t else 'ahead of'}"
