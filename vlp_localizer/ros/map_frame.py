"""The transform from the map to the odometry's frame, as nav2 expects it of AMCL."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from typing import Any

from geometry_msgs.msg import TransformStamped

from vlp_localizer.formats import messages
from vlp_localizer.model.fix import Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import SECOND, nanoseconds
from vlp_localizer.ros import conversions
from vlp_localizer.ros.braking import Braking
from vlp_localizer.ros.lifecycle import Scope
from vlp_localizer.ros.parameters import Settings

logger = logging.getLogger(__name__)

TFMessage: Any
try:
    from tf2_msgs.msg import TFMessage  # type: ignore[no-redef,unused-ignore]
except ImportError:
    TFMessage = None

_RESEND_PERIOD = 0.2  # Seconds without a picture's transform after which the odometry alone renews it.
_RESTART = 2 * SECOND  # Data that is older than this is a bag starting again, not a late picture.
_RIVAL_GONE = 3.0  # Seconds.


class MapFrame:
    def __init__(self, scope: Scope, settings: Settings, odom_frame: str, braking: Braking) -> None:
        self._settings, self._odom_frame, self._braking = settings, odom_frame, braking
        self._ours: deque[tuple[int, float]] = deque(maxlen=1000)
        """The stamp and x of what was sent, since not every ROS release tells who sent a message."""
        self._rival, self._rival_until = "", 0.0
        self._publisher = TFMessage and scope.publisher(TFMessage, "/tf", 100)
        self._message = TFMessage and TFMessage(transforms=[TransformStamped()])
        if TFMessage is None:
            logger.warning("tf2_msgs is not installed, so TF is neither read nor published")
        self._map_from_odom: Pose | None = None
        self._t = self._stamp = 0
        self._sent = -_RESEND_PERIOD
        self._simulated = bool(scope.node.get_parameter("use_sim_time").value)

    def is_stale(self, odometry_t: int) -> bool:
        """Pictures are slow or absent, or are stamped so early that their transform would soon expire."""
        behind = (odometry_t - self._t) / SECOND
        lagging = behind > max(self._settings["transform_tolerance"] / 2, _RESEND_PERIOD)
        fresh = self._simulated and 0 < behind <= _RESEND_PERIOD  # However slowly a simulator runs.
        return lagging or (not fresh and time.monotonic() - self._sent > _RESEND_PERIOD)

    def overhear(self, message: Any, static: bool) -> bool:
        """Looks for another parent of the odometry's frame in a TFMessage. True if the message is our own."""
        for link in message.transforms:
            if messages.frame(link.child_frame_id) == self._odom_frame:
                if _mark(link) in reversed(self._ours):
                    return True
                self._rival = link.header.frame_id
                self._rival_until = max(
                    self._rival_until, math.inf if static else time.monotonic() + _RIVAL_GONE
                )
        return False

    def problems(self) -> dict[str, str]:
        if time.monotonic() > self._rival_until or not self._settings["tf_broadcast"]:
            return {}
        return {
            "two transforms": f"another node also publishes {self._rival} to {self._odom_frame}, "
            "such as AMCL, SLAM, a static publisher or a bag: stop it, or turn tf_broadcast off"
        }

    def update(self, result: Result, frame: str) -> None:
        fix = result.pose
        if fix.pose is not None and fix.has_heading and result.odometry is not None:
            self._map_from_odom = flat(fix.pose) @ flat(result.odometry.odom_from_base).inverse()
        elif fix.status not in (Status.LOST, Status.AMBIGUOUS) or self._settings["stop_tf_when_lost"]:
            return
        if self._publisher is None or self._map_from_odom is None or not self._settings["tf_broadcast"]:
            return
        # Listeners would not use a late picture's correction if it were dated before one already sent.
        if fix.t < self._t - _RESTART:
            self._t = self._stamp = 0
        self._t = max(fix.t, self._t)
        lifetime = min(self._settings["transform_tolerance"], self._braking.seconds_left(fix))
        stamp = self._stamp = max(fix.t + nanoseconds(lifetime), self._stamp + 1)
        link = self._message.transforms[0]
        self._ours.append(
            _mark(conversions.transform(stamp, frame, self._odom_frame, self._map_from_odom, link))
        )
        self._publisher.publish(self._message)
        self._sent = time.monotonic()


def _mark(link: TransformStamped) -> tuple[int, float]:
    return messages.stamp(link.header.stamp), link.transform.translation.x


def flat(pose: Pose) -> Pose:
    return Pose.planar(pose.position[0], pose.position[1], pose.yaw)
