"""Declares ROS parameters with descriptions and ranges, and checks every change."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from sys import float_info
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from vlp_localizer.model.settings import Setting
from vlp_localizer.model.types import InputError


class Settings:
    """The present values, by name."""

    def __init__(self, node: Node, settings: Sequence[Setting]) -> None:
        self._node = node
        self._on_change: Callable[[], None] | None = None
        self._settings = {setting.name: setting for setting in settings}
        self._values = {setting.name: _declare(node, setting) for setting in settings}
        node.add_on_set_parameters_callback(self._change)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def path(self, name: str) -> Path:
        if not self[name]:
            raise InputError(f"parameter {name} is not set: give the path of the {name} file")
        return Path(self[name]).expanduser()

    def force(self, name: str, value: Any) -> None:
        """The node's own change, which it has already put into effect or is yet to read."""
        self._values[name] = value = self._settings[name].checked(value)
        self._node.set_parameters([Parameter(name, value=value)])

    @contextmanager
    def in_use(self, on_change: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Meanwhile only live settings may change, and `on_change` is called when they have."""
        self._on_change = on_change
        try:
            yield
        finally:
            self._on_change = None

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            ours = [item for item in parameters if item.name in self._settings]
            self._values.update({item.name: self._accept(item.name, item.value) for item in ours})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if self._on_change:
            self._on_change()
        return SetParametersResult(successful=True)

    def _accept(self, name: str, value: Any) -> Any:
        setting = self._settings[name]
        value = setting.checked(value)
        if self._on_change and not setting.live and value != self._values[name]:
            raise InputError(f"parameter {name} is read when the node is configured: clean it up first")
        return value


def _descriptor(setting: Setting) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=setting.description, additional_constraints=setting.allowed, dynamic_typing=True
    )
    if setting.limits and isinstance(setting.default, float) and not setting.optional:  # rclpy refuses NaN.
        low, high = map(float, setting.limits)
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=low, to_value=min(high, float_info.max))
        ]
    return descriptor


def _declare(node: Node, setting: Setting) -> Any:
    try:
        value = node.declare_parameter(setting.name, setting.default, _descriptor(setting)).value
    except ParameterException as error:
        raise InputError(str(error)) from None
    return setting.checked(value)
