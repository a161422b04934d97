"""The Cramér-Rao bound: the least covariance that any unbiased solver can have."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import invert
from vlp_localizer.solvers.problem import Problem


def cramer_rao(
    observation: Observation, receiver: Receiver, options: Options, rotations: Array, positions: Array
) -> Array:
    """(N, 6, 6) at map_from_base poses (N, 3, 3) and (N, 3), with the map's error and the options' priors.

    It counts the measurements that `options.method` uses. What they leave open has a variance above 1e4.
    """
    mount = receiver.base_from_sensor
    rotations, positions = rotations @ mount.rotation, positions + rotations @ mount.position
    with np.errstate(all="ignore"):
        problem = Problem.of(observation, receiver, options, None)
        problem = problem.keeping(options.method != "rssr", options.method != "pnp")
        rows = problem.linearize(rotations, positions)[..., :6]
    flat = rows.reshape(len(rows), 3 * rows.shape[1], 6)
    return problem.rig.base_covariances(rotations, invert(flat.transpose(0, 2, 1) @ flat))
