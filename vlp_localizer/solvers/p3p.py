"""The up to four poses that three bearings allow.

The law of cosines on each side is a quadric in the three distances. Differences of those are cones, one
mix of the cones splits into two planes, and each plane cuts another cone in two rays. This is the route of
Persson and Nordberg's Lambda Twist; unlike the classic quartic, it has no trouble with symmetric views.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.triangle import SIDES, align, dot

_SIDE_FORMS = SIDES[:, :, None] * SIDES[:, None, :]
# Weights of the three quadrics. Rows that sum to zero are cones; the odd values match no symmetry of a
# ceiling, so the second cone is not itself a pair of planes.
_MIXES = np.array([[0.83, -0.21, -0.62], [0.237, -0.838, 0.601], [1 / 3, 1 / 3, 1 / 3]])
_SAMPLES = np.array([-1.5, -0.5, 0.5, 1.5])
_CUBIC_FROM_SAMPLES = np.linalg.inv(np.vander(_SAMPLES))
_SIGNS = np.array([[1.0], [-1.0]])
_EXACT = 1e-6
"""Relative error of a squared side below which a root is real. Double roots lose half their digits."""


def p3p(positions: Array, bearings: Array) -> tuple[Array, Array]:
    """LED positions and unit rays, each (N, 3, 3) -> map_from_optical, (N, 4, 3, 3) and (N, 4, 3).

    Missing solutions are NaN. Poses behind the LEDs are included.
    """
    with np.errstate(all="ignore"):
        points = ray_lengths(positions, bearings)[..., None] * bearings[:, None]
        found, wanted = SIDES @ points, (SIDES @ positions)[:, None]
        exact = (np.abs(dot(found, found) / dot(wanted, wanted) - 1) < _EXACT).all(-1)
        points[~exact] = np.nan
        rotations, origins = align(np.repeat(positions, 4, axis=0), points.reshape(-1, 3, 3))
    return rotations.reshape(-1, 4, 3, 3), origins.reshape(-1, 4, 3)


def ray_lengths(positions: Array, bearings: Array) -> Array:
    """(N, 4, 3) distances to the three LEDs; NaN where one would be behind the camera.

    Where noise has pushed two solutions off the real line, real points near them take their place.
    """
    sides = SIDES @ positions
    cosines = bearings @ bearings.transpose(0, 2, 1)
    forms = ((_MIXES / dot(sides, sides)[:, None]) @ _SIDE_FORMS.reshape(3, 9)).reshape(-1, 3, 3, 3)
    forms *= cosines[:, None]
    first, second, size = forms[:, 0], forms[:, 1], forms[:, 2]
    mix = _singular_mix(first, second)[:, None, None]
    planes = first + mix * second
    planes[~np.isfinite(planes)] = 0.0
    values, vectors = np.linalg.eigh(planes)
    roots = np.sqrt(np.abs(values))[:, None]
    # Each plane holds the line that they share, and one direction of its own.
    shared = vectors[:, None, :, 1]
    own = roots[..., :1] * vectors[:, None, :, 2] + _SIGNS * (roots[..., 2:] * vectors[:, None, :, 0])
    cone = second - mix * first
    pulled = shared @ cone
    a, b, c = dot(pulled, shared)[..., None], dot(pulled, own)[..., None], dot(own @ cone, own)[..., None]
    root = -b - np.copysign(np.sqrt(np.maximum(b * b - a * c, 0.0)), b)
    lengths = np.concatenate([root * shared + a * own, c * shared + root * own], axis=1)
    lengths /= np.copysign(np.sqrt(dot(lengths @ size, lengths)), lengths[..., 0])[..., None]
    lengths[(lengths[..., 1] <= 0) | (lengths[..., 2] <= 0)] = np.nan
    return lengths


def _singular_mix(first: Array, second: Array) -> Array:
    """(N,) the real root of det(first + x * second) that lies farthest from the other two, by Cardano."""
    samples = np.linalg.det(first[:, None] + _SAMPLES[:, None, None] * second[:, None])
    cubic = _CUBIC_FROM_SAMPLES.dot(samples.T)
    b, c, d = cubic[1:] / cubic[0]
    shift = b / 3
    p = c / 3 - shift * shift
    q = shift * (shift * shift - c / 2) + d / 2
    u = (np.abs(q) + np.sqrt(q * q + p * p * p + 0j) + 1e-300) ** (1 / 3)
    return -np.copysign((u - p / u).real, q) - shift
