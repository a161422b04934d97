"""Type names, the time unit and the input error that every layer shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Vector = tuple[float, float, float]

SECOND = 1_000_000_000
"""Times are integer nanoseconds. Durations are float seconds."""


def nanoseconds(seconds: float) -> int:
    """A duration as nanoseconds. Too coarse for wall-clock stamps, which must be parsed exactly."""
    return round(seconds * SECOND)


class InputError(ValueError):
    """Input that cannot be used. The message names the file or topic and the cause."""
