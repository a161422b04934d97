"""One epoch's bearings and RSS against a pose, in sigmas, with their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array

_LASTING_PIXEL_ERROR = 0.3
"""Share of the pixel noise that does not average out, as from an imperfect lens model."""
_GRAZING = 0.02


@dataclass(frozen=True, eq=False)
class Residuals:
    """Three rows for each of L LEDs: two of bearing, then log RSS. A row that was not measured is zero."""

    values: Array  # (L, 3) predicted minus measured
    by_pose: Array  # (L, 3, 6)
    by_led: Array  # (L, 3, 4) per sigma of the LED's x, y, z and log gain
    by_gain: Array  # (L, 3) per unit of the receiver's unknown log gain


def residuals(observation: Observation, receiver: Receiver, map_from_base: Pose) -> Residuals:
    """Of the observation's first epoch."""
    sensor = map_from_base @ receiver.base_from_sensor
    leds, count = observation.positions[0], observation.ids.shape[1]
    values, by_gain = np.zeros((count, 3)), np.zeros((count, 3))
    by_pose, by_led = np.zeros((count, 3, 6)), np.zeros((count, 3, 4))
    sigmas = observation.position_sigmas[0, :, None, None]

    ranges = np.linalg.norm(leds - sensor.position, axis=1)[:, None, None]
    rays = (leds - sensor.position)[:, :, None] / ranges
    weights = observation.bearing_weights[0] @ sensor.rotation.T
    error = weights @ rays
    slopes = (weights - error * rays.transpose(0, 2, 1)) / ranges
    values[:, :2] = error[..., 0]
    by_pose[:, :2, :3], by_pose[:, :2, 3:] = -slopes, slopes @ rotations.skew(leds - map_from_base.position)
    steepness = (slopes**2).sum((1, 2), keepdims=True) / 2 + 1e-30
    by_led[:, :2, :3] = slopes * np.sqrt(sigmas**2 + _LASTING_PIXEL_ERROR**2 / steepness)

    heard = observation.heard[0]
    if heard.any():
        log_power, slopes = _log_power(
            observation, receiver.photodiode or Photodiode(), sensor, map_from_base
        )
        error = (log_power - np.log(observation.rss[0]))[heard]
        weight = 1 / observation.rss_sigmas[0, heard]
        values[heard, 2] = (error - np.median(error)) * weight
        by_pose[heard, 2] = slopes[heard] * weight[:, None]
        by_led[heard, 2, :3] = -by_pose[heard, 2, :3] * sigmas[heard, 0]
        # Most RSS error is model error, which repeats from frame to frame, so it counts as a gain error too.
        by_led[heard, 2, 3], by_gain[heard, 2] = 1.0, weight
    return Residuals(values, by_pose, by_led, by_gain)


def _log_power(observation: Observation, diode: Photodiode, sensor: Pose, base: Pose) -> tuple[Array, Array]:
    """Predicted log RSS (L,), and its derivative (L, 6) by the base's pose."""
    place, facing = sensor.apply(np.array(diode.offset, float)), sensor.rotation @ diode.unit_normal
    normals, orders = observation.normals[0], observation.orders[0, :, None]
    ranges = np.linalg.norm(observation.positions[0] - place, axis=1, keepdims=True)
    rays = (observation.positions[0] - place) / ranges
    cos_phi = np.maximum(-(rays * normals).sum(1, keepdims=True), _GRAZING)
    cos_psi = np.maximum(rays @ facing, _GRAZING)[:, None]
    n = diode.response_order
    log_power = orders * np.log(cos_phi) + n * np.log(cos_psi) - 2 * np.log(ranges)
    by_place = ((orders + n + 2) * rays + orders * normals / cos_phi - n * facing / cos_psi) / ranges
    by_turn = (
        by_place @ rotations.skew(place - base.position).T + n * rays @ rotations.skew(facing).T / cos_psi
    )
    return log_power[:, 0] + np.log(observation.gains[0]), np.concatenate([by_place, by_turn], axis=1)
