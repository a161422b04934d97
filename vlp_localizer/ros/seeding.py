"""Tells AMCL where the robot is: once at the start, and again whenever AMCL is somewhere else."""

from __future__ import annotations

import logging
import math
from collections import deque

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from vlp_localizer.formats import messages
from vlp_localizer.model.fix import Fix
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.ros import conversions
from vlp_localizer.ros.feed import Feed
from vlp_localizer.ros.lifecycle import Scope
from vlp_localizer.ros.parameters import Settings

logger = logging.getLogger(__name__)

_PATIENCE = 3 * SECOND  # What AMCL gets to answer a seed.
_SAME_TIME = SECOND // 5
_MAX_YAW_ERROR = math.radians(30)
_MAX_SIGMA_SHARE = 1 / 3  # Of seed_distance. A vaguer fix cannot tell that AMCL is wrong.
_MIN_SIGMA = 0.05  # Metres and radians. The laser's map is no better, and the particles need some spread.


class Seeder:
    def __init__(self, scope: Scope, settings: Settings) -> None:
        self._settings = settings
        self._publisher = scope.publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._amcl = Feed(
            scope, PoseWithCovarianceStamped, "amcl_pose", self._compare, depth=1, latched=False
        )
        self._recent: deque[tuple[int, Pose]] = deque(maxlen=100)
        self._seeded: int | None = None
        self._amcl_agrees: bool | None = None  # None: it has not spoken since the last seed.

    def update(self, fix: Fix, frame: str) -> None:
        if fix.pose is None or fix.covariance is None or not fix.has_heading:
            return
        variances = fix.covariance.diagonal()
        if math.sqrt(variances[:2].max()) > _MAX_SIGMA_SHARE * self._settings["seed_distance"]:
            return
        self._recent.append((fix.t, fix.pose))
        if self._is_due(fix.t):
            x, y, yaw = *fix.pose.position[:2], fix.pose.yaw
            # Only a diagonal: nav2 refuses a negative entry.
            covariance = np.diag(np.maximum(variances, _MIN_SIGMA**2) * (1, 1, 0, 0, 0, 1))
            seed = conversions.pose_with_covariance(fix.t, frame, Pose.planar(x, y, yaw), covariance)
            self._publisher.publish(seed)
            self._seeded, self._amcl_agrees = fix.t, None
            logger.info("seeded AMCL at x %.2f, y %.2f, yaw %.2f", x, y, yaw)

    def _is_due(self, t: int) -> bool:
        if not self._publisher.get_subscription_count():
            self._seeded = None  # AMCL is not up yet, or is restarting.
            return False
        if self._seeded is None:
            return True
        if self._amcl_agrees or abs(t - self._seeded) < _PATIENCE:
            return False
        return bool(self._amcl.publishers())

    def _compare(self, message: PoseWithCovarianceStamped) -> None:
        t = messages.stamp(message.header.stamp)
        nearest = min(self._recent, key=lambda stamped: abs(stamped[0] - t), default=None)
        if nearest is None or abs(nearest[0] - t) > _SAME_TIME:
            self._amcl_agrees = self._amcl_agrees is not False
            return
        try:
            error = nearest[1].inverse() @ messages.pose(message)
        except InputError:
            self._amcl_agrees = False
            return
        near = math.hypot(*error.position[:2]) <= self._settings["seed_distance"]
        self._amcl_agrees = near and abs(error.yaw) <= _MAX_YAW_ERROR
