"""One epoch's bearings and RSS against a pose of the base, in sigmas, with their derivatives."""

from __future__ import annotations

import statistics
from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem

_LASTING_PIXEL_ERROR = 0.3
"""Share of the pixel noise that does not average out, as from an imperfect lens model."""
_STEEPEST = 100.0
"""Log RSS per metre or radian. Only grazing light is steeper, and its slope would explain any reading."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """Three rows for each of L LEDs: two of bearing, then log RSS. A row that was not measured is zero."""

    values: Array  # (L, 3) predicted minus measured
    by_pose: Array  # (L, 3, 6) in the order of a Fix's covariance
    by_led: Array  # (L, 3, 4) per sigma of the LED's x, y, z and log gain


def residuals(problem: Problem, map_from_base: Pose) -> Residuals:
    """Of a problem with one epoch. The receiver's gain is taken to be the readings' median."""
    sensor, heard = map_from_base @ problem.rig.base_from_sensor, problem.heard[0]
    rows = np.zeros((len(heard), 3, 7))
    problem.measure(sensor.rotation[None], sensor.position[None], rows[None])
    power = rows[:, 2]
    if errors := power[heard, 6].tolist():
        power[:, 6] -= statistics.median(errors)
        power[np.abs(power[:, :6]).max(1) > _STEEPEST, :6] = 0.0
        power *= problem.rss_weights.T
    by_pose = rows[..., :6] @ problem.rig.steps_of_sensor(sensor.rotation)

    # Moving an LED is moving the sensor the other way.
    sigmas, slopes = problem.map_sigmas.T, by_pose[:, :2, :3].reshape(-1, 6)
    steepness = (slopes * slopes).sum(1, keepdims=True) / 2 + 1e-30
    by_led = np.zeros((len(heard), 3, 4))
    by_led[:, :2, :3] = (
        by_pose[:, :2, :3] * -np.sqrt(sigmas**2 + _LASTING_PIXEL_ERROR**2 / steepness)[..., None]
    )
    by_led[:, 2, :3] = by_pose[:, 2, :3] * -sigmas
    # Most RSS error is model error, which repeats from frame to frame, so it counts as a gain error too.
    by_led[:, 2, 3] = heard
    return Residuals(rows[..., 6], by_pose, by_led)
