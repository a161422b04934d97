"""Message definitions for bags: the standard ones, ours, and those that a bag carries."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from vlp_localizer.formats.bag_storage import Channel
from vlp_localizer.model.types import InputError

_DEFINITIONS = Path(__file__).parent / "msg"  # A link to the package's msg folder; a copy once installed.
_HEADER = "std_msgs/msg/Header"
_IDL_SEPARATOR = "=" * 80 + "\n"


@cache
def known_types() -> Any:
    """A rosbags type store with ROS 2's standard messages and this package's."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(_DEFINITIONS.glob("*.msg")):
        store.register(get_types_from_msg(path.read_text(encoding="utf-8"), f"vlp_localizer/msg/{path.stem}"))
    return store


class Codec:
    """Decodes one channel, by the bag's own definition if that is usable, and else by the known one."""

    def __init__(self, channel: Channel, where: str) -> None:
        self._type, self._ros1 = channel.type, channel.encoding == "ros1"
        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(
                f"{where}: {channel.topic} is encoded as {channel.encoding!r}, not as ROS messages"
            )
        self._store = _embedded(channel)
        if self._store is None:
            if self._ros1 or channel.type not in known_types().fielddefs:
                raise InputError(
                    f"{where}: {channel.topic} has the type {channel.type}, which the bag does not define"
                )
            self._store = known_types()

    def decode(self, data: bytes) -> Any:
        deserialize: Callable[..., Any] = (
            self._store.deserialize_ros1 if self._ros1 else self._store.deserialize_cdr
        )
        return deserialize(data, self._type)

    def cdr(self, data: bytes) -> bytes:
        """The message as ROS 2 sends it."""
        return bytes(self._ros2_store.ros1_to_cdr(data, self._type) if self._ros1 else data)

    @cached_property
    def _ros2_store(self) -> Any:
        store = get_typestore(Stores.EMPTY)
        header = {name: known_types().fielddefs[name] for name in (_HEADER, "builtin_interfaces/msg/Time")}
        store.register(self._store.fielddefs | header)  # ROS 1's header also has a sequence number.
        return store


def _embedded(channel: Channel) -> Any:
    if not channel.definition.strip():
        return None
    try:
        if channel.definition.startswith(f"{_IDL_SEPARATOR}IDL: "):
            parts = [part.partition("\n")[2] for part in channel.definition.split(_IDL_SEPARATOR)[1:]]
            types = {name: fields for part in parts for name, fields in get_types_from_idl(part).items()}
        else:
            types = get_types_from_msg(channel.definition, channel.type)
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        store.get_msgdef(channel.type)
    except Exception:  # Definitions that are damaged or incomplete fail in many ways.
        return None
    return store
