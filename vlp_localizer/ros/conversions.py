"""Model values as rclpy messages.

Every number is cast: on Jazzy an int or a NumPy float32 in a float field arrives as garbage.
Making a message costs more than filling it, so those sent with every frame can `reuse` one.
"""

from __future__ import annotations

import array
import math
from collections.abc import Iterable

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Quaternion, TransformStamped, Vector3
from geometry_msgs.msg import Pose as PoseMessage
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from vlp_localizer.formats.messages import UNKNOWN
from vlp_localizer.model.fix import Fix
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result, Sighting
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.msg import Detection, Integrity, RssArray, RssReading, Status

_LATEST = 2**31 * SECOND - 1


def time(t: int) -> Time:
    stamp = Time()
    _set_time(stamp, t)
    return stamp


def header(t: int, frame: str) -> Header:
    return Header(stamp=time(t), frame_id=frame)


def point(xyz: Iterable[float]) -> Point:
    return Point(**dict(zip("xyz", map(float, xyz))))


def vector(xyz: Iterable[float]) -> Vector3:
    return Vector3(**dict(zip("xyz", map(float, xyz))))


def pose_with_covariance(
    t: int, frame: str, pose: Pose, covariance: Array, reuse: PoseWithCovarianceStamped | None = None
) -> PoseWithCovarianceStamped:
    message = reuse or PoseWithCovarianceStamped()
    _set_header(message.header, t, frame)
    set_pose(message.pose.pose.position, message.pose.pose.orientation, pose)
    message.pose.covariance[:] = covariance.ravel()
    return message


def transform(
    t: int, parent: str, child: str, parent_from_child: Pose, reuse: TransformStamped | None = None
) -> TransformStamped:
    message = reuse or TransformStamped()
    _set_header(message.header, t, parent)
    message.child_frame_id = child
    set_pose(message.transform.translation, message.transform.rotation, parent_from_child)
    return message


def status(fix: Fix, frame: str, reuse: Status | None = None) -> Status:
    message = reuse or Status()
    _set_header(message.header, fix.t, frame)
    message.status, message.detail, message.method = fix.status.value, fix.detail, fix.method or ""
    message.leds = [int(led) for led in fix.leds]
    return message


def integrity(result: Result, frame: str) -> Integrity:
    fix = result.pose
    message = Integrity(header=header(fix.t, frame), status=fix.status.value)
    for name in ("protection_radius", "blind_time", "blind_distance"):
        value = getattr(fix, name)
        setattr(message, name, math.inf if value is None else float(value))
    message.rejected_leds = [int(seen.led) for seen in result.sightings if fix.ok and not seen.used]
    message.rivals = [PoseMessage() for _ in result.rivals]
    for rival, pose in zip(message.rivals, result.rivals):
        set_pose(rival.position, rival.orientation, pose)
    return message


def detections(result: Result, site: Site) -> list[Detection]:
    by_blob = {sighting.blob: sighting for sighting in result.sightings}
    return [_detection(blob, by_blob.get(index), site) for index, blob in enumerate(result.blobs)]


def rss_array(epoch: Epoch, frame: str) -> RssArray:
    return RssArray(header=header(epoch.t, frame), readings=[_reading(item) for item in epoch.readings])


def bgr_image(bgr: Array) -> Image:
    """Through cv_bridge, or by hand where that is missing or was built for another NumPy."""
    try:
        from cv_bridge import CvBridge

        message = CvBridge().cv2_to_imgmsg(bgr)
    except Exception:
        message = Image(height=bgr.shape[0], width=bgr.shape[1], step=3 * bgr.shape[1])
        message.data = array.array("B", bgr.tobytes())
    message.encoding = "bgr8"
    return message


def _set_time(stamp: Time, t: int) -> None:
    """Clamped to what a stamp can hold, which a time offset may exceed."""
    stamp.sec, stamp.nanosec = divmod(min(max(int(t), 0), _LATEST), SECOND)


def _set_header(header: Header, t: int, frame: str) -> None:
    _set_time(header.stamp, t)
    header.frame_id = frame


def set_pose(place: Point | Vector3, turn: Quaternion, pose: Pose) -> None:
    place.x, place.y, place.z = map(float, pose.position.tolist())
    turn.x, turn.y, turn.z, turn.w = pose.quaternion.tolist()


def _detection(blob: Blob, sighting: Sighting | None, site: Site) -> Detection:
    used = sighting is not None and sighting.used
    return Detection(
        id=UNKNOWN if blob.led is None else int(blob.led),
        channel=_channel_name(blob.channels[0], site) if blob.channels else "",
        u=float(blob.u),
        v=float(blob.v),
        size=float(blob.size),
        rate_hz=float(blob.rate_hz or 0),
        contrast=float(blob.contrast),
        rss=float(sighting.reading.rss if sighting and sighting.reading else 0),
        residual=float(-1 if sighting is None or sighting.pixel_error is None else sighting.pixel_error),
        flags=int(
            Detection.STRIPED * blob.striped | Detection.SATURATED * blob.saturated | Detection.USED * used
        ),
    )


def _channel_name(channel: int, site: Site) -> str:
    """A code keeps its leading zeros."""
    leds = site.channels.get(channel)
    return str(leds[0].code if leds and site.signal.scheme == "codes" else channel)


def _reading(reading: Reading) -> RssReading:
    return RssReading(
        id=UNKNOWN if reading.led is None else int(reading.led),
        channel=UNKNOWN if reading.channel is None else int(reading.channel),
        rss=float(reading.rss),
        sigma=float(reading.sigma),
        stamp=time(reading.t),
        duration=float(reading.duration),
        flags=RssReading.CLIPPED if reading.clipped else 0,
    )
