"""How odometry errs, and what the floor does to a robot that rolls on it."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.options import Options
from vlp_localizer.model.types import Array

ERROR_SIGMAS = np.array([0.03, 0.015, 0.007, 0.03])
"""Of odometry's lasting errors: its scale, and its heading for each metre, second and radian turned."""
MOUNT_SIGMAS = np.array([0.02, 0.02, 0.02, 0.03, 0.03, 0.03])
"""Metres and radians by which a camera is usually off its stated mount."""
FLOOR_LENGTH = 1.0
"""Metres of driving over which a floor's tilt becomes another."""
_STANDSTILL = 0.01
"""A second at rest adds as much noise as driving this many metres."""


def corrected(
    shifts: Array, turns: Array, seconds: Array | float, errors: Array
) -> tuple[Array, Array, Array]:
    """The true step behind a reported one: shifts (..., 3) in the base frame, turns (...) about the vertical.

    `errors` (..., 4) are as in ERROR_SIGMAS. Also gives the turn's (..., 3) slopes along the last three. The
    shift's slope along the first is the reported shift.
    """
    metres = np.sqrt((shifts * shifts).sum(-1))
    ahead = np.copysign(metres, shifts[..., 0] + 0.5 * metres)  # Unequal wheels turn back when reversing.
    causes = np.stack(np.broadcast_arrays(ahead, seconds, turns), -1)
    return shifts * (1 + errors[..., :1]), turns + (causes * errors[..., 1:]).sum(-1), causes


def wear(metres: Array | float, seconds: Array | float) -> Array | float:
    """The metres of driving that a step's noise is worth."""
    return metres + _STANDSTILL * seconds


def step_variances(worn: Array | float, turns: Array | float, options: Options) -> tuple[Array, Array]:
    """Of a step's random error along each axis, and in heading, at the noise that the options state."""
    turned = np.abs(turns)
    return options.odometry_sigma**2 * (worn + 0.1 * turned), options.odometry_yaw_sigma**2 * (
        worn + 3 * turned
    )


def floor_memory(metres: Array | float) -> Array:
    """Correlation of the floor's slope, along the map's axes, between places this far apart."""
    return np.exp(-np.asarray(metres) / FLOOR_LENGTH)
