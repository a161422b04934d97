"""MCAP and ROS 1 files: read by rosbags, and salvaged where it gives up."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, ConnectionExtRosbag1, QosDurability

from vlp_localizer.formats.bag_salvage import McapSalvage, Ros1Salvage, Salvage
from vlp_localizer.formats.bag_storage import DECOMPRESSORS, Channel, Record, Storage, inflate

# rosbags unpacks a chunk of any size. These keep to our limit.
_LIMITED = {name: partial(inflate, name) for name in DECOMPRESSORS}
getattr(rosbag1.reader, "decompressors", {}).update(_LIMITED)
getattr(rosbag2.storage_mcap, "DECOMPRESSORS", {}).update(_LIMITED)


class _Indexed(Storage):
    _READER: Any
    _SALVAGE: type[Salvage]

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._whole = False
        with suppress(Exception), self._READER(path) as reader:  # Damage makes it fail in many ways.
            for item in reader.connections:
                self.channels[item.id] = _channel(item)
                self.counts[item.id] = item.msgcount
            self.first_time = reader.start_time
            self._whole = self.counts.total() == reader.message_count > 0  # An MCAP index may be partial.
        if not self._whole:
            found = self._salvage
            self.channels, self.counts, self.first_time = found.channels, found.counts, found.first_time

    def read(self, channels: Collection[int]) -> Iterator[Record]:
        given: Counter[int] = Counter()
        if self._whole:
            with suppress(Exception), self._READER(self.path) as reader:
                for item, time, data in reader.messages([c for c in reader.connections if c.id in channels]):
                    given[item.id] += 1
                    yield time, item.id, data
        if any(given[channel] < self.counts[channel] for channel in channels):
            for record in self._salvage.read(channels):
                given[record[1]] -= 1
                if given[record[1]] < 0:
                    yield record

    @cached_property
    def _salvage(self) -> Salvage:
        return self._SALVAGE(self.path)


def _channel(item: Connection) -> Channel:
    if isinstance(item.ext, ConnectionExtRosbag1):
        return Channel(item.topic, item.msgtype, "ros1", item.msgdef.data, bool(item.ext.latching))
    latched = any(qos.durability == QosDurability.TRANSIENT_LOCAL for qos in item.ext.offered_qos_profiles)
    return Channel(item.topic, item.msgtype, item.ext.serialization_format, item.msgdef.data, latched)


class McapStorage(_Indexed):
    MAGIC, _READER, _SALVAGE = McapSalvage.MAGIC, rosbag2.Reader, McapSalvage


class Ros1Storage(_Indexed):
    MAGIC, _READER, _SALVAGE = Ros1Salvage.MAGIC, rosbag1.Reader, Ros1Salvage
