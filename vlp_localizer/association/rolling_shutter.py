"""Undoes the receiver's motion between the rows of one picture."""

from __future__ import annotations

from vlp_localizer.model import rotations
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array


def steady(bearings: Array, ranges: Array, delays: Array, twist: Twist, base_from_optical: Pose) -> Array:
    """The rays (..., 3) that a global shutter would have seen at the middle row's time.

    Each ray was measured `delays` (...) seconds after that time. `ranges` (...) to the LEDs need only be
    rough: they scale a correction of a centimetre or two.
    """
    points = base_from_optical.apply(bearings * ranges[..., None])
    velocities = twist.linear + points @ rotations.skew(twist.angular).T
    return rotations.unit(base_from_optical.inverse().apply(points + velocities * delays[..., None]))
