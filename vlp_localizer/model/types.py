"""Type names, the time unit and the input error that every layer shares."""

from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Names the file or topic in the InputError of code that does not know where its input came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
