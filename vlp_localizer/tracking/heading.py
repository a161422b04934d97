"""Finds the heading of a robot without a camera, by laying its odometry over its photodiode fixes."""

from __future__ import annotations

from collections import deque

import numpy as np

from vlp_localizer.model.fix import Fix
from vlp_localizer.model.pose import Pose

_SPACING = 0.1
_POINTS = 30
_SURE_WITHIN = 0.15
"""Radians. Fix errors repeat from place to place, so the fixes get no credit for their number."""


class HeadingFinder:
    def __init__(self) -> None:
        self._pairs: deque[tuple[complex, complex, float]] = deque(maxlen=_POINTS)

    def with_heading(self, fix: Fix, odom_from_base: Pose) -> Pose | None:
        """The fix's pose turned to its true heading, once the robot has driven far enough to tell."""
        assert fix.pose is not None and fix.covariance is not None
        driven = complex(*odom_from_base.position[:2])
        if self._pairs and abs(driven - self._pairs[-1][0]) < _SPACING:
            return None
        variance = fix.covariance[0, 0] + fix.covariance[1, 1]
        self._pairs.append((driven, complex(*fix.pose.position[:2]), variance))
        odometry, fixes, variances = (np.array(column) for column in zip(*self._pairs))
        odometry, fixes = odometry - odometry.mean(), fixes - fixes.mean()
        turn = np.angle(np.vdot(odometry, fixes))
        misfit = np.mean(np.abs(fixes - odometry * np.exp(1j * turn)) ** 2)
        if len(fixes) < 5 or np.sqrt(max(misfit, variances.mean())) > 2 * _SURE_WITHIN * odometry.std():
            return None
        self._pairs.clear()
        return Pose(Pose.planar(0, 0, turn).rotation @ odom_from_base.rotation, fix.pose.position)
