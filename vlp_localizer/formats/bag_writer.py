"""Writes model values into a standard ROS 2 MCAP bag, with no ROS installed."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Final

import cv2
import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from vlp_localizer.formats.bag_reader import METADATA, listed_files
from vlp_localizer.formats.bag_types import known_types
from vlp_localizer.formats.frame_names import (
    BASE_FRAME,
    IMU_FRAME,
    ODOM_FRAME,
    OPTICAL_FRAME,
    PHOTODIODE_FRAME,
)
from vlp_localizer.formats.messages import CLIPPED, UNKNOWN
from vlp_localizer.formats.output import atomic
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.formats.text import read_text
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Reading
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, Array, InputError

_MARK = "written_by_vlp_localizer"
_METADATA_VERSION: Final = 8  # Humble cannot read version 9's QoS.
_INT32_END = 2**31
_PNG = "mono8; png compressed ", ".png", ()
_JPEG = "mono8; jpeg compressed mono8", ".jpg", (cv2.IMWRITE_JPEG_QUALITY, 90)


class BagWriter:
    """A context manager. A name that ends in .mcap gives that bare file, and any other a bag folder.

    Each method takes the topic, then the stamp `t` in nanoseconds. The log time defaults to the stamp.
    `compress` packs the chunks with zstd, which every MCAP reader unpacks.
    """

    def __init__(self, path: Path | str, compress: bool = True) -> None:
        self._session: AbstractContextManager[Writer] = _recording(Path(path), compress)
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> BagWriter:
        self._writer = self._session.__enter__()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._session.__exit__(*exception)

    def write(self, topic: str, log_time: int, message: Any) -> None:
        """Any message made by `make`. A topic named tf_static is transient-local."""
        kind, store = message.__msgtype__, known_types()
        _check_time(log_time)
        if topic not in self._connections:
            qos = [_qos(latched=topic.rpartition("/")[2] == "tf_static")]
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=store, offered_qos_profiles=qos
            )
        self._writer.write(self._connections[topic], int(log_time), store.serialize_cdr(message, kind))

    def image(
        self,
        topic: str,
        t: int,
        luma: Array,
        frame_id: str = OPTICAL_FRAME,
        log_time: int | None = None,
        jpeg: bool = False,
    ) -> None:
        """(H, W) uint8 as mono8. If the topic ends in /compressed, as PNG or else as `jpeg`."""
        if topic.endswith("/compressed"):
            kind, suffix, settings = _JPEG if jpeg else _PNG
            fields = (kind, cv2.imencode(suffix, luma, settings)[1].ravel())
            self._stamped(topic, t, frame_id, log_time, "sensor_msgs/CompressedImage", *fields)
        else:
            layout = (*luma.shape, "mono8", 0, luma.shape[1])
            self._stamped(topic, t, frame_id, log_time, "sensor_msgs/Image", *layout, luma.ravel())

    def camera_info(
        self, topic: str, t: int, lens: Lens, frame_id: str = OPTICAL_FRAME, log_time: int | None = None
    ) -> None:
        usual = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}[lens.model]
        d = np.pad(np.array(lens.coefficients, float), (0, max(usual - len(lens.coefficients), 0)))
        matrices = (lens.matrix.ravel(), np.eye(3).ravel(), np.c_[lens.matrix, np.zeros(3)].ravel())
        roi = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        fields = (lens.height, lens.width, lens.model, d, *matrices, 0, 0, roi)
        self._stamped(topic, t, frame_id, log_time, "sensor_msgs/CameraInfo", *fields)

    def rss(self, topic: str, t: int, readings: Iterable[Reading], log_time: int | None = None) -> None:
        items = list(map(_reading, readings))
        self._stamped(topic, t, PHOTODIODE_FRAME, log_time, "vlp_localizer/RssArray", items)

    def samples(
        self,
        topic: str,
        t: int,
        samples: Array,
        sample_rate: float,
        clip: tuple[float, float] | None = None,
        log_time: int | None = None,
    ) -> None:
        """`t` is the time of the first sample."""
        fields = (sample_rate, *(clip or (0.0, 0.0)), np.ascontiguousarray(samples, np.float32))
        self._stamped(topic, t, PHOTODIODE_FRAME, log_time, "vlp_localizer/Samples", *fields)

    def imu(self, topic: str, t: int, rates: Array, force: Array, log_time: int | None = None) -> None:
        no_attitude = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), np.r_[-1.0, np.zeros(8)]
        turning, pushing = ((make("geometry_msgs/Vector3", *one), np.zeros(9)) for one in (rates, force))
        self._stamped(topic, t, IMU_FRAME, log_time, "sensor_msgs/Imu", *no_attitude, *turning, *pushing)

    def odometry(
        self,
        topic: str,
        t: int,
        pose: Pose,
        frame_id: str = ODOM_FRAME,
        child_frame_id: str = BASE_FRAME,
        twist: Array | None = None,
        log_time: int | None = None,
    ) -> None:
        """`twist` is (6,): linear, then angular velocity, in the child frame."""
        rates = np.zeros((2, 3)) if twist is None else np.reshape(twist, (2, 3))
        motion = make("geometry_msgs/Twist", *(make("geometry_msgs/Vector3", *rate) for rate in rates))
        moving = make("geometry_msgs/TwistWithCovariance", motion, np.zeros(36))
        fields = (child_frame_id, _pose_with_covariance(pose, None), moving)
        self._stamped(topic, t, frame_id, log_time, "nav_msgs/Odometry", *fields)

    def pose(
        self,
        topic: str,
        t: int,
        pose: Pose,
        frame_id: str = "map",
        covariance: Array | None = None,
        log_time: int | None = None,
    ) -> None:
        """A PoseWithCovarianceStamped, whose covariance is zero when none is given."""
        kind = "geometry_msgs/PoseWithCovarianceStamped"
        self._stamped(topic, t, frame_id, log_time, kind, _pose_with_covariance(pose, covariance))

    def transforms(
        self, topic: str, t: int, links: Iterable[tuple[str, str, Pose]], log_time: int | None = None
    ) -> None:
        """One TFMessage of (parent, child, parent_from_child)."""
        items = [
            make(
                "geometry_msgs/TransformStamped",
                header(t, parent),
                child,
                _pose("Transform", "Vector3", pose),
            )
            for parent, child, pose in links
        ]
        self.write(topic, t if log_time is None else log_time, make("tf2_msgs/TFMessage", items))

    def _stamped(
        self, topic: str, t: int, frame_id: str, log_time: int | None, kind: str, *fields: Any
    ) -> None:
        self.write(topic, t if log_time is None else log_time, make(kind, header(t, frame_id), *fields))


def make(kind: str, *fields: Any, **named: Any) -> Any:
    """A message of a type such as `geometry_msgs/Point`."""
    return known_types().types[kind.replace("/", "/msg/")](*fields, **named)


def header(t: int, frame_id: str) -> Any:
    return make("std_msgs/Header", _time(t), frame_id)


def _time(t: int) -> Any:
    if not -_INT32_END <= t // SECOND < _INT32_END:
        raise InputError(f"the time {format_seconds(t)} s does not fit a ROS stamp")
    return make("builtin_interfaces/Time", *divmod(int(t), SECOND))


def _check_time(log_time: int) -> None:
    if log_time < 0:
        raise InputError(f"a bag cannot hold the negative time {format_seconds(log_time)} s")


def _reading(reading: Reading) -> Any:
    fits = reading.channel is not None and reading.channel < _INT32_END  # A long code does not.
    return make(
        "vlp_localizer/RssReading",
        id=UNKNOWN if reading.led is None else reading.led,
        channel=reading.channel if fits else UNKNOWN,
        rss=reading.rss,
        sigma=reading.sigma,
        stamp=_time(reading.t),
        duration=reading.duration,
        flags=CLIPPED if reading.clipped else 0,
    )


def _pose(kind: str, place: str, pose: Pose) -> Any:
    turn = make("geometry_msgs/Quaternion", *pose.quaternion)
    return make(f"geometry_msgs/{kind}", make(f"geometry_msgs/{place}", *pose.position), turn)


def _pose_with_covariance(pose: Pose, covariance: Array | None) -> Any:
    values = np.zeros(36) if covariance is None else np.array(covariance, float).ravel()
    return make("geometry_msgs/PoseWithCovariance", _pose("Pose", "Point", pose), values)


def _qos(latched: bool) -> interfaces.Qos:
    forever = interfaces.QosTime(9223372036, 854775807)  # RMW_DURATION_INFINITE
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=10,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=interfaces.QosDurability["TRANSIENT_LOCAL" if latched else "VOLATILE"],
        deadline=forever,
        lifespan=forever,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=forever,
        avoid_ros_namespace_conventions=False,
    )


@contextmanager
def _recording(path: Path, compress: bool) -> Iterator[Writer]:
    bare = path.suffix.lower() == ".mcap"
    _check_destination(path, bare)
    with atomic(path) as draft, tempfile.TemporaryDirectory(dir=draft.parent) as scratch:
        # A bag of ours that was renamed keeps its file's name, so that the new file replaces the old.
        name = next((file.stem for file in listed_files(path)), draft.name)
        folder = Path(scratch) / name
        writer = Writer(folder, version=_METADATA_VERSION, storage_plugin=StoragePlugin.MCAP)
        writer.set_custom_data(_MARK, "true")
        writer.set_compression(
            CompressionMode.STORAGE if compress else CompressionMode.NONE, CompressionFormat.ZSTD
        )
        with writer:
            yield writer
        (folder / f"{name}.mcap" if bare else folder).replace(draft)


def _check_destination(path: Path, bare: bool) -> None:
    """Before the work starts, rather than at its end."""
    if path.exists() and not (path.is_file() if bare else path.is_dir()):
        raise InputError(f"{path}: exists and is not a {'file' if bare else 'folder'}; choose another name")
    if path.is_dir() and any(not item.name.startswith(".") for item in path.iterdir()):
        metadata = path / METADATA
        if not (metadata.is_file() and _MARK in read_text(metadata)):
            raise InputError(f"{path}: holds files that are not a bag written by vlp; choose another name")
