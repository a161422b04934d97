"""The odometry as a smooth function of time, so that the camera's delay can be fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from vlp_localizer.model import rotations
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.types import SECOND, Array

UP = np.array([0.0, 0.0, 1.0])


class Odometer:
    """Times are seconds since the first stamp. Places are measured from `origin`, below the first one."""

    def __init__(self, stamps: Sequence[int], odometry: Sequence[Odometry], frame: Pose) -> None:
        """`frame` takes the odometry's frame to the one that is wanted."""
        poses = Trajectory.from_poses(
            (t - stamps[0], frame @ one.odom_from_base) for t, one in zip(stamps, odometry)
        )
        turned = poses.rotations
        turns = rotations.yaw(turned[1:] @ turned[:-1].transpose(0, 2, 1))
        headings = np.cumsum(np.append(rotations.yaw(turned[0]), turns))
        twists = np.array([(one.twist.linear, one.twist.angular) for one in odometry])
        rates = (twists @ turned.transpose(0, 2, 1)).reshape(-1, 6)[:, [0, 1, 2, 5]]
        self.seconds, self.origin = poses.stamps / SECOND, poses.positions[0] * (1 - UP)
        self._spline = CubicHermiteSpline(self.seconds, np.c_[poses.positions - self.origin, headings], rates)
        self._leans = Trajectory(poses.stamps, rotations.exp(-headings[:, None] * UP) @ turned, twists[:, 1])

    def at(self, seconds: Array) -> Array:
        """(K, 4) position and heading. Beyond either end the robot keeps its speed."""
        inside = np.clip(seconds, 0.0, self.seconds[-1])
        return self._spline(inside) + self._spline(inside, 1) * (seconds - inside)[:, None]

    def attitudes(self, seconds: Array) -> tuple[Array, Array]:
        """(K, 3, 3) the rotations less their heading, and (K, 3) turn rates in the base frame."""
        sampled = self._leans.sample(np.rint(seconds * SECOND))
        return sampled.rotations, sampled.positions


def travel(track: Array) -> Array:
    """(K, 4) positions and headings -> (K,) metres plus radians since the first."""
    steps = np.diff(track, axis=0)
    return np.append(0.0, np.cumsum(np.linalg.norm(steps[:, :3], axis=1) + np.abs(steps[:, 3])))
