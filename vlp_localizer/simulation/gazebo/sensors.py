"""Made from Gazebo's true pose: a photodiode, odometry that drifts, and an IMU."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from vlp_localizer.formats.imu import ImuSamples
from vlp_localizer.model.measurements import Reading
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Imu
from vlp_localizer.model.types import SECOND
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.server import POSE_PERIOD
from vlp_localizer.simulation.inertia import Errors, felt
from vlp_localizer.simulation.odometry import drift
from vlp_localizer.simulation.sensors import readings


class Sensors:
    def __init__(self, course: Course) -> None:
        self.lit = True
        self._course = course
        self._rss_rng, self._wheel_rng = (np.random.default_rng([course.scenario.seed, n, 1]) for n in (0, 1))
        self._wheels = course.scenario.odometry
        self._last: tuple[int, Pose] | None = None
        self._height = 0.0
        self._imu = course.true_receiver.imu or Imu()
        how = replace(course.scenario.imu, rate_hz=SECOND / POSE_PERIOD)
        self._imu_errors = Errors(self._imu, how, np.random.default_rng([course.scenario.seed, 2, 1]))
        self._recent: deque[tuple[int, Pose]] = deque(maxlen=3)

    def readings(self, t: int, map_from_base: Pose) -> tuple[Reading, ...]:
        """Of the lamps as they really are, with noise. The receiver must have a photodiode."""
        if not self.lit:
            return ()
        course, truth = self._course, Trajectory.from_poses([(t, map_from_base)])
        how = course.scenario.photodiode
        return readings(course.scene, course.true_receiver, truth, truth.stamps, how, self._rss_rng)[0]

    def odometry(self, t: int, map_from_base: Pose) -> Pose:
        """odom_from_base after the step from the previous call. Time going back does not move it."""
        earlier = [self._last] if self._last is not None and self._last[0] < t else []
        self._last = t, map_from_base
        step = Trajectory.from_poses([*earlier, self._last])
        odom_from_base = drift(step, self._wheels, np.zeros(len(step), bool), self._wheel_rng).pose(-1)
        x, y, climb = odom_from_base.position
        self._height += climb
        self._wheels = replace(self._wheels, start=(x, y), start_yaw_deg=math.degrees(odom_from_base.yaw))
        return Pose(odom_from_base.rotation, np.array([x, y, self._height]))

    def imu(self, t: int, map_from_base: Pose) -> ImuSamples | None:
        """The sample at the previous call's time. None unless the last three calls were evenly spaced."""
        self._recent.append((t, map_from_base))
        path = Trajectory.from_poses(self._recent).carrying(self._imu.mount or Pose())
        if len(path) < 3 or np.diff(path.stamps, 2).any():
            return None
        return self._imu_errors.added(path.stamps[1:2], felt(path))
