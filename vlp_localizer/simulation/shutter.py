"""Where a moving camera sees a point, given that each line of the picture has its own time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.types import Array

PosesAt = Callable[[Array], tuple[Array, Array]]
"""Seconds after the middle row (...) -> map_from_optical as rotations (..., 3, 3) and positions (..., 3)."""


def exposed_pixels(camera: Camera, points: Array, poses_at: PosesAt, rounds: int) -> Array:
    """(..., 3) map points -> (..., 2) pixels, NaN where the lens has none.

    The line depends on the pose and the pose on the line. Each round shrinks the error by the point's speed
    in pixels a second over the row rate, which is a few hundredths on a robot.
    """
    lens = camera.lens
    assert lens is not None
    delays = np.zeros(points.shape[:-1])
    for _ in range(rounds if camera.row_rate_hz else 1):
        rotations, positions = poses_at(delays)
        pixels = lens.project(((points - positions)[..., None, :] @ rotations)[..., 0, :])
        delays = camera.readout_delays(np.clip(np.nan_to_num(pixels), 0, (lens.width - 1, lens.height - 1)))
    return pixels
