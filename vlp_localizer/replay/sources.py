"""Where a recording's parts come from, and the run that they make."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from vlp_localizer.formats.imu import ImuSamples
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Imu
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import SECOND, Array, nanoseconds

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sources:
    odometry: Trajectory | None = None
    """Replaces a bag's own."""
    use_bag_odometry: bool = True
    odom_frame: str = "odom"
    base_frame: str | None = None
    """None: base_footprint, or failing that the frame that the odometry moves."""
    topics: Mapping[str, str] = field(default_factory=dict)
    """By role: image, camera_info, rss, samples, odometry, imu. A role left out is found by its type."""
    initial_pose: Pose | None = None
    frame_rate: float | None = None
    """Dates pictures, which are otherwise a second apart, and overrules a video's own times."""
    imu: ImuSamples | None = None
    """Replaces a bag's own."""


@dataclass(frozen=True, eq=False)
class Run:
    localizer: Localizer
    results: Iterator[Result]
    """One for each epoch, in order. They can be read once."""
    total: int | None = None
    """How many results to expect, where that is known."""
    topics: Mapping[str, str] = field(default_factory=dict)
    """The topics of a bag that are read, by role."""
    notices: Mapping[str, str] = field(default_factory=dict)
    """By subject, everything that has been wrong with a bag so far."""


@dataclass
class _Stream:
    name: str
    stamps: Array
    hand_over: Callable[[int], None]
    """Takes an index."""
    offset: int = 0
    """Added to an epoch's stamp, gives the same instant on this stream's clock."""
    done: int = 0
    missed: int = 0


class OdometryFeed:
    """Hands odometry and IMU samples to the localizer as if they were arriving, ahead of the epochs."""

    def __init__(
        self, odometry: Trajectory | None, localizer: Localizer, imu: ImuSamples | None = None
    ) -> None:
        receiver = localizer.receiver
        sensor = receiver.camera or receiver.photodiode
        offset = nanoseconds(sensor.time_offset) if sensor else 0
        self._streams: list[_Stream] = []
        self._epochs = 0

        def add_pose(index: int) -> None:
            assert odometry is not None
            localizer.add_odometry(int(odometry.stamps[index]), odometry.pose(index))

        def add_sample(index: int) -> None:
            assert imu is not None
            localizer.add_imu(int(imu.stamps[index]), imu.rates[index], imu.forces[index])

        if odometry:
            self._streams.append(_Stream("odometry", odometry.stamps, add_pose, offset))
        if imu:
            offset -= nanoseconds((receiver.imu or Imu()).time_offset)
            self._streams.append(_Stream("IMU", imu.stamps, add_sample, offset))

    def advance(self, t: int) -> None:
        for stream in self._streams:
            stamps, now = stream.stamps, t + stream.offset
            stream.missed += not stamps[0] - SECOND // 5 <= now <= stamps[-1] + SECOND // 5
            first = stream.done or max(int(stamps.searchsorted(now - SECOND)) - 1, 0)
            stream.done = max(first, min(int(stamps.searchsorted(now + SECOND)) + 1, len(stamps)))
            for index in range(first, stream.done):
                stream.hand_over(index)
        self._epochs += 1

    def finish(self) -> None:
        for stream in self._streams:
            if stream.missed:
                span = " to ".join(format_seconds(int(t)) for t in stream.stamps[[0, -1]])
                missed = f"{stream.missed} of {self._epochs}"
                logger.warning("the %s runs from %s s and misses %s epochs", stream.name, span, missed)
