"""The up to four poses that three bearings allow.

The law of cosines on each side is a quadric in the three distances. Differences of those are cones, one
mix of the cones splits into two planes, and each plane cuts another cone in two rays. This is the route of
Persson and Nordberg's Lambda Twist; unlike the classic quartic, it has no trouble with symmetric views.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.alignment import align
from vlp_localizer.solvers.formulas import (
    Maths,
    Number,
    Numbers,
    blend,
    cross,
    evaluate,
    inner,
    squared_sides,
    times,
)
from vlp_localizer.solvers.triangle import dot

# Weights of the three quadrics. Rows that sum to zero are cones; the odd values match no symmetry of a
# ceiling, so the second cone is not itself a pair of planes.
_MIXES = ((0.83, -0.21, -0.62), (0.237, -0.838, 0.601), (1 / 3, 1 / 3, 1 / 3))
_NEXT = np.array([1, 2, 0])
_EXACT = 1e-6
"""Relative error of a squared side below which a root is real. Double roots lose half their digits."""


def p3p(positions: Array, bearings: Array) -> tuple[Array, Array]:
    """LED positions and unit rays, each (N, 3, 3) -> map_from_optical, (N, 4, 3, 3) and (N, 4, 3).

    Missing solutions are NaN. Poses behind the LEDs are included.
    """
    with np.errstate(all="ignore"):
        points = evaluate(ray_lengths, positions, bearings)[..., None] * bearings[:, None]
        found, wanted = (corners - corners.take(_NEXT, -2) for corners in (points, positions[:, None]))
        exact = (np.abs(dot(found, found) / dot(wanted, wanted) - 1) < _EXACT).all(-1)
    rotations, origins = np.full(points.shape, np.nan), np.full(points.shape[:3], np.nan)
    rotations[exact], origins[exact] = align(positions[exact.nonzero()[0]], points[exact])
    return rotations, origins


def ray_lengths(maths: Maths, corners: Numbers, rays: Numbers) -> Numbers:
    """Four times the distances to the three LEDs; NaN where one would be behind the camera.

    Where noise has pushed two solutions off the real line, real points near them take their place.
    """
    sides = squared_sides(corners)
    cosines = inner(rays[0], rays[1]), inner(rays[0], rays[2]), inner(rays[1], rays[2])
    first, second, size = [_quadric(weights, sides, cosines) for weights in _MIXES]
    mix = _singular_mix(maths, first, second)
    planes = [blend(1.0, a, mix, b) for a, b in zip(first, second)]
    cone = [blend(-mix, a, 1.0, b) for a, b in zip(first, second)]
    # Each plane holds the line that they share, and one direction of its own.
    shared = _null_direction(maths, planes)
    found = []
    for own in _zeros(maths, planes, *_across(maths, shared)):
        for ray in _zeros(maths, cone, shared, own):
            ahead = (ray[0] * ray[1] > 0) & (ray[0] * ray[2] > 0)
            scale = maths.copysign(maths.sqrt(inner(_applied(size, ray), ray)), ray[0])
            found.append(times(1 / maths.where(ahead, scale, np.nan), ray))
    return found


def _quadric(weights: Numbers, sides: Numbers, cosines: Numbers) -> Numbers:
    """The matrix of a weighted sum of the three laws of cosines, each divided by its squared side."""
    a, b, c = weights[0] / sides[0], weights[1] / sides[1], weights[2] / sides[2]
    xy, xz, yz = -a * cosines[0], -b * cosines[1], -c * cosines[2]
    return (a + b, xy, xz), (xy, a + c, yz), (xz, yz, b + c)


def _applied(matrix: Numbers, vector: Numbers) -> Numbers:
    return inner(matrix[0], vector), inner(matrix[1], vector), inner(matrix[2], vector)


def _cofactors(matrix: Numbers) -> Numbers:
    return cross(matrix[1], matrix[2]), cross(matrix[2], matrix[0]), cross(matrix[0], matrix[1])


def _singular_mix(maths: Maths, first: Numbers, second: Numbers) -> Number:
    """The real root of det(first + x * second) that lies farthest from the other two, by Cardano."""
    of_first, of_second = _cofactors(first), _cofactors(second)
    lead = inner(of_second[0], second[0])
    b, c = sum(map(inner, of_second, first)) / lead, sum(map(inner, of_first, second)) / lead
    shift = b / 3
    p = c / 3 - shift * shift
    q = shift * (shift * shift - c / 2) + inner(of_first[0], first[0]) / lead / 2
    u = (abs(q) + (q * q + p * p * p + 0j) ** 0.5 + 1e-300) ** (1 / 3)
    return -maths.copysign((u - p / u).real, q) - shift


def _null_direction(maths: Maths, matrix: Numbers) -> Numbers:
    """The unit vector that a singular symmetric matrix sends to zero. Its cofactors lie along it."""
    x, y, z = _cofactors(matrix)
    row = maths.where(abs(x[0]) > abs(y[1]), x, y)
    row = maths.where(inner(row, row) > inner(z, z), row, z)
    return times(1 / maths.sqrt(inner(row, row)), row)


def _across(maths: Maths, unit: Numbers) -> Numbers:
    """Two unit vectors at right angles to this one and to each other."""
    x, y, z = unit
    lean = x / (1 + abs(z))
    first = 1 - x * lean, -y * lean, -x * maths.copysign(1.0, z)
    return first, cross(unit, first)


def _zeros(maths: Maths, form: Numbers, first: Numbers, second: Numbers) -> Numbers:
    """The two directions, in the plane of two vectors, along which a quadratic form is zero."""
    pulled = _applied(form, first)
    a, b, c = inner(pulled, first), inner(pulled, second), inner(_applied(form, second), second)
    square = b * b - a * c
    root = -b - maths.copysign(maths.sqrt(square * (square > 0)), b)
    return blend(root, first, a, second), blend(c, first, root, second)
