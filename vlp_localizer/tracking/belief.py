"""The tracker's state, and how odometry moves it.

Odometry knows which way is up, so the map differs from the odometry frame by a position and a turn about
the vertical. The state adds a small tilt that the odometry misses, and the odometry's systematic errors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import add, mul

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.motion import Prediction
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, Array

SIZE = 12
POSITION, Z, TURN = slice(0, 3), 2, 3
LEAN = slice(4, 6)
"""Constant roll and pitch that the odometry does not know of, as from a crooked mount."""
WOBBLE = slice(6, 8)
"""Passing roll and pitch, as on an uneven floor."""
SCALE = 8
DRIFT = slice(9, 12)
"""Heading error for each metre driven, second passed and radian turned."""

_PRIOR_VARIANCES = np.zeros(SIZE)
_PRIOR_VARIANCES[LEAN], _PRIOR_VARIANCES[SCALE] = np.radians(0.1) ** 2, 0.03**2
_PRIOR_VARIANCES[DRIFT] = np.square([0.015, 0.007, 0.03])
_IDENTITY = np.eye(SIZE)
_UPRIGHT_JACOBIAN = np.zeros((6, SIZE))
_UPRIGHT_JACOBIAN[:3, POSITION], _UPRIGHT_JACOBIAN[5, TURN] = np.eye(3), 1.0
_WANDER = 0.015
"""Share of its prior by which a systematic error may change over one metre."""
_WOBBLE_SECONDS = 0.15
_SLIP = (0.1, 0.05)
"""Metres and radians."""
_UNCHECKED = 15.0
"""Metres in the dark after which the odometry's noise counts double: what was learnt of it goes stale."""
_STANDSTILL = 0.01
"""A second at rest adds as much noise as driving this many metres."""
_NOISE_LEVELS = np.array(
    [
        (0, 0.4),
        (0, 1),
        (0, 3),
        (0, 10),
        (0.2, 0.4),
        (0.2, 1),
        (0.2, 3),
        (0.7, 2),
        (0.7, 10),
        (2.4, 3),
        (2.4, 10),
    ]
)
"""Wobble in degrees, and a factor on the odometry's noise. The filter uses the pair that explains most.

A floor that rocks the robot also spoils its odometry, so no level has much wobble and little noise.
"""
_SLIP_FACTORS = _NOISE_LEVELS[:, 1:] ** 2
LEVEL_PRIOR = -np.array([3.0, 0, 3, 6, 5, 2, 5, 6, 9, 10, 12])
ROUGH, ROUGHEST = 8, 10


@dataclass(frozen=True, eq=False)
class Belief:
    t: int
    odom_from_base: Pose
    state: Array  # (SIZE,)
    settled: Array  # (SIZE, SIZE) covariance, without the noise of the latest step
    step_noises: Array  # (levels, SIZE): the variances that the latest step adds, at each noise level
    level_scores: Array = field(default_factory=lambda: LEVEL_PRIOR)
    blind: float = 0.0
    """Metres driven since the last measurement."""
    leds: tuple[int, ...] = ()
    """Recently used LEDs, whose survey and gain errors the state's error is correlated with."""
    cross: Array = field(default_factory=lambda: np.zeros((SIZE, 0, 4)))  # per sigma of x, y, z and log gain

    @property
    def level(self) -> int:
        return int(self.level_scores.argmax())

    def covariance_at(self, level: int) -> Array:
        return self.settled + _IDENTITY * self.step_noises[level]

    @cached_property
    def covariance(self) -> Array:
        return self.covariance_at(self.level)

    def pose(self, state: Array) -> tuple[Pose, Array]:
        """map_from_base at a state, and its derivative (6, SIZE) in the order of a Fix's covariance."""
        numbers = state.tolist()
        tilt = rotations.exp(np.array([*map(add, numbers[LEAN], numbers[WOBBLE]), 0.0]))
        rotation = rotations.about_z(numbers[TURN]).dot(self.odom_from_base.rotation).dot(tilt)
        jacobian = _UPRIGHT_JACOBIAN.copy()
        jacobian[3:, LEAN] = jacobian[3:, WOBBLE] = rotation[:, :2]
        return Pose(rotation, state[POSITION]), jacobian

    @cached_property
    def mean(self) -> tuple[Pose, Array]:
        """`pose` at the belief's own state."""
        return self.pose(self.state)

    @cached_property
    def prediction(self) -> Prediction:
        pose, jacobian = self.mean
        covariance = jacobian.dot(self.covariance).dot(jacobian.T)
        return Prediction(pose, (covariance + covariance.T) / 2)


