"""What the latest poses suggest about the next, for a robot without odometry."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.motion import Prediction, Twist
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, Array

_STEADY = 0.35
"""Seconds for which a velocity holds."""
_SURPRISE = np.array([0.5, 0.5, 0.2, 0.2, 0.2, 0.5])
"""Metres and radians per second, unforeseen."""
_WIDEST = np.array([30.0, 30.0, 3.0, 0.5, 0.5, 2.0])
_TOP_SPEED, _JUMP_SIGMAS = 6.0, 4.0
_ROUGH_GUESS = np.array([0.25, 0.25, 0.1, 0.05, 0.05, 0.25])
"""A pose that a person gives is taken as no better than this."""


class LastPose:
    def __init__(self) -> None:
        self.initial: Prediction | None = None
        """A pose that the user gave. It holds until the first fix."""
        self._last: Fix | None = None
        self._before: Fix | None = None
        self._withheld: Fix | None = None

    def give(self, map_from_base: Pose, covariance: Array | None, options: Options) -> None:
        given = np.zeros(6) if covariance is None else np.sqrt(np.abs(np.nan_to_num(np.diag(covariance))))
        sigmas = np.clip(given, _ROUGH_GUESS, _WIDEST)
        # RViz always says 0.5 m, which would be lost on arrival.
        sigmas[:2] = np.where(sigmas[:2] < 1.0, np.minimum(sigmas[:2], 0.8 * options.lost_sigma), sigmas[:2])
        self.initial, self._last = Prediction(map_from_base, np.diag(sigmas**2)), None

    def remember(self, fix: Fix) -> None:
        if fix.ok:
            self._before, self._last, self.initial = self._last, fix, None

    def vet(self, fix: Fix) -> Fix:
        """For a fix that a wrong id could explain: refuses a jump from steady poses until it is repeated."""
        if self._last is None or self.twist(fix.t) is None or not _jumps(self._last, fix):
            return fix
        earlier, self._withheld = self._withheld, fix
        if earlier is not None and earlier.t > self._last.t and not _jumps(earlier, fix):
            return fix
        why = "this frame's LEDs put the robot far from where it just was, so an id may be wrong"
        return Fix(fix.t, Status.BAD_FIT, f"{why}. If it was carried, the next frame will confirm that")

    def twist_to(self, fix: Fix) -> Twist | None:
        """The velocity from the last pose to this fix, if that was a moment ago and no jump."""
        return _twist(self._last, fix)

    def twist(self, t: int) -> Twist | None:
        recent = self._last is not None and t - self._last.t < _STEADY * SECOND
        return _twist(self._before, self._last) if recent else None

    def predict(self, t: int) -> Prediction | None:
        last = self._last
        if last is None or last.pose is None:
            return self.initial
        seconds, twist = (t - last.t) / SECOND, self.twist(t)
        pose = last.pose if twist is None else last.pose @ twist.over(seconds)
        sigmas = np.minimum(_SURPRISE * seconds * (2 if twist is None else 1), _WIDEST)
        return Prediction(pose, last.covariance + np.diag(sigmas**2))


def _jumps(earlier: Fix, later: Fix) -> bool:
    if earlier.pose is None or later.pose is None or earlier.covariance is None or later.covariance is None:
        return False
    sigma = math.sqrt((earlier.covariance + later.covariance)[:3, :3].trace())
    reach = _TOP_SPEED * (later.t - earlier.t) / SECOND + _JUMP_SIGMAS * sigma
    return math.dist(earlier.pose.position.tolist(), later.pose.position.tolist()) > reach


@lru_cache(maxsize=2)  # A frame asks three times about one pair.
def _twist(earlier: Fix | None, later: Fix | None) -> Twist | None:
    if earlier is None or later is None or earlier.pose is None or later.pose is None:
        return None
    seconds = (later.t - earlier.t) / SECOND
    if not (earlier.has_heading and later.has_heading and 0 < seconds < _STEADY):
        return None
    twist = Twist.between(earlier.pose, later.pose, seconds)
    return twist if np.abs([twist.linear, twist.angular]).max() < _TOP_SPEED else None
