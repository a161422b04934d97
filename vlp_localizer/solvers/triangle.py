"""Three LEDs: which three, and the pose once their distances along the rays are known."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array

SIDES = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0], [0.0, -1.0, 1.0]])
"""Times three corners, gives the sides 0-1, 0-2 and 1-2."""
COLLINEAR = 0.01
"""A triangle lower than this share of its base is a row of lamps, as straight as people mount them."""
_FAR_ENOUGH = 0.4**2
"""The share of the farthest LED's reach, squared, that a corner needs. Of those, the strongest wins."""
_SMALL = 150
"""From this many numbers on, `einsum` earns back the cost of calling it."""
_ONES = np.ones(3)
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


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


def pick(values: Array, corners: Array) -> Array:
    """(N, L, ...) values at `choose_triple`'s indices -> (N, 3, ...)."""
    return values.reshape((-1,) + values.shape[2:]).take(corners, 0)


def align(positions: Array, points: Array, trilaterate: bool = False) -> tuple[Array, Array]:
    """Kabsch's rigid fit of triangles in the optical frame to triangles in the map.

    positions and points are (M, 3, 3), a corner a row. Returns map_from_optical as (M, 3, 3) and (M, 3).
    Three points lie in a plane, so the fit needs no SVD: match the normals, then turn about them.
    With `trilaterate`, the position is the one at the points' distances from the corners instead.
    """
    count = len(points)
    # Corner, coordinate, triangle: with the long axis last, every step is one pass over memory.
    corners = np.concatenate([positions, points]).transpose(1, 2, 0).copy()
    axes = np.empty_like(corners)
    side, other = corners[1] - corners[0], corners[2] - corners[0]
    base = np.sqrt(_ONES.dot(side * side))
    axes[0] = x = side / base
    foot = _ONES.dot(other * x)
    other -= foot * x
    height = np.sqrt(_ONES.dot(other * other))
    axes[1] = y = other / height
    axes[2] = x.take(_NEXT, 0) * y.take(_LAST, 0) - x.take(_LAST, 0) * y.take(_NEXT, 0)
    # In its own plane, as complex numbers, a triangle is 0, base and apex.
    apex = foot + 1j * height
    turn = (2 * base[:count] - apex[:count]) * base[count:]
    turn += (2 * apex[:count] - base[:count]) * apex[count:].conj()
    turned = (axes[0, :, count:] + 1j * axes[1, :, count:]) * (turn / np.abs(turn))
    axes[0, :, count:], axes[1, :, count:] = turned.real, turned.imag
    rotations = np.einsum("kim,kjm->ijm", axes[..., :count], axes[..., count:])
    if trilaterate:
        local = _trilaterate(corners[..., count:], base[:count], apex[:count])
        # Of the two roots, the one on the side from which the corners go round as the camera sees them.
        local[2] *= -np.sign(_ONES.dot(corners[0, :, count:] * axes[2, :, count:]))
        origins = corners[0, :, :count] + np.einsum("kim,km->im", axes[..., :count], local)
    else:
        centres = (corners[0] + corners[1] + corners[2]) / 3
        origins = centres[:, :count] - np.einsum("ijm,jm->im", rotations, centres[:, count:])
    return rotations.transpose(2, 0, 1).copy(), origins.T.copy()


def _trilaterate(points: Array, base: Array, apex: Array) -> Array:
    """(3, M) the place whose distances from 0, base and apex are the lengths of (3, 3, M) points.

    Differences of squared distances are linear in x and y. Then z follows, up to its sign.
    """
    first, second, third = np.einsum("kim,kim->km", points, points)
    x = (first - second + base * base) / (2 * base)
    y = (first - third + (apex.real - 2 * x) * apex.real) / (2 * apex.imag) + apex.imag / 2
    return np.array([x, y, np.sqrt(first - x * x - y * y)])
