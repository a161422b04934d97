"""The newest picture, raw or compressed, and a count of those that never came."""

from __future__ import annotations

import statistics
import struct
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from vlp_localizer.formats import messages
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros.feed import Feed, Gate
from vlp_localizer.ros.lifecycle import Scope

_RAW, _COMPRESSED = "camera/image_raw", "camera/image_raw/compressed"
_RAW_GONE = 2.0  # Seconds without a raw picture after which compressed ones are welcome again.
_LONGEST_GAP = 2 * SECOND  # A longer one is a pause, not loss.
_REMEMBERED = 15


class _Cadence:
    """The usual time between a topic's stamps."""

    def __init__(self) -> None:
        self._last = 0
        self.gaps: deque[int] = deque(maxlen=_REMEMBERED)

    def add(self, t: int) -> int:
        """Gives the nanoseconds since the previous stamp; 0 after a pause or a step back."""
        gap, self._last = t - self._last, t
        if not 0 < gap <= _LONGEST_GAP:
            return 0
        self.gaps.append(gap)
        return gap


class CameraFeed:
    def __init__(
        self, scope: Scope, on_image: Callable[[Any], None], on_info: Callable[[Any], None], gate: Gate
    ) -> None:
        """`on_info` is called when the camera info changes. `gate` is that of its feed."""
        self._on_image, self._on_info = on_image, on_info
        self._info_after_stamp = b""
        self.frame_id = ""
        self.dropped = 0
        """Lost on the way, or replaced by a newer picture while the node was busy."""
        self._recent: deque[tuple[int, str]] = deque(maxlen=_REMEMBERED)
        self._images, self._infos = _Cadence(), _Cadence()
        self.info = Feed(
            scope, CameraInfo, "camera/camera_info", self._receive_info, depth=5, gate=gate, raw=True
        )
        self.raw = Feed(scope, Image, _RAW, partial(self._receive, _RAW), depth=1)
        # As in image_transport, remapping the raw topic moves the compressed one too.
        resolve = scope.node.resolve_topic_name
        remapped = resolve(_COMPRESSED) != resolve(_COMPRESSED, only_expand=True)
        topic = _COMPRESSED if remapped else f"{self.raw.topic}/compressed"
        self.compressed = Feed(scope, CompressedImage, topic, partial(self._receive, _COMPRESSED), depth=1)
        scope.every_tick(self._welcome_compressed)

    @property
    def pictures(self) -> Feed:
        """The one that is in use."""
        heard = self.compressed.count and self.compressed.last_heard > self.raw.last_heard
        return self.compressed if heard else self.raw

    def _welcome_compressed(self) -> None:
        self.compressed.wanted |= self.raw.silence > _RAW_GONE

    def _receive_info(self, cdr: bytes) -> None:
        """Four bytes give the byte order, and the stamp follows. The rest hardly ever changes."""
        seconds, nanoseconds = struct.unpack_from("<iI" if cdr[1] & 1 else ">iI", cdr, 4)
        self._infos.add(seconds * SECOND + nanoseconds)
        if cdr[12:] != self._info_after_stamp:
            self._info_after_stamp = cdr[12:]
            self._on_info(deserialize_message(cdr, CameraInfo))

    def _receive(self, transport: str, message: Any) -> None:
        t = messages.stamp(message.header.stamp)
        if any(t == stamp and transport != other for stamp, other in self._recent):
            self.compressed.wanted = False  # The driver sends both. Spare it the compression.
            return
        self._recent.append((t, transport))
        self.frame_id = message.header.frame_id
        gap = self._images.add(t)
        if gap:
            # Camera info is small, so it keeps the camera's true rate even when most pictures are lost.
            period = min(statistics.median(c.gaps) for c in (self._images, self._infos) if c.gaps)
            self.dropped += max(round(gap / period) - 1, 0)
        self._on_image(message)
