"""The pattern in which the LEDs hang."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array


def spacing(leds: LedMap) -> float:
    """The usual distance from an LED to the next, and 1 if there is no other."""
    return float(np.median(leds.tree.query(leds.positions, k=2)[0][:, 1])) if len(leds) > 1 else 1.0


def from_above(points: Array) -> Array:
    """(N, 3) -> (N,) x + iy, in which a turn is a factor and the mirror image is the conjugate."""
    return points[:, 0] + 1j * points[:, 1]
