"""What a hypothesis has learnt of the robot, in the terms that users and the state file have."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.learnt import Learnt
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import exp
from vlp_localizer.model.types import Array
from vlp_localizer.tracking import births
from vlp_localizer.tracking.bank import DELAY, MOUNT, WHEELS, Bank
from vlp_localizer.tracking.context import Context


def learnt_by(bank: Bank, context: Context) -> Learnt:
    state, covariance, carry = bank.state[0], bank.covariance[0], np.linalg.inv(births.about_base(context))
    sigmas = np.sqrt(np.abs(covariance.diagonal()))
    return Learnt(
        Pose(exp(state[MOUNT][3:]), state[MOUNT][:3]) @ context.receiver.base_from_sensor,
        carry @ state[MOUNT],
        np.sqrt(np.abs((carry @ covariance[MOUNT, MOUNT] @ carry.T).diagonal())),
        *(-float(state[DELAY]), float(sigmas[DELAY])),
        *(1 + float(state[WHEELS.start]), float(sigmas[WHEELS.start])),
    )


def taught(mount_error: Array, mount_sigmas: Array, context: Context) -> Bank:
    """A hypothesis of no place, which knows this mount."""
    bank = births.born(np.eye(3)[None], np.zeros((1, 3)), np.ones((1, 6)), np.zeros(1), Bank.empty(), context)
    about_base = births.about_base(context)
    bank.state[0, MOUNT] = about_base @ mount_error
    bank.covariance[0, MOUNT, MOUNT] = about_base * mount_sigmas**2 @ about_base.T
    return bank
