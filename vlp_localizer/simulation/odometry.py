"""Wheel odometry: the true motion, step by step, with the errors that make it drift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND, Array

_BIASED_AXIS = np.array([0.6, 0.8, 0.0])  # In the base frame.


@dataclass(frozen=True)
class Wheels:
    enabled: bool = True
    rate_hz: float = 47.0
    latency: float = 0.005
    """Seconds from a message's stamp to its arrival."""
    scale_error: float = 0.0
    """0.02 reports every metre as 1.02 m."""
    turn_error: float = 0.0
    """The same for turns."""
    drift_deg_per_m: float = 0.0
    drift_deg_per_s: float = 0.0
    noise: float = 0.0
    """Random position error in metres after driving 1 m."""
    yaw_noise_deg: float = 0.0
    """Random heading error after driving 1 m or turning 1 rad."""
    tilt: bool = True
    """Whether it reports roll, pitch and height. Wheels alone do not, and count a slope's length as level."""
    tilt_drift_deg_per_s: float = 0.0
    """Of that tilt, as when it is integrated from a biased gyroscope."""
    tilt_noise_deg: float = 0.0
    """Its random error after 1 s."""
    start: tuple[float, float] = (0.0, 0.0)
    start_yaw_deg: float = 0.0


def drift(truth: Trajectory, wheels: Wheels, lifted: Array, rng: np.random.Generator) -> Trajectory:
    """odom_from_base at the stamps of `truth`. Steps that end where `lifted` (N,) is true go unnoticed."""
    yaws = np.unwrap(rotations.yaw(truth.rotations))
    rolling = ~lifted[1:]
    turns = np.diff(yaws) * rolling
    steps = np.diff(truth.positions[:, 0] + 1j * truth.positions[:, 1]) * np.exp(-1j * yaws[:-1]) * rolling
    climbs, seconds = np.diff(truth.positions[:, 2]) * rolling, np.diff(truth.stamps) / SECOND
    if not wheels.tilt:
        steps, climbs = steps * np.hypot(1.0, climbs / np.maximum(np.abs(steps), 1e-12)), 0.0 * climbs
    lengths, draws = np.abs(steps), rng.standard_normal((3, len(steps)))
    errors_deg = (
        wheels.drift_deg_per_m * lengths
        + wheels.drift_deg_per_s * seconds
        + wheels.yaw_noise_deg * np.sqrt(lengths + np.abs(turns)) * draws[0]
    )
    turns = turns * (1 + wheels.turn_error) + np.radians(errors_deg)
    headings = np.cumsum(np.concatenate([[np.radians(wheels.start_yaw_deg)], turns]))
    steps = steps * (1 + wheels.scale_error) + wheels.noise * np.sqrt(lengths) * (draws[1] + 1j * draws[2])
    steps = steps * np.exp(1j * headings[:-1])
    moves = np.stack([steps.real, steps.imag, climbs * (1 + wheels.scale_error)], axis=1)
    up = np.array([0.0, 0.0, 1.0])
    turned = rotations.exp(headings[:, None] * up)
    if wheels.tilt:
        turned = turned @ rotations.exp(-yaws[:, None] * up) @ truth.rotations
    if wheels.tilt and (wheels.tilt_drift_deg_per_s or wheels.tilt_noise_deg):
        slips = wheels.tilt_drift_deg_per_s * seconds[:, None] * (turned[1:] @ _BIASED_AXIS)
        slips += (
            wheels.tilt_noise_deg * np.sqrt(seconds)[:, None] * rng.standard_normal(moves.shape) * (1 - up)
        )
        askew = rotations.exp(np.radians(np.cumsum(np.vstack([np.zeros(3), slips]), axis=0)))
        turned, moves = askew @ turned, (askew[1:] @ moves[..., None])[..., 0]
    return Trajectory(truth.stamps, turned, np.cumsum(np.vstack([(*wheels.start, 0.0), moves]), axis=0))
