"""What the user chooses about solving and tracking."""

from __future__ import annotations

from dataclasses import dataclass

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
