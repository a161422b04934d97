"""The answer for one epoch: a pose with its uncertainty, or the reason that there is none."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array

NO_HEADING = 1.0
"""The variance of yaw, in square radians, from which a pose's heading is a placeholder."""


class Status(str, Enum):
    OK = "ok"
    TOO_FEW_LEDS = "too_few_leds"
    COLLINEAR = "collinear"
    AMBIGUOUS = "ambiguous"
    BAD_FIT = "bad_fit"
    LOST = "lost"
    BAD_INPUT = "bad_input"


@dataclass(frozen=True, eq=False)
class Fix:
    t: int
    status: Status
    detail: str = ""
    """Why there is no pose, and what to do about it."""
    method: str | None = None
    leds: tuple[int, ...] = ()
    pose: Pose | None = None
    """map_from_base. None unless the status is OK."""
    covariance: Array | None = None
    """(6, 6): x, y, z, then rotation about the map's axes."""
    protection_radius: float | None = None
    """Metres that the horizontal error exceeds in at most 1 pose of 1,000, even with one lamp wrong."""
    blind_time: float | None = None
    """Seconds since a lamp last supported the pose."""
    blind_distance: float | None = None
    """Metres since then."""

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    @property
    def has_heading(self) -> bool:
        """False for a photodiode-only pose, whose yaw is a placeholder."""
        return self.covariance is not None and bool(self.covariance[5, 5] < NO_HEADING)
