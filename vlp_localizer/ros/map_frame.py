"""The transform from the map to the odometry's frame, as nav2 expects it of AMCL."""

from __future__ import annotations

import logging
import time
from typing import Any

from geometry_msgs.msg import TransformStamped

from vlp_localizer.model.fix import Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import SECOND, nanoseconds
from vlp_localizer.ros import conversions
from vlp_localizer.ros.lifecycle import Scope
from vlp_localizer.ros.parameters import Settings

logger = logging.getLogger(__name__)

TFMessage: Any
try:
    from tf2_msgs.msg import TFMessage  # type: ignore[no-redef,unused-ignore]
except ImportError:
    TFMessage = None

RESEND_PERIOD = 0.2
"""Seconds without a picture's transform after which the odometry alone renews it."""
_RESTART = 2 * SECOND  # Data that is older than this is a bag starting again, not a late picture.


class MapFrame:
    def __init__(self, scope: Scope, settings: Settings, frame: str, odom_frame: str) -> None:
        self._settings, self._frame, self._odom_frame = settings, frame, odom_frame
        self._publisher = TFMessage and scope.publisher(TFMessage, "/tf", 100)
        self._message = TFMessage and TFMessage(transforms=[TransformStamped()])
        if TFMessage is None:
            logger.warning("tf2_msgs is not installed, so TF is neither read nor published")
        self._map_from_odom: Pose | None = None
        self._t = 0
        self._sent = -RESEND_PERIOD

    @property
    def silence(self) -> float:
        """Seconds since the last transform went out."""
        return time.monotonic() - self._sent

    def update(self, result: Result) -> None:
        fix = result.pose
        if fix.pose is not None and fix.has_heading and result.odometry is not None:
            self._map_from_odom = _flat(fix.pose) @ _flat(result.odometry.odom_from_base).inverse()
        elif fix.status is not Status.LOST or self._settings["stop_tf_when_lost"]:
            return
        if self._publisher is None or self._map_from_odom is None or not self._settings["tf_broadcast"]:
            return
        # Listeners would not use a late picture's correction if it were dated before one already sent.
        self._t = fix.t if fix.t < self._t - _RESTART else max(fix.t, self._t + 1)
        stamp = self._t + nanoseconds(self._settings["transform_tolerance"])
        conversions.transform(
            stamp, self._frame, self._odom_frame, self._map_from_odom, self._message.transforms[0]
        )
        self._publisher.publish(self._message)
        self._sent = time.monotonic()


def _flat(pose: Pose) -> Pose:
    return Pose.planar(pose.position[0], pose.position[1], pose.yaw)
