"""New hypotheses: a pose that someone gives, or any place that fits the lights."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from vlp_localizer.model import wheels
from vlp_localizer.model.inertia import BIAS_SIGMAS
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import skew, yaw
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.upright import levelling, turned
from vlp_localizer.tracking.bank import (
    CORE,
    CURVE,
    LEARNT,
    SURE_LEAD,
    TWIST,
    VAGUE,
    WAVE,
    Bank,
)
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.noise import WAVES

DELAY_SIGMA = 0.04
_CREEP_SIGMA = 0.008
_ROUGH_GUESS, _WIDEST = np.array([0.25, 0.25, 0.1, 0.25]), np.array([30.0, 30.0, 3.0, 2.0])
"""Metres along x, y and z, and radians of heading. A pose that a person gives is no better than the first."""
_UNKNOWN_TWIST = 1.0
_TAILS, _PLAUSIBLE = 16.0, 4.0
"""Degrees of freedom of the Student's t by which a vague hypothesis weighs the places around it; and nats."""
_ASTRAY, _AFRESH = (0.8, 0.5), 9.0
"""Metres and radians; and nats."""


@dataclass(frozen=True, eq=False)
class Guess:
    map_from_base: Pose
    covariance: Array | None
    exact: bool = False
    """The estimator made it, and not a person."""
    confirmed: bool = True
    """If not, it gives no pose until a lamp agrees."""
    blind: tuple[float, float] = (0.0, 0.0)
    """Seconds and metres since a lamp supported it."""


def about_base(context: Context) -> Array:
    """(6, 6) from a step of the camera, along the base's axes, to the same step of the base."""
    carry = np.eye(6)
    carry[:3, 3:] = skew(context.receiver.base_from_sensor.position)
    return carry


def untaught(context: Context) -> tuple[Array, Array]:
    """The mean and the covariance of what is LEARNT, before anything is."""
    mount = about_base(context) * wheels.MOUNT_SIGMAS * (1.0 if context.receiver.camera else 0.01)
    others = np.concatenate([[DELAY_SIGMA], wheels.ERROR_SIGMAS, BIAS_SIGMAS, [_CREEP_SIGMA]])
    return np.zeros(LEARNT.stop - LEARNT.start), block_diag(mount @ mount.T, np.diag(others**2))


def born(
    rotations: Array, positions: Array, sigmas: Array, past: Array, elder: Bank, context: Context
) -> Bank:
    """At map_from_base poses with (H, 6) sigmas along the map's axes, knowing what `elder` has learnt."""
    state, covariance = np.zeros((len(past), CORE)), np.zeros((len(past), CORE, CORE))
    state[:, LEARNT], covariance[:, LEARNT, LEARNT] = untaught(context)
    if len(elder):
        state[:, LEARNT] = elder.state[0, LEARNT]
        covariance[:, LEARNT, LEARNT] = (
            elder.covariance[0, LEARNT, LEARNT] + 0.05 * covariance[0, LEARNT, LEARNT]
        )
    if context.options.height is not None:
        positions, sigmas = positions.copy(), sigmas.copy()
        positions[:, 2], sigmas[:, 2] = context.options.height, context.options.height_sigma
    back, wave = rotations.swapaxes(1, 2), context.wave_sigma**2 * context.noise.scales[WAVES]
    covariance[:, :3, :3] = back * sigmas[:, None, :3] ** 2 @ rotations
    covariance[:, 3:6, 3:6] = back * sigmas[:, None, 3:] ** 2 @ rotations
    variances = np.zeros(CORE)
    variances[TWIST], variances[WAVE], variances[CURVE] = (
        _UNKNOWN_TWIST**2,
        wave,
        wave * np.square(wheels.WAVE_NUMBERS),
    )
    if context.twist is not None:
        state[:, TWIST], variances[TWIST] = context.twist, 0.03**2
    bank = Bank.of(rotations, positions, state, covariance + np.diag(variances), past)
    bank.pushed[:] = elder.pushed[0] if len(elder) else 0.0
    return bank


