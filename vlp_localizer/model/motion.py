"""How the robot is moving."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array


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

    @property
    def vector(self) -> Array:
        """(6,) linear, then angular."""
        return np.concatenate([self.linear, self.angular])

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
