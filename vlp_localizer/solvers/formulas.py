"""Runs a closed form, written once on plain numbers, for one epoch or for 100,000.

A NumPy call costs as much as thirty multiplications of floats. So a few epochs go through a formula one by
one as floats, and many go through it together, each number an array. A formula has no branches.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vlp_localizer.model.types import Array

Number = Any
"""A float, or an (N,) array."""
Numbers = Any
"""A sequence of those, or of such sequences: a vector, or a vector a row."""
_FEW = 10
"""Epochs up to which floats are faster."""


class Maths(NamedTuple):
    sqrt: Callable[..., Number]
    log: Callable[..., Number]
    exp: Callable[..., Number]
    copysign: Callable[..., Number]
    where: Callable[..., Numbers]


_FLOATS = Maths(math.sqrt, math.log, math.exp, math.copysign, lambda test, yes, no: yes if test else no)
_ARRAYS = Maths(np.sqrt, np.log, np.exp, np.copysign, np.where)


def evaluate(formula: Callable[..., Numbers], *arrays: Array) -> Array:
    """`formula(maths, *one epoch of each)` over (N, ...) arrays, as (N, ...). NaN where it has no value."""
    if 0 < len(arrays[0]) <= _FEW:
        try:
            return np.array([formula(_FLOATS, *epoch) for epoch in zip(*[a.tolist() for a in arrays])])
        except (ArithmeticError, ValueError):
            pass  # Floats raise where arrays give NaN.
    with np.errstate(all="ignore"):
        results = np.array(formula(_ARRAYS, *(np.moveaxis(array, 0, -1).copy() for array in arrays)))
    return np.moveaxis(results, -1, 0).copy()


def inner(a: Numbers, b: Numbers) -> Number:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Numbers, b: Numbers) -> Numbers:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def times(k: Number, a: Numbers) -> Numbers:
    return k * a[0], k * a[1], k * a[2]


def blend(k: Number, a: Numbers, m: Number, b: Numbers) -> Numbers:
    """k a + m b."""
    return k * a[0] + m * b[0], k * a[1] + m * b[1], k * a[2] + m * b[2]


def squared_sides(corners: Numbers) -> Numbers:
    """Of a triangle: the sides 0-1, 0-2 and 1-2."""
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners
    sides = (bx - ax, by - ay, bz - az), (cx - ax, cy - ay, cz - az), (cx - bx, cy - by, cz - bz)
    return [x * x + y * y + z * z for x, y, z in sides]
