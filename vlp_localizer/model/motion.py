"""How the robot is moving, and what is expected of its pose before a picture is looked at."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array

_EXPECTED_CHI2 = 16.0
_CARRY_REACH, _CLEAR_LEAD = 5.0, 3.0
"""Metres. A pose within reach of the last one beats look-alikes that are twice as far, and the lead more."""


@dataclass(frozen=True, eq=False)
class Twist:
    """Velocity of the base in its own frame: metres and radians per second, (3,) each."""

    linear: Array = field(default_factory=lambda: np.zeros(3))
    angular: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def between(cls, earlier: Pose, later: Pose, seconds: float) -> Twist:
        step = earlier.inverse() @ later
        turn = step.rotation_vector
        return cls(step.position @ rotations.exp(turn / 2) / seconds, turn / seconds)

    def over(self, seconds: float) -> Pose:
        """now_from_later."""
        half_turn = rotations.exp(self.angular * seconds / 2)
        return Pose(half_turn @ half_turn, half_turn @ self.linear * seconds)


@dataclass(frozen=True, eq=False)
class Odometry:
    odom_from_base: Pose
    twist: Twist

    @property
    def up(self) -> Array:
        """The vertical, in the base frame."""
        return self.odom_from_base.rotation[2]


@dataclass(frozen=True, eq=False)
class Prediction:
    map_from_base: Pose
    covariance: Array  # (6, 6), as a Fix's

    def chi2(self, pose: Pose, covariance: Array | None = None) -> float:
        """Squared Mahalanobis distance to a pose, which may have a covariance of its own."""
        expected = self.map_from_base
        turn = Pose(pose.rotation @ expected.rotation.T).rotation_vector
        error = np.concatenate([pose.position - expected.position, turn])
        # The floor stands for the error of a pose that comes without a covariance.
        total = self.covariance + (np.eye(6) * 0.03**2 if covariance is None else covariance)
        return float(error @ np.linalg.solve(total, error))

    def choose(self, poses: Sequence[Pose]) -> int | None:
        """Which of several poses that fit a picture alike is meant, if that is beyond doubt."""
        if len(poses) < 2:
            return 0 if poses else None
        chi2 = np.array([self.chi2(pose) for pose in poses])
        best, second = np.argsort(chi2)[:2]
        if chi2[best] < _EXPECTED_CHI2 and chi2[second] > chi2[best] + _EXPECTED_CHI2:
            return int(best)
        metres = np.array([np.linalg.norm(pose.position - self.map_from_base.position) for pose in poses])
        best, second = np.argsort(metres)[:2]
        if metres[best] < _CARRY_REACH and metres[second] > _CLEAR_LEAD + 2 * metres[best]:
            return int(best)
        return None
