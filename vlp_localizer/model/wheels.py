"""How odometry errs, and what the floor does to a robot that rolls on it."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.model.options import Options
from vlp_localizer.model.types import Array

ERROR_SIGMAS = np.array([0.03, 0.015, 0.007, 0.03])
"""Of odometry's lasting errors: its scale, and its heading for each metre, second and radian turned."""
MOUNT_SIGMAS = np.array([0.015, 0.015, 0.015, 0.025, 0.025, 0.04])
"""Metres and radians by which a camera is usually off its stated mount."""
FLOOR_LENGTH = 1.0
"""Metres of driving over which a floor's tilt becomes another."""
WAVE_NUMBERS, _DAMPINGS = (0.95, 1.6), (0.6, 0.25)
"""Radians a metre, for roll and pitch. A slope ahead must come down again; one to the side can last."""
_ROUGHNESS = 0.003
_STANDSTILL = 0.01
"""A second at rest adds as much noise as driving this many metres."""


def corrected(
    shifts: Array, turns: Array, seconds: Array | float, errors: Array
) -> tuple[Array, Array, Array]:
    """The true step behind a reported one: shifts (..., 3) in the base frame, turns (...) about the vertical.

    `errors` (..., 4) are as in ERROR_SIGMAS. Also gives the turn's (..., 3) slopes along the last three. The
    shift's slope along the first is the reported shift.
    """
    slopes = causes(shifts, turns, seconds)
    return shifts * (1 + errors[..., :1]), turns + (slopes * errors[..., 1:]).sum(-1), slopes


def causes(shifts: Array, turns: Array | float, seconds: Array | float) -> Array:
    """(..., 3) the metres, seconds and radians of a step, for each of which the heading drifts."""
    metres = np.sqrt((shifts * shifts).sum(-1))
    found = np.empty((*metres.shape, 3))
    found[..., 0] = np.copysign(metres, shifts[..., 0] + 0.5 * metres)  # Unequal wheels turn back in reverse.
    found[..., 1], found[..., 2] = seconds, turns
    return found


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


def floor_step(metres: float, turn: float) -> tuple[Array, Array]:
    """The same floor for a filter, as damped waves, so that its slope has no corners.

    The state is roll and pitch in the base frame, then their change per metre. Gives its (4, 4) transition,
    and the (4,) variances that the step adds, for a slope of variance one.
    """
    cosine, sine = math.cos(turn), math.sin(turn)
    bend = math.exp(-abs(turn) / 1.5)  # In another direction the floor bends another way.
    change, variances = [[0.0]] * 4, [_ROUGHNESS * metres] * 4
    for axis, (number, damping, (x, y)) in enumerate(
        zip(WAVE_NUMBERS, _DAMPINGS, ((cosine, sine), (-sine, cosine)))
    ):
        decay, swing = damping * number, number * math.sqrt(1 - damping**2)
        even, odd = (
            math.exp(-decay * metres) * part
            for part in (math.cos(swing * metres), math.sin(swing * metres) / swing)
        )
        for row, (first, second) in (
            (axis, (even + decay * odd, odd)),
            (axis + 2, (-(number**2) * odd, (even - decay * odd) * bend)),
        ):
            change[row] = [first * x, first * y, second * x, second * y]
        variances[axis + 2] = number**2 * min(4 * decay * metres + 1 - bend**2, 2.0)
    return np.array(change), np.array(variances)
