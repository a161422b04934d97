"""The strong PnP baseline: OpenCV's SQPnP, then its Levenberg-Marquardt refinement."""

from __future__ import annotations

import cv2
import numpy as np

from vlp_localizer.model.observation import Observation
from vlp_localizer.model.rotations import exp
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.pnp import NEEDED


def sqpnp_one(points: Array, pixels: Array, matrix: Array) -> tuple[Array, Array]:
    """OpenCV's rotation vector and translation, optical_from_map, for (L, 3) points and (L, 2) pixels."""
    none = np.zeros(4)
    _, turn, shift = cv2.solvePnP(points, pixels, matrix, none, flags=cv2.SOLVEPNP_SQPNP)
    return cv2.solvePnPRefineLM(points, pixels, matrix, none, turn, shift)


def sqpnp(observation: Observation, matrix: Array) -> Array:
    """(N, 3) camera positions. NaN with fewer than four LEDs, or where OpenCV gives up."""
    pixels = (observation.bearings / observation.bearings[..., 2:]) @ matrix[:2].T
    turns, shifts = np.zeros((len(observation), 3)), np.full((len(observation), 3), np.nan)
    seen = observation.seen
    for epoch in np.flatnonzero(seen.sum(1) >= NEEDED):
        try:
            turn, shift = sqpnp_one(
                observation.positions[epoch, seen[epoch]], pixels[epoch, seen[epoch]], matrix
            )
        except cv2.error:
            continue
        turns[epoch], shifts[epoch] = turn.ravel(), shift.ravel()
    return -(shifts[:, None] @ exp(turns))[:, 0]
