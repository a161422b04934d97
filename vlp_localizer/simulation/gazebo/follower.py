"""Steers through waypoints by the two transforms that nav2 steers by, and by nothing else."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array
from vlp_localizer.simulation.route import Route

ARRIVED = 0.05
"""Metres from a waypoint at which the next one is taken up."""
_STEERING_GAIN = 3.0  # Per second. Stable at five commands a second.
_ON_COURSE = math.radians(40)  # Any further off, it turns on the spot.


class Follower:
    """Goes round the (N, 2) waypoints for ever, from the last back to the first."""

    def __init__(self, waypoints: Array, limits: Route) -> None:
        self.reached = 0
        """How many waypoints it believes it has passed."""
        self._waypoints, self._limits = waypoints, limits
        self._map_from_odom: Pose | None = None
        self._valid_until = 0

    def locate(self, stamp: int, map_from_odom: Pose) -> None:
        """As in tf2, a transform does not hold beyond its stamp."""
        self._map_from_odom, self._valid_until = map_from_odom, stamp

    def command(self, t: int, odom_from_base: Pose) -> tuple[float, float]:
        """Metres and radians per second. Zero without a transform that holds at `t`."""
        if self._map_from_odom is None or t > self._valid_until:
            return 0.0, 0.0
        map_from_base = self._map_from_odom @ odom_from_base
        if np.linalg.norm(self._to_goal(map_from_base)) < ARRIVED:
            self.reached += 1
        dx, dy = self._to_goal(map_from_base)
        distance = math.hypot(dx, dy)
        if distance < ARRIVED:  # A waypoint that is given twice.
            return 0.0, 0.0
        error = math.remainder(math.atan2(dy, dx) - map_from_base.yaw, math.tau)
        # This brakes at half the limit, which leaves room for the delay of one command.
        speed = min(self._limits.speed, math.sqrt(self._limits.acceleration * distance))
        fastest_turn = math.radians(self._limits.turn_rate_deg)
        turn_rate = min(max(_STEERING_GAIN * error, -fastest_turn), fastest_turn)
        return speed * max(1 - abs(error) / _ON_COURSE, 0.0), turn_rate

    def _to_goal(self, map_from_base: Pose) -> Array:
        return self._waypoints[self.reached % len(self._waypoints)] - map_from_base.position[:2]
