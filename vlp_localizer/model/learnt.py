"""What the estimator has found out about the robot, for the diagnostics and for the next start."""

from __future__ import annotations

from dataclasses import dataclass

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array


@dataclass(frozen=True, eq=False)
class Learnt:
    mount: Pose
    """base_from_optical."""
    mount_error: Array
    """(6,) metres and radians along the base's axes, from the stated mount to this one."""
    mount_sigmas: Array
    delay: float
    """Seconds by which the pictures' stamps are late, beyond the file's `time_offset`."""
    delay_sigma: float
    odometry_scale: float
    """Metres driven for each metre that the odometry reports."""
    odometry_scale_sigma: float


@dataclass(frozen=True, eq=False)
class Saved:
    map_from_base: Pose
    covariance: Array
    """(6, 6), as a Fix's."""
    mount_error: Array
    """As in `Learnt`. The delay is not kept, since a driver may have another after each start."""
    mount_sigmas: Array
