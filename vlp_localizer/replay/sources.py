"""Where a recording's parts come from, and the run that they make."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import SECOND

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
    """By role: image, camera_info, rss, samples, odometry. A role left out is found by its type."""
    initial_pose: Pose | None = None
    frame_rate: float | None = None
    """Dates pictures, which are otherwise a second apart, and overrules a video's own times."""


@dataclass(frozen=True, eq=False)
class Run:
    localizer: Localizer
    _results: Iterator[Result]
    total: int | None = None
    """How many results to expect, where that is known."""
    topics: Mapping[str, str] = field(default_factory=dict)
    """The topics of a bag that are read, by role."""
    notices: Mapping[str, str] = field(default_factory=dict)
    """By subject, everything that has been wrong with a bag so far."""

    def results(self) -> Iterator[Result]:
        """One for each epoch, in order. A run can be read once."""
        return self._results


class OdometryFeed:
    """Hands a trajectory to the localizer as if it were arriving, a little ahead of the epochs."""

    def __init__(self, trajectory: Trajectory | None, localizer: Localizer) -> None:
        self._trajectory, self._localizer = trajectory, localizer
        self._next = self._covered = self._missed = 0

    @property
    def is_empty(self) -> bool:
        return not self._trajectory

    def advance(self, t: int) -> None:
        if not self._trajectory:
            return
        stamps = self._trajectory.stamps
        inside = stamps[0] - SECOND // 5 <= t <= stamps[-1] + SECOND // 5
        self._covered, self._missed = self._covered + inside, self._missed + (not inside)
        first = max(self._next, int(stamps.searchsorted(t - SECOND)) - 1)
        self._next = max(first, min(int(stamps.searchsorted(t + SECOND)) + 1, len(stamps)))
        for index in range(first, self._next):
            self._localizer.add_odometry(int(stamps[index]), self._trajectory.pose(index))

    def finish(self) -> None:
        if self._trajectory is not None and self._missed:
            start, end = (format_seconds(int(t)) for t in self._trajectory.stamps[[0, -1]])
            total = self._missed + self._covered
            logger.warning(
                "the odometry runs from %s to %s s and misses %d of %d epochs",
                start,
                end,
                self._missed,
                total,
            )
