"""The Cramér-Rao bound: the least covariance that any unbiased solver can have."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import invert
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.rssr import UNKNOWN_YAW_VARIANCE


def cramer_rao(
    observation: Observation, receiver: Receiver, options: Options, rotations: Array, positions: Array
) -> Array:
    """(N, 6, 6) at map_from_base poses (N, 3, 3) and (N, 3), with the map's error and the options' priors.

    It counts the measurements that `options.method` uses. What they leave open has a variance above 1e4.
    An epoch with no bearings has a known tilt and no heading, as RSSR takes it.
    """
    mount = receiver.base_from_sensor
    rotations, positions = rotations @ mount.rotation, positions + rotations @ mount.position
    with np.errstate(all="ignore"):
        problem = Problem.of(observation, receiver, options, None)
        rows = problem.linearize(rotations, positions)[..., :6]
    flat = rows.reshape(len(rows), 3 * rows.shape[1], 6)
    information = flat.transpose(0, 2, 1) @ flat
    blind = ~problem.seen.any(1)
    tilt = (problem.up is None) / np.radians(options.tilt_sigma_deg) ** 2
    attitude = np.diag([tilt, tilt, 1 / UNKNOWN_YAW_VARIANCE])
    information[blind, 3:, 3:] += rotations[blind].transpose(0, 2, 1) @ attitude @ rotations[blind]
    return problem.rig.base_covariances(rotations, invert(information))