def begin(t: int, odom_from_base: Pose, guess: Prediction, options: Options) -> Belief:
    """A belief at `guess`, of which the position and heading count."""
    odom_from_base = _levelled(odom_from_base, options)
    state, covariance = np.zeros(SIZE), np.diag(_PRIOR_VARIANCES)
    state[POSITION] = guess.map_from_base.position
    state[TURN] = rotations.yaw(guess.map_from_base.rotation @ odom_from_base.rotation.T)
    covariance[:4, :4] = guess.covariance[np.ix_((0, 1, 2, 5), (0, 1, 2, 5))]
    noises = np.zeros((len(_NOISE_LEVELS), SIZE))
    noises[:, WOBBLE] = _wobble_variances(options.tilt_sigma_deg)
    return _at_known_height(Belief(t, odom_from_base, state, covariance, noises), options)


def advance(belief: Belief, t: int, odom_from_base: Pose, options: Options) -> Belief:
    """The belief after the odometry's step to time t."""
    before, after = belief.odom_from_base, _levelled(odom_from_base, options)
    seconds = abs(t - belief.t) / SECOND
    step = (after.position - before.position).tolist()
    metres, turned = math.hypot(*step), Pose(after.rotation.dot(before.rotation.T)).yaw
    ahead = sum(map(mul, step, after.rotation[:, 0].tolist()))
    causes = (math.copysign(metres, ahead + 0.5 * metres), seconds, turned)
    state = belief.state.tolist()
    drift = sum(map(mul, causes, state[DRIFT]))
    x, y, _ = moved = rotations.about_z(state[TURN] + drift / 2).dot(step).tolist()
    memory = math.exp(-seconds / _WOBBLE_SECONDS)
    state[POSITION] = [place + (1 + state[SCALE]) * shift for place, shift in zip(state[POSITION], moved)]
    state[TURN] += drift
    state[WOBBLE] = [memory * angle for angle in state[WOBBLE]]

    change = _IDENTITY.copy()
    change[:2, TURN], change[POSITION, SCALE] = (-y, x), moved
    change[: TURN + 1, DRIFT] = [[lever * cause for cause in causes] for lever in (-y / 2, x / 2, 0, 1)]
    change[WOBBLE, WOBBLE] *= memory

    wear = metres + _STANDSTILL * seconds
    slip = [0.0] * SIZE
    slip[TURN] = options.odometry_yaw_sigma**2 * (wear + 3 * abs(turned))
    slip[0] = slip[1] = options.odometry_sigma**2 * (wear + 0.1 * abs(turned)) + slip[TURN] * metres**2 / 3
    slip[Z] = options.odometry_sigma**2 * (0.05 * wear + abs(step[2]))
    noises = _PRIOR_VARIANCES * (_WANDER**2 * wear) + _SLIP_FACTORS * slip
    noises *= (1 + (belief.blind / _UNCHECKED) ** 2) ** 2
    noises[:, WOBBLE] = _wobble_variances(options.tilt_sigma_deg) * (1 - memory**2)
    advanced = Belief(
        *(t, after, np.array(state), change.dot(belief.covariance).dot(change.T), noises),
        level_scores=belief.level_scores,
        blind=belief.blind + wear,
        leds=belief.leds,
        cross=change.dot(belief.cross.reshape(SIZE, -1)).reshape(belief.cross.shape),
    )
    return _at_known_height(advanced, options)


def shaken(belief: Belief) -> Belief:
    """The belief after a slip of the wheels that the odometry's noise does not cover."""
    variances = np.zeros(SIZE)
    variances[:2], variances[TURN] = _SLIP[0] ** 2, _SLIP[1] ** 2
    return replace(belief, settled=belief.settled + np.diag(variances))


@lru_cache(maxsize=1)
def _wobble_variances(least_deg: float) -> Array:
    return np.radians(np.maximum(_NOISE_LEVELS[:, :1], least_deg)) ** 2


def _levelled(odom_from_base: Pose, options: Options) -> Pose:
    if not options.level:
        return odom_from_base
    return Pose(rotations.about_z(odom_from_base.yaw), odom_from_base.position)


def _at_known_height(belief: Belief, options: Options) -> Belief:
    """Overwrites z in the arrays of a belief that was just made."""
    if options.height is not None:
        belief.state[Z] = options.height
        belief.settled[Z] = belief.settled[:, Z] = belief.step_noises[:, Z] = belief.cross[Z] = 0.0
        belief.settled[Z, Z] = options.height_sigma**2
    return belief
