"""Reads MCAP, sqlite3 and ROS 1 bags in order of log time, with no ROS installed."""

from __future__ import annotations

import heapq
import logging
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from vlp_localizer.formats.bag_indexed import McapStorage, Ros1Storage
from vlp_localizer.formats.bag_sqlite import SqliteStorage
from vlp_localizer.formats.bag_storage import ZSTD_MAGIC, Channel, Record, Storage, inflate, inflate_file
from vlp_localizer.formats.bag_types import Codec
from vlp_localizer.formats.text import open_bytes
from vlp_localizer.formats.yaml_file import load_yaml
from vlp_localizer.model.types import InputError

logger = logging.getLogger(__name__)

METADATA = "metadata.yaml"
_STORAGES = (McapStorage, SqliteStorage, Ros1Storage)
_STORAGE_NAME = re.compile(r"[^.].*\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)


def is_bag(path: Path | str) -> bool:
    """By name, or by the first bytes of a file."""
    path = Path(path)
    if path.is_dir():
        return (path / METADATA).is_file() or bool(_storage_files(path))
    if path.name == METADATA or _STORAGE_NAME.fullmatch(path.name):
        return True
    return path.is_file() and _head(path).startswith(tuple(kind.MAGIC for kind in _STORAGES))


def listed_files(folder: Path) -> list[Path]:
    """The files that a bag's metadata names. Empty if that is missing or unreadable."""
    try:
        names = load_yaml(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        return [folder / Path(name).name for name in names]
    except (InputError, KeyError, TypeError):
        return []


def _storage_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _STORAGE_NAME.fullmatch(path.name) and path.is_file())


class BagReader:
    """A bag folder, or one of its files. A bag that is cut short or damaged gives what it holds."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.topics: dict[str, tuple[str, int]] = {}
        """Name, with its leading slash -> the type, as in sensor_msgs/msg/Image, and the message count."""
        self.latched: set[str] = set()
        """The topics that were recorded as transient-local, or in ROS 1 as latching."""
        self._storages: list[Storage] = []
        self._codecs: dict[Channel, Codec] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> BagReader:
        with ExitStack() as cleanup:
            self._storages = _open_all(self.path, cleanup)
            self._cleanup = cleanup.pop_all()
        self.topics = {}
        for storage in self._storages:
            for number, channel in storage.channels.items():
                kind, count = self.topics.get(absolute_topic(channel.topic), (channel.type, 0))
                if kind == channel.type:
                    self.topics[absolute_topic(channel.topic)] = (kind, count + storage.counts[number])
                if channel.latched:
                    self.latched.add(absolute_topic(channel.topic))
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def topics_of(self, kinds: Collection[str]) -> list[str]:
        """Those that have messages of these types, named without their package, as in `Image`."""
        return [name for name, (kind, count) in self.topics.items() if count and kind.split("/")[-1] in kinds]

    def listing(self) -> str:
        """The topics, for a message about one that is missing."""
        entries = (f"{name} ({count} x {kind})" for name, (kind, count) in sorted(self.topics.items()))
        return ", ".join(entries) or "no topics"

    def messages(self, topics: Collection[str] | None = None) -> Iterator[tuple[str, int, Any]]:
        """(topic, log time in ns, message) of these topics, or of all. A corrupt message is skipped."""
        return self._converted(topics, Codec.decode)

    def raw(self, topics: Collection[str] | None = None) -> Iterator[tuple[str, int, bytes]]:
        """The same with CDR bytes, ready to publish. ROS 1 messages are converted."""
        return self._converted(topics, Codec.cdr)

    def _converted(
        self, topics: Collection[str] | None, convert: Callable[[Codec, Any], Any]
    ) -> Iterator[tuple[str, int, Any]]:
        wanted = self.topics.keys() if topics is None else set(map(absolute_topic, topics))
        chosen = {storage: self._choose(storage, wanted) for storage in self._storages}
        skipped: Counter[str] = Counter()
        files = (_announced(storage, channels) for storage, channels in chosen.items() if channels)
        for storage, (time, number, data) in heapq.merge(*files, key=lambda item: item[1][0]):
            if storage is None:
                continue
            topic, codec = chosen[storage][number]
            try:
                message = convert(codec, inflate("zstd", data) if _is_packed(storage, data) else data)
            except Exception as error:  # rosbags' generated decoders fail in many ways.
                skipped[topic] += 1
                if skipped[topic] == 1:
                    logger.warning("%s: skipping a corrupt message on %s: %s", self.path, topic, error)
                continue
            yield topic, time, message
        for topic, count in skipped.items():
            if count > 1:
                logger.warning("%s: skipped %d corrupt messages on %s", self.path, count, topic)

    def _choose(self, storage: Storage, topics: Collection[str]) -> dict[int, tuple[str, Codec]]:
        chosen = {}
        for number, channel in storage.channels.items():
            topic = absolute_topic(channel.topic)
            if topic not in topics or topic not in self.topics or not storage.counts[number]:
                continue
            if channel.type != self.topics[topic][0]:
                storage.warn(f"{topic} has two types; leaving out its {channel.type} messages")
                continue
            if channel not in self._codecs:
                self._codecs[channel] = Codec(channel, str(self.path))
            chosen[number] = (topic, self._codecs[channel])
        return chosen


def absolute_topic(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _is_packed(storage: Storage, data: bytes) -> bool:
    """rosbag2 can compress each message. CDR never starts as zstd does."""
    return data[:4] == ZSTD_MAGIC and not isinstance(storage, Ros1Storage)


def _announced(storage: Storage, channels: Collection[int]) -> Iterator[tuple[Storage | None, Record]]:
    """A marker at the file's first time comes first, so that a merge opens each file only when it is due."""
    yield None, (storage.first_time, 0, b"")
    for record in storage.read(channels):
        yield storage, record


def _open_all(path: Path, cleanup: ExitStack) -> list[Storage]:
    if path.name == METADATA and path.is_file():
        path = path.parent
    if not path.is_dir():
        return [_open(path, cleanup)]
    storages, errors = [], []
    for file in _files(path):
        try:
            storages.append(_open(file, cleanup))
        except InputError as error:  # The last file of a split bag may have only just been created.
            errors.append(error)
    if not storages:
        raise errors[0] if errors else InputError(f"{path}: not a bag: it holds no .mcap, .db3 or .bag file")
    for fault in errors:
        logger.warning("%s; skipping it", fault)
    return storages


def _files(folder: Path) -> list[Path]:
    listed, present = listed_files(folder), _storage_files(folder)
    if present and not listed:
        logger.warning("%s: has no usable %s, as when it is cut short; reading its files", folder, METADATA)
    if any(path.is_file() for path in listed):
        return listed
    return [path for path in present if not (path.suffix == ".zstd" and path.with_suffix("") in present)]


def _open(path: Path, cleanup: ExitStack) -> Storage:
    source = path
    if _head(path).startswith(ZSTD_MAGIC):
        source = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="vlp-"))) / path.stem
        inflate_file(path, source)
    head = _head(source)
    for kind in _STORAGES:
        if head.startswith(kind.MAGIC):
            return kind(source)
    raise InputError(f"{path}: {'not an MCAP, sqlite3 or ROS 1 bag' if head else 'the file is empty'}")


def _head(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(16)
