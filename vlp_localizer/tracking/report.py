"""From the bank to an answer: a pose with its covariance and protection radius, or the reason for none."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.fix import NO_HEADING, Fix, Status
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import log, skew
from vlp_localizer.model.types import Array
from vlp_localizer.model.wheels import MOUNT_SIGMAS
from vlp_localizer.solvers.rssr import UNKNOWN_YAW_VARIANCE
from vlp_localizer.tracking.bank import CORE, MOUNT, TO_BASE, TO_CAMERA, Bank
from vlp_localizer.tracking.twins import Twins

RISK = 3e-4
"""What each way of being wrong may add to the 1 in 1,000 that the protection radius allows."""
HEALTHY_REACH = math.sqrt(2 * math.log(1 / RISK))
_TAILS = 1.3
"""Floors, lenses and light have longer tails than a Gaussian."""
DOUBT = 0.005
"""The share of the weight that may lie in other places while there is still a pose."""
_FAR = (0.5, 0.35)
"""Metres or radians from which a rival is another place, and not a wider covariance."""
_MOST_RIVALS = 20
REMEDY = "Bring the robot under three LEDs, or give an initial pose"


@dataclass(frozen=True, eq=False)
class Belief:
    """What the bank holds true of the base at one time."""

    pose: Pose
    covariance: Array  # (6, 6), as a Fix's
    radius: float
    doubt: float = 0.0
    """The share of the weight that is in other places."""
    rivals: tuple[Pose, ...] = ()
    places: int = 1

    @property
    def has_heading(self) -> bool:
        return bool(self.covariance[5, 5] < NO_HEADING)

    @property
    def sigma(self) -> float:
        """Metres, along the worst horizontal direction."""
        return _sigma(self.covariance)


def believe(
    bank: Bank, twins: Twins, margin: float, later: Pose | None, heading: bool, stated: Array
) -> Belief:
    """`later` is the base's motion since the bank's time. Without `heading`, rivals may differ in it.

    `margin` is in metres. `stated` (3,) is how far, from 0 to 1, the camera's stated position on
    the robot is preferred to the learnt.
    """
    to_base = TO_BASE.copy()
    to_base[:3, MOUNT] = stated[:, None] * TO_CAMERA[:3, MOUNT]
    rotations, positions = bank.poses(bank.state[:, :CORE].dot(to_base.T))
    slopes = np.zeros((6, 6))
    slopes[:3, :3] = slopes[3:, 3:] = bank.rotations[0]
    if later is not None:
        shifts = rotations.dot(later.position)
        rotations, positions = rotations.dot(later.rotation), positions + shifts
        slopes[:3, 3:] = skew(-shifts[0]).dot(bank.rotations[0])
    slopes = slopes.dot(to_base)
    covariance = slopes.dot(bank.covariance[0, :CORE, :CORE]).dot(slopes.T)
    covariance = (covariance + covariance.T) / 2
    covariance[range(3), range(3)] += stated * (1 - stated * (1, 1, 0)) * MOUNT_SIGMAS[:3] ** 2
    radius = _TAILS * HEALTHY_REACH * _sigma(covariance) + margin
    pose = Pose(rotations[0], positions[0])
    odds = np.append(bank.weights - bank.weights[0], twins.odds)
    if len(bank) == 1 and np.exp(odds[1:]).sum() < RISK:
        return Belief(pose, covariance, radius)

    rotations, positions = map(
        np.concatenate, zip((rotations, positions), twins.of(pose.rotation, pose.position))
    )
    shares = np.exp(odds)
    shares /= shares.sum()
    steps = np.concatenate([positions - positions[0], log(rotations @ rotations[0].T)], 1)
    metres, sigmas = np.hypot(steps[:, 0], steps[:, 1]), worst_sigma(bank.covariance[:, :2, :2])
    sigmas = np.append(sigmas, np.full(len(odds) - len(bank), sigmas[0]))
    turned = np.abs(steps[:, 5]) > _FAR[1] + 3 * math.sqrt(abs(covariance[5, 5]))
    far = (np.linalg.norm(steps[:, :3], axis=1) > _FAR[0] + 2 * sigmas[0]) | (turned & heading)
    covariance = covariance + (steps * (shares * ~far)[:, None]).T.dot(steps)
    if not heading and shares[turned].sum() > DOUBT:
        covariance[5, 5] = max(covariance[5, 5], UNKNOWN_YAW_VARIANCE)
    outward = np.argsort(-metres)
    beyond = outward[shares[outward].cumsum().searchsorted(RISK)]
    radius = max(
        radius, metres[beyond] + 2 * sigmas[beyond], *(metres + reach(shares) * sigmas)[shares > RISK]
    )
    rivals = np.flatnonzero(far & (shares > RISK / 30))
    likeliest = rivals[np.argsort(-shares[rivals], kind="stable")[:_MOST_RIVALS]]
    listed = tuple(Pose(rotations[n], positions[n]) for n in likeliest)
    return Belief(pose, covariance, float(radius), float(shares[far].sum()), listed, 1 + len(rivals))


def doubt(bank: Bank) -> float:
    """The share of the weight that lies far from the best hypothesis."""
    if len(bank) == 1:
        return 0.0
    weights = bank.weights
    best = weights.argmax()
    shares = np.exp(weights - weights[best])
    far = np.linalg.norm(bank.positions - bank.positions[best], axis=1) > _FAR[0]
    return float(shares[far].sum() / shares.sum())


def reach(shares: Array | float) -> Array:
    """Sigmas beyond which a Gaussian in the plane, with this share of the weight, leaves RISK."""
    return np.sqrt(2 * np.log(np.maximum(shares / RISK, 1.0)))


def _sigma(covariance: Array) -> float:
    (xx, xy), (_, yy) = covariance[:2, :2].tolist()
    return math.sqrt(abs((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)))


def worst_sigma(covariances: Array) -> Array:
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return np.sqrt(np.abs((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)))


def within_limits(fix: Fix, options: Options) -> Fix:
    if options.max_blind_distance and (fix.blind_distance or 0.0) > options.max_blind_distance:
        why = f"no lamp has been seen for more than the limit of {options.max_blind_distance:g} m"
    elif options.max_protection_radius and (fix.protection_radius or 0.0) > options.max_protection_radius:
        radius, limit = fix.protection_radius, options.max_protection_radius
        why = f"the protection radius of {radius:.2f} m is past the limit of {limit:g} m"
    else:
        return fix
    return Fix(fix.t, Status.LOST, f"{why}. {REMEDY}")
