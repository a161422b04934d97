"""Declares ROS parameters with descriptions and ranges, and checks every change."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from vlp_localizer.model.types import InputError

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Setting:
    name: str
    default: bool | int | float | str
    """Also gives the type. A default of NaN stands for "not known"."""
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False
    """A change acts at once. Other settings are read when the node is configured."""

    def checked(self, value: Any) -> Any:
        if isinstance(self.default, float) and type(value) is int:  # People write `height: 0`.
            value = float(value)
        kind, given = type(self.default), type(value)
        if given is not kind:
            raise InputError(f"parameter {self.name} must be {_KINDS[kind]}, not {value!r}")
        if self.choices and value not in self.choices:
            raise InputError(f"parameter {self.name} must be one of {', '.join(self.choices)}, not {value!r}")
        if self.limits and not self.limits[0] <= value <= self.limits[1] and not self._is_unknown(value):
            low, high = self.limits
            raise InputError(f"parameter {self.name} must be from {low:g} to {high:g}, not {value:g}")
        return value

    def descriptor(self) -> ParameterDescriptor:
        descriptor = ParameterDescriptor(description=self.description, dynamic_typing=True)
        if self.choices:
            descriptor.additional_constraints = f"One of {', '.join(self.choices)}."
        if self.limits:
            low, high = map(float, self.limits)
            descriptor.additional_constraints = f"From {low:g} to {high:g}."
            if isinstance(self.default, float) and not math.isnan(self.default):  # rclpy would refuse NaN.
                descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        return descriptor

    def _is_unknown(self, value: float) -> bool:
        return math.isnan(value) and math.isnan(float(self.default))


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


def _declare(node: Node, setting: Setting) -> Any:
    try:
        value = node.declare_parameter(setting.name, setting.default, setting.descriptor()).value
    except ParameterException as error:
        raise InputError(str(error)) from None
    return setting.checked(value)
