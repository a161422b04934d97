"""The receiver and the options, as the solvers need them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.rotations import skew
from vlp_localizer.model.types import Array


@dataclass(frozen=True, eq=False)
class Rig:
    """What every epoch shares."""

    base_from_sensor: Pose
    photodiode: Photodiode
    options: Options
    yaw_information: float = 0.0
    """Set for fits with no bearings. It holds the heading, which RSS barely shows, where it starts."""
    gain_information: float = 0.0
    """Of the prior that the receiver's log gain is zero. Without one, only ratios of RSS count."""

    @cached_property
    def lever(self) -> Array:
        """The base's origin in the sensor frame."""
        return -self.base_from_sensor.position.dot(self.base_from_sensor.rotation)

    @cached_property
    def offset(self) -> Array:
        return np.array(self.photodiode.offset, dtype=float)

    @property
    def compensates(self) -> bool:
        """Whether eCA-RSSR allows for the photodiode's offset."""
        return math.hypot(*self.photodiode.offset) > self.options.compensation_threshold

    @property
    def variant(self) -> str:
        return "eca-rssr/compensated" if self.compensates else "eca-rssr/basic"

    @cached_property
    def facing(self) -> Array:
        return self.photodiode.unit_normal

    @cached_property
    def crosses(self) -> Array:
        """(3, 3, 3) cross-product matrices of `lever`, `offset` and `facing`."""
        return skew(np.array([self.lever, self.offset, self.facing]))

    def base_poses(self, rotations: Array, positions: Array) -> tuple[Array, Array]:
        """map_from_sensor -> map_from_base."""
        return rotations @ self.base_from_sensor.rotation.T, positions + rotations @ self.lever

    def steps_of_sensor(self, map_from_sensor: Array) -> Array:
        """(6, 6) from a step of the base along the map's axes to the sensor's step, at a (3, 3) rotation."""
        carry = np.zeros((6, 6))
        carry[:3, :3] = carry[3:, 3:] = map_from_sensor.T
        carry[:3, 3:] = self.crosses[0].dot(map_from_sensor.T)
        return carry

    def base_covariances(self, rotations: Array, covariances: Array) -> Array:
        """(N, 6, 6) of a step at map_from_sensor rotations -> of the base's pose, along the map's axes."""
        carry = np.zeros(covariances.shape)
        carry[:, :3, :3] = carry[:, 3:, 3:] = rotations
        carry[:, :3, 3:] = -rotations @ self.crosses[0]
        carried = carry @ covariances @ carry.transpose(0, 2, 1)
        return (carried + carried.transpose(0, 2, 1)) / 2


@lru_cache(maxsize=8)
def rig_of(receiver: Receiver, options: Options) -> Rig:
    """Kept, so that a stream of single epochs works out the rig's properties once."""
    return Rig(receiver.base_from_sensor, receiver.photodiode or Photodiode(), options)
