"""A setting's one definition, from which its flag, its ROS parameter and its row in the manual follow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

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

    @property
    def optional(self) -> bool:
        return isinstance(self.default, float) and math.isnan(self.default)

    @property
    def allowed(self) -> str:
        """In words. Empty if any value of its type will do."""
        if self.limits is None:
            return f"one of {', '.join(self.choices)}" if self.choices else ""
        low, high = self.limits
        return f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"

    def allows(self, value: Any) -> bool:
        if self.limits is None:
            return not self.choices or value in self.choices
        return math.isfinite(value) and self.limits[0] <= value <= self.limits[1]

    def checked(self, value: Any) -> Any:
        """A ROS parameter's value, which may be of any type."""
        if isinstance(self.default, float) and type(value) is int:  # People write `height: 0`.
            value = float(value)
        if type(value) is not type(self.default):
            raise InputError(f"parameter {self.name} must be {_KINDS[type(self.default)]}, not {value!r}")
        if not (self.allows(value) or (self.optional and math.isnan(float(value)))):
            raise InputError(f"parameter {self.name} must be {self.allowed}, not {value!r}")
        return value
