"""What an IMU's samples say about the motion of the base."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.rotations import exp, skew
from vlp_localizer.model.types import Array

GRAVITY = 9.81
BIAS_SIGMAS = np.array([0.04] * 3 + [0.15] * 3)
"""Of a consumer gyroscope and accelerometer, when they are switched on."""


@dataclass(frozen=True, eq=False)
class Inertia:
    """One short step, in the base frame at its start, without gravity and with the biases left in."""

    turn: Array  # (3,) rotation vector
    gain: Array  # (3,) of velocity
    shift: Array  # (3,) beyond what the first velocity gives
    rate: Array  # (3,) radians a second at the end


def integrate(seconds: Array, rates: Array, forces: Array, lever: Array) -> Inertia:
    """From (N, 3) samples at (N,) times that span the step, along the base's axes, of an IMU at `lever`."""
    spans = np.diff(seconds)[:, None]
    steps = (rates[1:] + rates[:-1]) / 2 * spans
    before = steps.cumsum(0) - steps
    steps = steps + (skew(before) @ steps[..., None])[..., 0] / 2  # Turns do not commute.
    turns = steps.cumsum(0)
    gains = (exp(turns - steps / 2) @ (forces[1:] + forces[:-1])[..., None])[..., 0] / 2 * spans
    shift = ((gains.cumsum(0) - gains / 2) * spans).sum(0)
    rotation, (first, last) = exp(turns[-1]), rates[[0, -1]] @ skew(lever)
    gain = gains.sum(0) + first - rotation @ last
    return Inertia(turns[-1], gain, shift + first * spans.sum() + lever - rotation @ lever, rates[-1])