def given(guess: Guess, up: Array | None, elder: Bank, context: Context) -> Bank:
    """Of the guess, only the position and the heading count if `up` tells the tilt."""
    pose, covariance = guess.map_from_base, guess.covariance
    stated = np.zeros(6) if covariance is None else np.sqrt(np.abs(np.nan_to_num(np.diag(covariance))))
    least = _ROUGH_GUESS / 8 if guess.exact else _ROUGH_GUESS
    x, y, z, heading = np.clip(stated[[0, 1, 2, 5]], least, _WIDEST).tolist()
    # RViz always says 0.5 m, which would be lost on arrival.
    x, y = (min(sigma, 0.8 * context.options.lost_sigma) if sigma < 1 else sigma for sigma in (x, y))
    rotations, tilt = pose.rotation[None], min(max(*stated[3:5], 0.05), 0.5)
    if up is not None:
        rotations, tilt = upright(rotations, up), context.up_sigma
    sigmas = np.array([[x, y, z, tilt, tilt, heading]])
    bank = born(rotations, pose.position[None], sigmas, np.zeros(1), elder, context)
    return bank.changed(blind=np.array([guess.blind]), lead=np.array([SURE_LEAD]))


def upright(rotations: Array, up: Array) -> Array:
    """The (H, 3, 3) rotations nearest to these that have this vertical."""
    level = levelling(up[None])
    turn = rotations @ level[0].T
    return turned(level, np.arctan2(turn[:, 1, 0] - turn[:, 0, 1], turn[:, 0, 0] + turn[:, 1, 1]))


def spreads(bank: Bank) -> tuple[Array, Array]:
    """(H,) standard deviations of position, on each horizontal axis, and of heading."""
    variances = bank.covariance.diagonal(0, 1, 2)
    return np.sqrt((variances[:, 0] + variances[:, 1]) / 2), np.sqrt(variances[:, 5])


def is_vague(bank: Bank) -> bool:
    return max(bank.covariance[0].diagonal()[[0, 1, 5]].tolist()) > VAGUE**2


def inherited(parents: Bank, rotations: Array, positions: Array, generous: bool) -> Array:
    """(S,) the weight that the vague among the parents give to each of these poses.

    If none is plausible, a `generous` one allows for being several times farther off, which suits
    look-alikes that are far apart. It allows for no more of a turn: wrong in both, a pose tells nothing.
    """
    metres, radians = spreads(parents)
    vague = np.maximum(metres, radians) > VAGUE
    if not vague.any():
        return np.full(len(positions), -np.inf)
    apart = (positions[:, None] - parents.positions[vague]) * (1, 1, 0.5)
    far = (apart * apart).sum(-1) / np.maximum(metres[vague], VAGUE) ** 2
    turned = (_turns(rotations, parents)[:, vague] / np.maximum(radians[vague], VAGUE / 2)) ** 2
    price = (_TAILS + 3) / 2 * np.log1p((far + turned) / _TAILS)
    if generous and price.min() > _PLAUSIBLE:
        price = np.minimum(price, 3 + (_TAILS + 3) / 2 * np.log1p((far / 25 + turned) / _TAILS))
    return (parents.past[vague] - price).max(1)


def leads(parent: Bank, inherited: Array, in_place: Array) -> Array:
    """(S,) the `Bank.lead` that is left to poses with these weights from the best parent."""
    if not len(parent):
        return np.zeros(len(inherited))
    price = np.where(in_place > inherited, 0.0, parent.past[0] - inherited)
    return np.clip(parent.lead[0] - price, 0.0, parent.lead[0])


def in_place(parents: Bank, rotations: Array, positions: Array) -> Array:
    """(S,) the weight of starting afresh at each of these poses, because a parent nearby has gone astray.

    A fresh filter may well outdo an old one. The old one's place must then gain, and not a look-alike.
    """
    apart = np.linalg.norm(positions[:, None] - parents.positions, axis=-1)
    near = (apart < _ASTRAY[0]) & (_turns(rotations, parents) < _ASTRAY[1])
    return np.where(near, parents.past - _AFRESH, -np.inf).max(1, initial=-np.inf)


def _turns(rotations: Array, parents: Bank) -> Array:
    """(S, H) radians between the headings."""
    return np.abs(
        np.remainder(yaw(rotations)[:, None] - yaw(parents.rotations) + math.pi, math.tau) - math.pi
    )
