"""The pattern in which the LEDs hang, seen from above."""

from __future__ import annotations

from vlp_localizer.model.types import Array


def from_above(points: Array) -> Array:
    """(N, 3) -> (N,) x + iy, in which a turn is a factor and the mirror image is the conjugate."""
    return points[:, 0] + 1j * points[:, 1]
