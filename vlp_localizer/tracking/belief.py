"""The tracker's state, and how odometry moves it.

Odometry knows which way is up, so the map differs from the odometry frame by a position and a turn about
the vertical. The state adds a small tilt that the odometry misses, and the odometry's systematic errors.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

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

_LEAN_SIGMA = np.radians(0.1)
_SCALE_SIGMA = 0.03
_DRIFT_SIGMAS = np.array([0.015, 0.007, 0.03])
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

    @property
    def covariance(self) -> Array:
        return self.settled + np.diag(self.step_noises[self.level])

    def pose(self, state: Array) -> tuple[Pose, Array]:
        """map_from_base at a state, and its derivative (6, SIZE) in the order of a Fix's covariance."""
        tilt = rotations.exp(np.append(state[LEAN] + state[WOBBLE], 0.0))
        rotation = Pose.planar(0, 0, state[TURN]).rotation @ self.odom_from_base.rotation @ tilt
        jacobian = np.zeros((6, SIZE))
        jacobian[:3, POSITION], jacobian[5, TURN] = np.eye(3), 1.0
        jacobian[3:, LEAN] = jacobian[3:, WOBBLE] = rotation[:, :2]
        return Pose(rotation, state[POSITION]), jacobian

    def prediction(self) -> Prediction:
        pose, jacobian = self.pose(self.state)
        covariance = jacobian @ self.covariance @ jacobian.T
        return Prediction(pose, (covariance + covariance.T) / 2)


def begin(t: int, odom_from_base: Pose, guess: Prediction, options: Options) -> Belief:
    """A belief at `guess`, of which the position and heading count."""
    odom_from_base = _levelled(odom_from_base, options)
    state, covariance = np.zeros(SIZE), np.diag(_prior_variances())
    state[POSITION] = guess.map_from_base.position
    state[TURN] = rotations.yaw(guess.map_from_base.rotation @ odom_from_base.rotation.T)
    covariance[:4, :4] = guess.covariance[np.ix_((0, 1, 2, 5), (0, 1, 2, 5))]
    noises = np.zeros((len(_NOISE_LEVELS), SIZE))
    noises[:, WOBBLE] = _wobble_variances(options)
    return _at_known_height(Belief(t, odom_from_base, state, covariance, noises), options)


def advance(belief: Belief, t: int, odom_from_base: Pose, options: Options) -> Belief:
    """The belief after the odometry's step to time t."""
    before, after = belief.odom_from_base, _levelled(odom_from_base, options)
    seconds = abs(t - belief.t) / SECOND
    step = after.position - before.position
    metres, turned = float(np.linalg.norm(step)), float(rotations.yaw(after.rotation @ before.rotation.T))
    causes = np.array([np.copysign(metres, step @ after.rotation[:, 0] + 0.5 * metres), seconds, turned])
    state = belief.state.copy()
    drift = causes @ state[DRIFT]
    moved = Pose.planar(0, 0, state[TURN] + drift / 2).rotation @ step
    sideways = np.array([-moved[1], moved[0], 0.0])
    memory = np.exp(-seconds / _WOBBLE_SECONDS)
    state[POSITION] += (1 + state[SCALE]) * moved
    state[TURN] += drift
    state[WOBBLE] *= memory

    change = np.eye(SIZE)
    change[POSITION, TURN], change[POSITION, SCALE] = sideways, moved
    change[POSITION, DRIFT], change[TURN, DRIFT] = np.outer(sideways / 2, causes), causes
    change[WOBBLE, WOBBLE] *= memory

    wear = metres + _STANDSTILL * seconds
    slip = np.zeros(SIZE)
    slip[TURN] = options.odometry_yaw_sigma**2 * (wear + 3 * abs(turned))
    slip[:2] = options.odometry_sigma**2 * (wear + 0.1 * abs(turned)) + slip[TURN] * metres**2 / 3
    slip[Z] = options.odometry_sigma**2 * (0.05 * wear + abs(step[2]))
    noises = _prior_variances() * _WANDER**2 * wear + slip * _NOISE_LEVELS[:, 1:] ** 2
    noises *= (1 + (belief.blind / _UNCHECKED) ** 2) ** 2
    noises[:, WOBBLE] = _wobble_variances(options) * (1 - memory**2)
    advanced = replace(
        belief,
        t=t,
        odom_from_base=after,
        state=state,
        settled=change @ belief.covariance @ change.T,
        step_noises=noises,
        blind=belief.blind + wear,
        cross=np.tensordot(change, belief.cross, 1),
    )
    return _at_known_height(advanced, options)


def shaken(belief: Belief) -> Belief:
    """The belief after a slip of the wheels that the odometry's noise does not cover."""
    variances = np.zeros(SIZE)
    variances[:2], variances[TURN] = _SLIP[0] ** 2, _SLIP[1] ** 2
    return replace(belief, settled=belief.settled + np.diag(variances))


def _prior_variances() -> Array:
    sigmas = np.zeros(SIZE)
    sigmas[LEAN], sigmas[SCALE], sigmas[DRIFT] = _LEAN_SIGMA, _SCALE_SIGMA, _DRIFT_SIGMAS
    return sigmas**2


def _wobble_variances(options: Options) -> Array:
    return np.radians(np.maximum(_NOISE_LEVELS[:, :1], options.tilt_sigma_deg)) ** 2


def _levelled(odom_from_base: Pose, options: Options) -> Pose:
    x, y, z = odom_from_base.position
    return Pose.planar(x, y, odom_from_base.yaw, z) if options.level else odom_from_base


def _at_known_height(belief: Belief, options: Options) -> Belief:
    """Overwrites z in the arrays of a belief that was just made."""
    if options.height is not None:
        belief.state[Z] = options.height
        belief.settled[Z] = belief.settled[:, Z] = belief.step_noises[:, Z] = belief.cross[Z] = 0.0
        belief.settled[Z, Z] = options.height_sigma**2
    return belief
