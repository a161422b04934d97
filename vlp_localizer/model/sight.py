"""Where a camera sees a lamp, with slopes. Everything is in the optical frame.

A *step* of the camera is six numbers in that frame: a shift, then a turn. A *twist* is a step a second.
Moving a lamp is shifting the camera the other way, and a twist acts as a step `delays` long, so the slopes
along a step serve for both.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.rotations import skew
from vlp_localizer.model.types import Array


def in_view(lamps: Array, rotations: Array, positions: Array) -> Array:
    """(..., L, 3) lamps in the map -> as seen from map_from_optical poses (..., 3, 3) and (..., 3)."""
    return (lamps - positions[..., None, :]) @ rotations


def exposed(points: Array, twists: Array, delays: Array) -> Array:
    """The rolling shutter: where (..., L, 3) points are `delays` (..., L) seconds later, at (..., 6) twists.

    Negative delays undo it.
    """
    return points + delays[..., None] * (points @ skew(twists[..., 3:]) - twists[..., None, :3])


def misses(points: Array, weights: Array) -> Array:
    """(..., 2, 7) how far (..., 3) points lie from their blobs: six slopes along a step, then the miss.

    `weights` (..., 2, 3) stand for the blobs: `Lens.bearings_and_jacobians` at the measured pixel, over the
    noise if the miss is wanted in sigmas. A point straight behind the camera misses by nothing too.
    """
    ranges = np.sqrt((points * points).sum(-1))[..., None, None] + 1e-30
    rays = points[..., None, :] / ranges
    miss = weights @ rays.swapaxes(-1, -2)
    return np.concatenate([(miss * rays - weights) / ranges, weights @ skew(rays[..., 0, :]), miss], -1)


def twist_of_sensor(twists: Array, rotation: Array, lever: Array) -> Array:
    """(..., 6) twists of the base, in its frame -> of a sensor mounted with this rotation at `lever`."""
    linear = twists[..., :3] + twists[..., 3:] @ skew(lever)
    return np.concatenate([linear @ rotation, twists[..., 3:] @ rotation], -1)
