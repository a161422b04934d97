"""What the decoder of either scheme reports for a window."""

from __future__ import annotations

from dataclasses import dataclass

CLOCK_TOLERANCE = 0.0125
"""An LED's rate may be 1 % off on the ADC's clock. The rest is margin."""
MAINS_FLICKER_HZ = (100.0, 120.0)


@dataclass(frozen=True)
class Heard:
    """One LED or channel. `middle` and `length` count the window's samples."""

    channel: int
    led: int | None
    swing: float
    """Light on minus light off."""
    error: float
    """Standard deviation of `swing`."""
    middle: float
    length: float
    clipped: bool
