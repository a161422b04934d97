"""nav2 drives until the transform expires, and only then brakes. Both must fit in `max_blind_distance`."""

from __future__ import annotations

import math
from dataclasses import replace

from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.result import Result
from vlp_localizer.ros.parameters import Settings
from vlp_localizer.tracking.report import REMEDY

_REACTION = 0.4  # Seconds from the transform's expiry until the wheels slow down.
_DECELERATION = 1.0  # Metres a second squared. nav2's default is 2.5.
_NEXT_PICTURE = 0.5  # Seconds that a transform must last to be renewed in time.
_SPURT = 1.0  # Metres a second that the robot may gain while a transform lasts, up to its fastest so far.


class Braking:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fastest = self._speed = 0.0
        """The speed that is allowed for never falls in the dark, or a robot at rest would set off again."""

    def vetted(self, result: Result) -> Result:
        """With its pose `lost` once the transform is too short to renew, so that no stop lacks a reason."""
        if not result.pose.ok or result.odometry is None:
            return result
        speed = math.hypot(*result.odometry.twist.linear.tolist())
        self._fastest = max(self._fastest, speed)
        speed = min(speed + _SPURT, self._fastest)
        self._speed = max(speed, self._speed) if result.pose.blind_distance else speed
        if (result.pose.blind_time or 0.0) < _NEXT_PICTURE or self.seconds_left(result.pose) >= _NEXT_PICTURE:
            return result
        why = (
            f"no lamp has been seen for {result.pose.blind_distance:.2f} m, and the robot must stop "
            f"within the limit of {self._settings['max_blind_distance']:g} m"
        )
        return replace(result, pose=Fix(result.t, Status.LOST, f"{why}. {REMEDY}"))

    def seconds_left(self, fix: Fix) -> float:
        """For which the robot may drive on without a lamp."""
        settings, speed = self._settings, self._speed
        limit = settings["max_blind_distance"]
        if not (limit and speed and settings["tf_broadcast"] and settings["stop_tf_when_lost"]):
            return math.inf
        # A short limit must not stop the robot under the lamps.
        to_stop = min(speed * _REACTION + speed**2 / (2 * _DECELERATION), limit / 2)
        left = (limit - to_stop - (fix.blind_distance or 0.0)) / speed
        return left if fix.blind_time else max(left, _NEXT_PICTURE)
