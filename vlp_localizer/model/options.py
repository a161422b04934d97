"""What the user chooses about solving and tracking."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

from vlp_localizer.model.types import InputError

METHODS = ("eca-rssr", "ca-rssr", "rssr", "pnp")


@dataclass(frozen=True)
class Options:
    method: str = "eca-rssr"
    refine: bool = True
    compensation_threshold: float = 0.06
    """Metres between camera and photodiode above which eCA-RSSR compensates."""
    height: float | None = None
    """The base frame's z in the map, when it is known."""
    height_sigma: float = 0.001
    level: bool = False
    tilt_sigma_deg: float = 0.05
    """How well `level`, or the odometry's tilt, holds."""
    max_rss_age: float = 0.25
    """Seconds. RSS farther than this from a picture is stale."""
    lost_sigma: float = 0.5
    """Metres of position standard deviation past which a tracked pose is lost."""
    odometry_sigma: float = 0.015
    """Random position error of the odometry, in metres after driving 1 m."""
    odometry_yaw_sigma: float = 0.008
    """Random heading error of the odometry, in radians after driving 1 m."""
    max_protection_radius: float = 0.0
    """Metres of protection radius past which a pose is lost. Zero: no limit."""
    max_blind_distance: float = 0.0
    """Metres driven without a lamp past which a pose is lost. Zero: no limit."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method {self.method!r} is not one of {', '.join(METHODS)}")
        for name, value in ((field.name, getattr(self, field.name)) for field in fields(self)):
            if isinstance(value, (int, float)) and not (
                math.isfinite(value) and (value >= 0 or name == "height")
            ):
                raise InputError(f"{name} cannot be {value}")
