"""What the latest poses suggest about the next, for a robot without odometry."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.fix import Fix
from vlp_localizer.model.motion import Prediction, Twist
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, Array

_STEADY = 0.35
"""Seconds for which a velocity holds."""
_SURPRISE = np.array([0.5, 0.5, 0.2, 0.2, 0.2, 0.5])
"""Metres and radians per second, unforeseen."""
_WIDEST = np.array([30.0, 30.0, 3.0, 0.5, 0.5, 2.0])
_TOP_SPEED = 6.0
_ROUGH_GUESS = np.array([0.25, 0.25, 0.1, 0.05, 0.05, 0.25])
"""A pose that a person gives is taken as no better than this."""


class LastPose:
    def __init__(self) -> None:
        self.initial: Prediction | None = None
        """A pose that the user gave. It holds until the first fix."""
        self._last: tuple[int, Prediction] | None = None
        self._twist: Twist | None = None
        self._had_heading = False

    def give(self, map_from_base: Pose, covariance: Array | None, options: Options) -> None:
        given = np.zeros(6) if covariance is None else np.sqrt(np.abs(np.nan_to_num(np.diag(covariance))))
        sigmas = np.clip(given, _ROUGH_GUESS, _WIDEST)
        # RViz always says 0.5 m, which would be lost on arrival.
        sigmas[:2] = np.where(sigmas[:2] < 1.0, np.minimum(sigmas[:2], 0.8 * options.lost_sigma), sigmas[:2])
        self.initial, self._last = Prediction(map_from_base, np.diag(sigmas**2)), None

    def remember(self, fix: Fix) -> None:
        if fix.pose is None or fix.covariance is None:
            return
        self._twist, self._had_heading = self.twist_to(fix), fix.has_heading
        self._last, self.initial = (fix.t, Prediction(fix.pose, fix.covariance)), None

    def twist_to(self, fix: Fix) -> Twist | None:
        """The velocity from the last pose to this fix, if that was a moment ago and no jump."""
        if self._last is None or fix.pose is None or not (fix.has_heading and self._had_heading):
            return None
        seconds = (fix.t - self._last[0]) / SECOND
        if not 0 < seconds < _STEADY:
            return None
        twist = Twist.between(self._last[1].map_from_base, fix.pose, seconds)
        return twist if np.abs([twist.linear, twist.angular]).max() < _TOP_SPEED else None

    def twist(self, t: int) -> Twist | None:
        return self._twist if self._last is not None and t - self._last[0] < _STEADY * SECOND else None

    def predict(self, t: int) -> Prediction | None:
        if self._last is None:
            return self.initial
        seconds, last = (t - self._last[0]) / SECOND, self._last[1]
        twist = self.twist(t)
        pose = last.map_from_base if twist is None else last.map_from_base @ twist.over(seconds)
        sigmas = np.minimum(_SURPRISE * seconds * (2 if twist is None else 1), _WIDEST)
        return Prediction(pose, last.covariance + np.diag(sigmas**2))
