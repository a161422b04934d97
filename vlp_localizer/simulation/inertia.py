"""An IMU: the true motion, differentiated, with noise and wandering biases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.formats.imu import ImuSamples
from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Imu
from vlp_localizer.model.types import SECOND, Array, nanoseconds

UPWARD_FORCE = np.array([0.0, 0.0, 9.81])


@dataclass(frozen=True)
class Inertia:
    """The noise, the mount and the time offset are the true receiver's."""

    rate_hz: float = 200.0
    latency: float = 0.002
    gyroscope_bias: float = 0.005
    """Standard deviation at switch-on, in radians a second."""
    accelerometer_bias: float = 0.05
    """The same, in metres a second squared."""


def sensed(truth: Trajectory, times: Array, imu: Imu, how: Inertia, rng: np.random.Generator) -> ImuSamples:
    """At (N,) true times. `truth` is map_from_base, evenly spaced."""
    path = truth.carrying(imu.mount or Pose())
    wanted, known = times - path.stamps[0], path.stamps[1:-1] - path.stamps[0]
    values = np.stack([np.interp(wanted, known, column) for column in felt(path).T], axis=1)
    return Errors(imu, how, rng).added(times, values)


def felt(path: Trajectory) -> Array:
    """(N - 2, 6) exact rates and forces, at all but the ends of N evenly spaced poses of the IMU."""
    step = (path.stamps[1] - path.stamps[0]) / SECOND
    rates = rotations.log(path.rotations[:-2].swapaxes(1, 2) @ path.rotations[2:]) / (2 * step)
    forces = np.diff(path.positions, 2, axis=0) / step**2 + UPWARD_FORCE
    return np.concatenate([rates, (forces[:, None] @ path.rotations[1:-1])[:, 0]], axis=1)


class Errors:
    """What a real part adds to the truth. The biases carry on from one call to the next."""

    def __init__(self, imu: Imu, how: Inertia, rng: np.random.Generator) -> None:
        self._rng, self._offset, root = rng, nanoseconds(imu.time_offset), np.sqrt(how.rate_hz)
        self._noise = np.repeat([imu.gyroscope_noise_density, imu.accelerometer_noise_density], 3) * root
        self._walk = np.repeat([imu.gyroscope_random_walk, imu.accelerometer_random_walk], 3) / root
        self._bias = rng.normal(0.0, np.repeat([how.gyroscope_bias, how.accelerometer_bias], 3))

    def added(self, times: Array, exact: Array) -> ImuSamples:
        """To (N, 6) rates and forces at (N,) true times."""
        biases = self._bias + np.cumsum(self._rng.normal(0.0, self._walk, exact.shape), axis=0)
        self._bias = biases[-1]
        values = exact + biases + self._rng.normal(0.0, self._noise, exact.shape)
        return ImuSamples(times - self._offset, values[:, :3], values[:, 3:])
