"""Fields of ROS messages as model values.

Messages are duck-typed: rclpy's, and those that rosbags reads from ROS 1 and ROS 2 bags, all work.
"""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np

from vlp_localizer.model.measurements import Reading
from vlp_localizer.model.pose import FARTHEST, Pose
from vlp_localizer.model.types import SECOND, Array, InputError

logger = logging.getLogger(__name__)

UNKNOWN = -1
"""An RssReading's id or channel when the driver does not know it."""
CLIPPED = 1
UNIT_TOLERANCE = 0.1  # Of a quaternion's length. Rounding stays far below; wrong fields do not.


def stamp(time: Any) -> int:
    """Nanoseconds of a builtin_interfaces/Time."""
    return int(time.sec) * SECOND + int(time.nanosec)


def frame(name: str) -> str:
    """A frame id as tf2 compares it: without ROS 1's leading slash."""
    return name.lstrip("/")


def readings(rss_array: Any) -> tuple[Reading, ...]:
    """Every reading, usable or not, so that the pipeline can say what is wrong with one."""
    t = stamp(rss_array.header.stamp)
    return tuple(
        Reading(
            t=stamp(item.stamp) or t,
            rss=float(item.rss),
            led=None if item.id == UNKNOWN else int(item.id),
            channel=None if item.channel < 0 else int(item.channel),
            sigma=_positive_or_zero(item.sigma),
            duration=_positive_or_zero(item.duration),
            clipped=bool(item.flags & CLIPPED),
        )
        for item in rss_array.readings
    )


def pose(message: Any) -> Pose:
    """Of a Pose or Transform, or of a message that wraps one, such as Odometry or PoseStamped."""
    while hasattr(message, "pose") or hasattr(message, "transform"):
        message = message.pose if hasattr(message, "pose") else message.transform
    if hasattr(message, "position"):
        p, q = message.position, message.orientation
    else:
        p, q = message.translation, message.rotation
    x, y, z, w = q.x, q.y, q.z, q.w
    length = math.hypot(x, y, z, w)
    if not (abs(length - 1) < UNIT_TOLERANCE and math.hypot(p.x, p.y, p.z) <= FARTHEST):
        raise InputError(
            f"not a pose: position ({p.x:g}, {p.y:g}, {p.z:g}), quaternion ({x:g}, {y:g}, {z:g}, {w:g})"
        )
    return Pose.from_quaternion((p.x, p.y, p.z), (x, y, z, w))


def covariance(message: Any) -> Array | None:
    """(6, 6) of an Odometry or PoseWithCovarianceStamped. None if it has none, or only zeros."""
    values = getattr(getattr(message, "pose", None), "covariance", None)
    return None if values is None or not np.any(values) else np.array(values, float).reshape(6, 6)


def transforms(tf_message: Any) -> list[tuple[int, str, str, Pose]]:
    """(t, parent, child, parent_from_child) of each transform. As in tf2, an invalid one is dropped."""
    found = []
    for item in tf_message.transforms:
        parent, child = frame(item.header.frame_id), frame(item.child_frame_id)
        try:
            found.append((stamp(item.header.stamp), parent, child, pose(item.transform)))
        except InputError as error:
            logger.debug("dropped the transform from %s to %s: %s", parent, child, error)
    return found


def _positive_or_zero(value: float) -> float:
    return float(value) if 0 < value < math.inf else 0.0
