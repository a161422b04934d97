"""Odometry as motion: without its jumps, and silent about its pauses."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from vlp_localizer.model.motion import Odometry, Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.tracking.pose_history import PoseHistory
from vlp_localizer.tracking.timeline import RESTART

_JITTER, _ACCELERATION = (0.06, 0.15), (10.0, 40.0)
"""Metres and radians by which a step may depart from the last one's velocity, and the same per second²."""
_TOP_SPEED = 10.0
_GAP, _GAP_STEPS, _LONGEST_GAP = 0.5, 4.0, 2.5
"""A gap is longer than both so many seconds and so many usual steps. The longest is never bridged."""
_RESTARTED, _FARTHEST_SURPRISE = 0.15, 1.5
"""Metres from the origin, and from where the robot was heading, at which a gap's end is not believed."""
_FLAT = 1e-4


@dataclass(frozen=True)
class Break:
    start: int
    end: int
    doubt: float
    """Metres by which the step may be off. Infinite for a pause, in which anything may have happened."""
    jump: float = 0.0
    """Metres that were taken out."""


class WheelHistory:
    def __init__(self) -> None:
        self.raw, self.smooth = PoseHistory(), PoseHistory()
        self.breaks: deque[Break] = deque(maxlen=200)
        self.planar = True
        """It has never told of a tilt or a climb."""
        self._mend: Pose | None = None
        self._period = _LONGEST_GAP / _GAP_STEPS
        self._speeds: list[tuple[float, ...]] = []
        """Of the last step as reported, and as believed."""

    def add(self, t: int, pose: Pose) -> None:
        newest = self.raw.newest
        if newest is not None and t < newest - RESTART:
            self._mend, self._speeds = None, []
            self.breaks.clear()
        elif newest is not None and t > newest:
            self._check(newest, self.raw.values[-1], t, pose)
        self.raw.add(t, pose)
        self.smooth.add(t, pose if self._mend is None else self._mend @ pose)

    def at(self, t: int) -> Odometry | None:
        """In a frame of its own that never jumps."""
        return None if self.paused(t, t) else self.smooth.at(t)

    def reported(self, t: int, smooth: Odometry) -> Odometry:
        """In the odometry's own frame."""
        raw = None if self._mend is None else self.raw.at(t)
        return smooth if raw is None else Odometry(raw.odom_from_base, smooth.twist)

    def paused(self, start: int, end: int) -> bool:
        return any(math.isinf(one.doubt) for one in self.breaks_in(start, end))

    def breaks_in(self, start: int, end: int) -> list[Break]:
        if not self.breaks or self.breaks[-1].end <= start:
            return []
        return [one for one in self.breaks if one.start < end and start < one.end]

    def _check(self, then: int, before: Pose, t: int, after: Pose) -> None:
        seconds = (t - then) / SECOND
        x, y, z = (after.position - before.position).dot(before.rotation).tolist()
        turn = math.remainder(after.yaw - before.yaw, math.tau) if self.planar else 0.0
        step, length = (x, y, z, turn), math.hypot(x, y, z)
        metres, radians = (least + most * seconds**2 / 2 for least, most in zip(_JITTER, _ACCELERATION))
        misses = [[own - speed * seconds for own, speed in zip(step, speeds)] for speeds in self._speeds]
        foreseen = not misses or any(
            math.hypot(*miss[:3]) < metres and abs(miss[3]) < radians for miss in misses
        )
        gap, paused = seconds > min(max(_GAP, _GAP_STEPS * self._period), _LONGEST_GAP), False
        surprise = math.hypot(*misses[-1][:3]) if misses else 0.0
        if gap and length + surprise + abs(turn) > 0.01:
            restarted = math.hypot(*after.position[:2]) < _RESTARTED
            paused = restarted or seconds > _LONGEST_GAP or surprise > _FARTHEST_SURPRISE
            self.breaks.extend([] if paused else [Break(then, t, 0.05 + 0.6 * surprise)])
        self._period += (min(seconds, 2 * self._period) - self._period) * (0.2 if self._speeds else 1.0)
        speeds = tuple(part / max(seconds, 0.01) for part in step)
        if not paused and foreseen and length < _JITTER[0] + _TOP_SPEED * seconds:
            self.planar &= abs(z) + abs(after.rotation[2, 0]) + abs(after.rotation[2, 1]) < _FLAT
            self._speeds = [speeds]
            return
        last = self.smooth.at(then)
        meant = self.smooth.values[-1] @ (last.twist if last and not paused else Twist()).over(seconds)
        heading = Pose.planar(0, 0, meant.yaw - after.yaw).rotation
        self._mend = Pose(heading, meant.position - heading @ after.position)
        self._speeds = [] if paused else [speeds, *self._speeds[-1:]]
        self.breaks.append(Break(then, t, math.inf) if paused else Break(then, t, 0.02 + seconds / 3, length))
