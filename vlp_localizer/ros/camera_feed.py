"""The newest picture, raw or compressed, at no more than `max_rate`, and a count of those that never came."""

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
from vlp_localizer.ros.parameters import Settings

_RAW, _COMPRESSED = "camera/image_raw", "camera/image_raw/compressed"
_RAW_GONE = 2.0  # Seconds without a raw picture after which compressed ones are welcome again.
_LONGEST_GAP = 2 * SECOND  # A longer one is a pause, not loss.
_REMEMBERED = 15
_EARLY = 0.9  # Of a period.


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


def _stamp(cdr: bytes) -> int:
    """Four bytes give the byte order, and the header's stamp follows."""
    seconds, nanoseconds = struct.unpack_from("<iI" if cdr[1] & 1 else ">iI", cdr, 4)
    return seconds * SECOND + nanoseconds


class CameraFeed:
    def __init__(
        self,
        scope: Scope,
        settings: Settings,
        on_image: Callable[[Any], None],
        on_info: Callable[[Any], None],
        gate: Gate,
    ) -> None:
        """`on_info` is called when the camera info changes. `gate` is that of its feed."""
        self._settings, self._on_image, self._on_info = settings, on_image, on_info
        self._due = 0
        self._info_after_stamp = b""
        self.frame_id = ""
        self.dropped = 0
        """Lost on the way, or replaced by a newer picture while the node was busy."""
        self._recent: deque[tuple[int, type]] = deque(maxlen=_REMEMBERED)
        self._images, self._infos = _Cadence(), _Cadence()
        self.info = Feed(
            scope, CameraInfo, "camera/camera_info", self._receive_info, depth=5, gate=gate, raw=True
        )
        feed = partial(Feed, scope, depth=1, raw=settings["max_rate"] > 0)
        self.raw = feed(Image, _RAW, partial(self._receive, Image))
        # As in image_transport, remapping the raw topic moves the compressed one too.
        resolve = scope.node.resolve_topic_name
        remapped = resolve(_COMPRESSED) != resolve(_COMPRESSED, only_expand=True)
        topic = _COMPRESSED if remapped else f"{self.raw.topic}/compressed"
        self.compressed = feed(CompressedImage, topic, partial(self._receive, CompressedImage))
        scope.every_tick(self._adapt)

    @property
    def pictures(self) -> Feed:
        """The one that is in use."""
        heard = self.compressed.count and self.compressed.last_heard > self.raw.last_heard
        return self.compressed if heard else self.raw

    def take_next(self) -> None:
        """Whatever `max_rate` says."""
        self._due = 0

    def _adapt(self) -> None:
        self.raw.raw = self.compressed.raw = self._settings["max_rate"] > 0
        self.compressed.wanted |= self.raw.silence > _RAW_GONE

    def _receive_info(self, cdr: bytes) -> None:
        """All but the stamp hardly ever changes."""
        self._infos.add(_stamp(cdr))
        if cdr[12:] != self._info_after_stamp:
            self._info_after_stamp = cdr[12:]
            self._on_info(deserialize_message(cdr, CameraInfo))

    def _receive(self, kind: type, message: Any) -> None:
        packed = isinstance(message, bytes)
        t = _stamp(message) if packed else messages.stamp(message.header.stamp)
        if any(t == stamp and kind is not other for stamp, other in self._recent):
            self.compressed.wanted = False  # The driver sends both. Spare it the compression.
            return
        self._recent.append((t, kind))
        gap = self._images.add(t)
        if gap:
            # Camera info is small, so it keeps the camera's true rate even when most pictures are lost.
            period = min(statistics.median(c.gaps) for c in (self._images, self._infos) if c.gaps)
            self.dropped += max(round(gap / period) - 1, 0)
        if self._is_due(t):
            message = deserialize_message(message, kind) if packed else message
            self.frame_id = message.header.frame_id
            self._on_image(message)

    def _is_due(self, t: int) -> bool:
        """By the stamps, so that a bag gives the same pictures at any speed. They may jitter."""
        if not self._settings["max_rate"]:
            return True
        period = round(SECOND / self._settings["max_rate"])
        if self._due - period < t < self._due:
            return False
        self._due = self._due + period if 0 <= t - self._due < period else t + round(_EARLY * period)
        return True
