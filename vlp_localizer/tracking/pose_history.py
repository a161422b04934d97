"""A moving frame's pose and velocity at any recent time."""

from __future__ import annotations

from vlp_localizer.model.motion import Odometry, Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, nanoseconds
from vlp_localizer.tracking.timeline import Timeline

_MAX_GAP = nanoseconds(2.5)
_MAX_EXTRAPOLATION = nanoseconds(0.2)
_MIN_SPAN = nanoseconds(0.015)
"""Velocity over a shorter time than this is mostly the jitter of the stamps."""


class PoseHistory(Timeline[Pose]):
    _latest: tuple[Pose, Pose, Twist] | None = None

    def at(self, t: int) -> Odometry | None:
        """Interpolated, or briefly extrapolated. Nothing newer than the first pose from t on is read, so
        the answer does not depend on how far ahead the stream has run."""
        stamps, poses = self.stamps, self.values
        if not stamps or not stamps[0] - _MAX_EXTRAPOLATION <= t <= stamps[-1] + _MAX_EXTRAPOLATION:
            return None
        last = min(max(self.first_from(t), 1), len(stamps) - 1)
        first = max(self.first_from(stamps[last] - _MIN_SPAN + 1) - 1, 0)
        span = stamps[last] - stamps[first]
        if not 0 < span <= _MAX_GAP:
            nearest = min(first, last, key=lambda index: abs(stamps[index] - t))
            return Odometry(poses[nearest], Twist()) if abs(stamps[nearest] - t) < _MIN_SPAN else None
        if self._latest is None or self._latest[0] is not poses[first] or self._latest[1] is not poses[last]:
            self._latest = poses[first], poses[last], Twist.between(poses[first], poses[last], span / SECOND)
        twist, seconds = self._latest[2], (t - stamps[last]) / SECOND
        return Odometry(poses[last] @ twist.over(seconds) if seconds else poses[last], twist)
