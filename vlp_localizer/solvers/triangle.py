"""Which three LEDs to start from."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array

COLLINEAR = 0.01
"""A triangle lower than this share of its base is a row of lamps, as straight as people mount them."""
_FAR_ENOUGH = 0.4**2
"""The share of the farthest LED's reach, squared, that a corner needs. Of those, the strongest wins."""
_SMALL = 150
"""From this many numbers on, `einsum` earns back the cost of calling it."""
_FEW_LEDS = 16
"""Up to this many in a lone epoch, floats are faster than arrays."""
_ONES = np.ones(3)


def dot(first: Array, second: Array) -> Array:
    """(..., 3) twice -> (...). Several times faster than `sum` over so short an axis."""
    if first.size < _SMALL:
        return (first * second).dot(_ONES)
    return np.einsum("...i,...i->...", first, second)


def choose_triple(positions: Array, strengths: Array, flat: float = COLLINEAR) -> tuple[Array, Array]:
    """The strongest LEDs that make a wide triangle.

    positions (N, L, 3); strengths (N, L) are positive, and zero for LEDs that may not be chosen. Returns
    (N, 3) indices into the flattened (N * L) LEDs, and (N,) whether they are a triangle rather than a row.
    In a row, the first two are still well apart.
    """
    count, width = strengths.shape
    if count == 1 and width <= _FEW_LEDS:
        chosen, is_triangle = _choose_in_floats(positions[0].tolist(), strengths[0].tolist(), flat)
        return np.array([chosen]), np.array([is_triangle])
    start = np.arange(0, count * width, width)
    usable = strengths > 0
    corners = np.empty((count, 3), dtype=np.intp)
    corners[:, 0] = first = start + strengths.argmax(1)
    spokes = positions - positions.reshape(-1, 3).take(first, 0)[:, None]
    reach = dot(spokes, spokes) * usable
    longest = reach.take(start + reach.argmax(1))[:, None]
    corners[:, 1] = second = start + (strengths * (reach >= _FAR_ENOUGH * longest)).argmax(1)
    along = dot(spokes, spokes.reshape(-1, 3).take(second, 0)[:, None])
    aside = (reach - along * along / (reach.take(second)[:, None] + 1e-30)) * usable
    widest = aside.take(start + aside.argmax(1))[:, None]
    corners[:, 2] = start + (strengths * (aside >= _FAR_ENOUGH * widest)).argmax(1)
    return corners, (widest > flat**2 * longest)[:, 0]


def _choose_in_floats(
    positions: list[list[float]], strengths: list[float], flat: float
) -> tuple[tuple[int, int, int], bool]:
    first = strengths.index(max(strengths))
    a, b, c = positions[first]
    spokes = [(x - a, y - b, z - c) if s > 0 else (0, 0, 0) for (x, y, z), s in zip(positions, strengths)]
    reach = [x * x + y * y + z * z for x, y, z in spokes]
    second, longest = _strongest_far(strengths, reach)
    (a, b, c), base = spokes[second], reach[second] + 1e-30
    aside = [r - (along := x * a + y * b + z * c) * along / base for r, (x, y, z) in zip(reach, spokes)]
    third, widest = _strongest_far(strengths, aside)
    return (first, second, third), widest > flat**2 * longest


def _strongest_far(strengths: list[float], squares: list[float]) -> tuple[int, float]:
    """The strongest LED that is far enough, and the largest squared distance."""
    largest = max(squares)
    enough = _FAR_ENOUGH * largest
    chosen = [strength if square >= enough else 0.0 for strength, square in zip(strengths, squares)]
    return chosen.index(max(chosen)), largest


def pick(values: Array, corners: Array) -> Array:
    """(N, L, ...) values at `choose_triple`'s indices -> (N, 3, ...)."""
    return values.reshape((-1,) + values.shape[2:]).take(corners, 0)
