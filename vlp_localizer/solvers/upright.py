"""The up to two poses that two bearings allow when the direction of gravity is known."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.rotations import exp, skew, unit
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.triangle import dot

_Z = np.array([0.0, 0.0, 1.0])
_SIGNS = np.array([1.0, -1.0])


def levelling(up: Array) -> Array:
    """(N, 3) unit vectors -> (N, 3, 3) rotations that take each to z, and x to a heading of zero."""
    forward = np.where(np.abs(up[:, :1]) < 0.999, (1.0, 0.0, 0.0), (0.0, 0.0, -1.0))
    left = unit((skew(up) @ forward[:, :, None])[:, :, 0])
    return np.stack([(skew(left) @ up[:, :, None])[:, :, 0], left, up], axis=1)


def turned(rotations: Array, yaws: Array) -> Array:
    """(..., 3, 3) rotations, turned by (...) radians about the map's z axis."""
    return exp(yaws[..., None] * _Z) @ rotations


def two_point(positions: Array, bearings: Array, up: Array) -> tuple[Array, Array]:
    """positions and unit rays (N, 2, 3), and the map's z in the optical frame (N, 3) -> map_from_optical.

    Returns (N, 2, 3, 3) and (N, 2, 3), NaN where an LED would be behind the camera.
    """
    level = levelling(up)
    rays = bearings @ level.transpose(0, 2, 1)
    side = positions[:, 1] - positions[:, 0]
    # The pairs of distances that give the LEDs' difference in height lie on a line: start + s * along.
    rise = rays[:, :, 2] * -_SIGNS
    start, along = rise * (side[:, 2] / (rise * rise).sum(1))[:, None], rays[:, ::-1, 2]
    fixed, moving = (((lengths * -_SIGNS)[:, None] @ rays)[:, 0] for lengths in (start, along))
    a, b, c = dot(moving, moving), dot(moving, fixed), dot(fixed, fixed) - dot(side, side)
    s = (np.sqrt(np.maximum(b * b - a * c, 0.0))[:, None] * _SIGNS - b[:, None]) / a[:, None]
    lengths = start[:, None] + s[..., None] * along[:, None]
    seen_side = fixed[:, None] + s[..., None] * moving[:, None]
    yaws = np.arctan2(side[:, 1:2], side[:, :1]) - np.arctan2(seen_side[..., 1], seen_side[..., 0])
    rotations = turned(level[:, None], np.where((lengths > 0).all(-1), yaws, np.nan))
    to_first = lengths[..., :1] * bearings[:, :1]
    return rotations, positions[:, :1] - (rotations @ to_first[..., None])[..., 0]
