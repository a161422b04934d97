"""Spares the measuring of windows and other lights once the pose has shown that they are no LEDs.

Such a spot moves its last measurement along with it, and is measured anew a few times a second.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from vlp_localizer.model.types import SECOND
from vlp_localizer.vision.lamps import Lamp
from vlp_localizer.vision.spots import Spot

_MAX_AGE = 0.35  # seconds for which a measurement is carried
_MAX_SWEEP = 1.5  # rad/s; a spot that crosses the view faster is measured
_CLEARANCE = 2.0  # every other spot of the last picture must be this many times farther
_GROWTH = 0.2  # change of width or height, beyond one cell, that makes it another spot


@dataclass(frozen=True, eq=False)
class _Measured:
    t: int
    spot: Spot
    lamps: list[Lamp]


class Clutter:
    def __init__(self, focal_length: float) -> None:
        self._focal_length, self._t = focal_length, 0
        self._last: list[tuple[tuple[float, float], _Measured, list[Lamp]]] = []
        """Of each spot of the last picture: its middle, its measurement, and the lamps given for it."""
        self._dismissed: set[_Measured] = set()

    def lamps(self, spots: list[Spot], t: int, measure: Callable[[Spot], list[Lamp]]) -> list[Lamp]:
        """Those of this picture's spots. What `dismiss` said holds for this one picture."""
        found = []
        for spot in spots:
            known = self._recognise(spot, t) if self._dismissed else None
            own = known or _Measured(t, spot, measure(spot))
            found.append((_middle(spot), own, own.lamps if known is None else _carried(known, spot)))
        self._last, self._t, self._dismissed = found, t, set()
        return [lamp for _, _, lamps in found for lamp in lamps]

    def dismiss(self, strays: Collection[Lamp]) -> None:
        """These lamps of the last picture are no LEDs, and nor are the spots that gave no lamp."""
        self._dismissed = {own for _, own, lamps in self._last if all(lamp in strays for lamp in lamps)}

    def reset(self) -> None:
        self._dismissed = set()

    def _recognise(self, spot: Spot, t: int) -> _Measured | None:
        middle = _middle(spot)
        distances = [math.dist(middle, place) for place, _, _ in self._last]
        nearest, *others = sorted(distances)
        known = self._last[distances.index(nearest)][1]
        if known not in self._dismissed or not 0 < t - known.t <= _MAX_AGE * SECOND:
            return None
        near = nearest <= spot.cell + _MAX_SWEEP * self._focal_length * (t - self._t) / SECOND
        clear = not others or others[0] > _CLEARANCE * nearest
        alike = all(abs(a - b) <= spot.cell + _GROWTH * b for a, b in zip(spot.box[2:], known.spot.box[2:]))
        return known if near and clear and alike else None


def _middle(spot: Spot) -> tuple[float, float]:
    x, y, w, h = spot.box
    return x + w / 2, y + h / 2


def _carried(known: _Measured, spot: Spot) -> list[Lamp]:
    (x, y), (from_x, from_y) = _middle(spot), _middle(known.spot)
    error = math.hypot(spot.cell, math.dist(spot.box[2:], known.spot.box[2:]) / 2)
    return [
        replace(lamp, shape=lamp.shape.moved(x - from_x, y - from_y, error), carried=True)
        for lamp in known.lamps
    ]
