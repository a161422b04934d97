"""Corrects a belief with one epoch's bearings and RSS: an iterated Schmidt-Kalman update.

Each LED's survey and gain errors are *considered*: the filter carries their correlation with the pose but
never estimates them. Seeing one LED a thousand times therefore does not average its error away.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.model.observation import Observation
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.belief import LEVEL_PRIOR, ROUGH, ROUGHEST, SIZE, Belief
from vlp_localizer.tracking.residuals import residuals

_GATES = np.array([18.4, 15.1])
"""Chi-squared that a good bearing (2 degrees of freedom) and a good RSS (1) pass 99.99 % of the time."""
_REMEMBERED_LEDS = 24
_GAIN_SIGMA = 10.0
_LEVEL_MEMORY = 0.98
_LINEAR_STEP = 0.01
"""Metres or radians. A correction larger than this is linearized again."""
_MAX_ITERATIONS = 8
_ROWS = np.array([0, 0, 1])
"""The measurement, bearing or RSS, that each of an LED's three rows belongs to."""


@dataclass(frozen=True, eq=False)
class Correction:
    belief: Belief
    accepted: Array  # (L, 2) bool: the bearing, the RSS


def correct(belief: Belief, observation: Observation, receiver: Receiver) -> Correction:
    accepted = np.stack([observation.seen[0], observation.heard[0]], axis=1)
    known = _remembering(belief, observation.ids[0].tolist())
    start = _Innovation(known, observation, receiver, belief.state)
    # Gate at a loose noise level first, so that a wrong id has no say in which level is chosen.
    # It takes three LEDs to tell a large tilt from a slip of the wheels.
    loose = ROUGHEST if accepted[:, 0].sum() >= 3 or belief.level > ROUGH else ROUGH
    accepted &= start.alone(loose) < _GATES
    start, accepted = _settle(start, accepted, loose)
    if not accepted.any():
        return Correction(belief, accepted)
    evidence = start.log_likelihoods(accepted)
    evidence[loose + 1 :] = np.minimum(evidence[loose + 1 :], evidence[: loose + 1].max())
    scores = _LEVEL_MEMORY * (belief.level_scores - LEVEL_PRIOR) + evidence
    scores = scores - scores.max() + LEVEL_PRIOR
    level = int(scores.argmax())
    final, accepted = _settle(start, accepted, level)
    if not accepted.any():
        return Correction(replace(belief, level_scores=scores), accepted)
    return Correction(replace(final.updated(accepted, level), level_scores=scores), accepted)


def _settle(innovation: _Innovation, accepted: Array, level: int) -> tuple[_Innovation, Array]:
    """Iterates to the best state, dropping the measurement that the others contradict most, until all fit."""
    accepted = accepted.copy()
    while True:
        accepted[:, 1] &= accepted[:, 1].sum() > 1  # One RSS value says nothing: the gain is unknown.
        if not accepted.any():
            return innovation, accepted
        for _ in range(_MAX_ITERATIONS):
            state = innovation.state(accepted, level)
            if np.abs(state - innovation.linearized_at)[:4].max() < _LINEAR_STEP:
                break
            innovation = innovation.at(state)
        excess = innovation.against_the_rest(accepted, level) / _GATES
        if excess.max() < 1:
            return innovation, accepted
        accepted[np.unravel_index(excess.argmax(), excess.shape)] = False
        if excess.max() > 10:  # It may have dragged the linearization far away.
            innovation = innovation.at(innovation.belief.state)


def _remembering(belief: Belief, ids: list[int]) -> Belief:
    """The belief with these LEDs first in its memory, and the longest unused ones forgotten."""
    leds = (ids + [led for led in belief.leds if led not in ids])[: max(len(ids), _REMEMBERED_LEDS)]
    column = {led: index for index, led in enumerate(belief.leds)}
    padded = np.concatenate([belief.cross, np.zeros((SIZE, 1, 4))], axis=1)
    return replace(belief, leds=tuple(leds), cross=padded[:, [column.get(led, -1) for led in leds]])


class _Innovation:
    """The linearized measurements: 3 L rows, with their covariance at each noise level."""

    def __init__(self, belief: Belief, observation: Observation, receiver: Receiver, state: Array) -> None:
        self.belief, self._observation, self._receiver, self.linearized_at = (
            belief,
            observation,
            receiver,
            state,
        )
        pose, by_state = belief.pose(state)
        terms = residuals(observation, receiver, pose)
        count = len(terms.values)
        slope = self._slope = terms.by_pose.reshape(-1, 6) @ by_state
        self._values = slope @ (state - belief.state) - terms.values.ravel()
        by_leds = np.zeros((count, 3, len(belief.leds), 4))
        by_leds[np.arange(count), :, np.arange(count)] = terms.by_led
        by_leds = by_leds.reshape(3 * count, -1)
        self._cross = belief.cross.reshape(SIZE, -1)
        self._with_leds = slope @ self._cross + by_leds
        self._with_state = belief.settled @ slope.T + self._cross @ by_leds.T
        gain = terms.by_gain.ravel() * _GAIN_SIGMA
        fixed = slope @ self._with_state + by_leds @ self._with_leds.T + np.outer(gain, gain)
        self._spreads = fixed + np.eye(3 * count) + (slope * belief.step_noises[:, None]) @ slope.T

    def at(self, state: Array) -> _Innovation:
        return _Innovation(self.belief, self._observation, self._receiver, state)

    def alone(self, level: int) -> Array:
        """(L, 2) chi-squared of each measurement against the prediction."""
        return _block_chi2(self._values, self._spreads[level])

    def against_the_rest(self, accepted: Array, level: int) -> Array:
        """(L, 2) chi-squared of each measurement against the prediction and all the others."""
        information = self._information(accepted, level)
        return _block_chi2(information @ self._values, information + 1e-12 * np.eye(len(information)))

    def log_likelihoods(self, accepted: Array) -> Array:
        rows = np.flatnonzero(accepted[:, _ROWS])
        spreads, values = self._spreads[:, rows[:, None], rows], self._values[rows]
        chi2 = np.linalg.solve(spreads, np.broadcast_to(values[:, None], (len(spreads), len(rows), 1)))
        return -(chi2[..., 0] @ values + np.linalg.slogdet(spreads)[1]) / 2

    def state(self, accepted: Array, level: int) -> Array:
        return self.belief.state + self._kalman_gain(accepted, level)[0] @ self._values

    def updated(self, accepted: Array, level: int) -> Belief:
        gain, with_state = self._kalman_gain(accepted, level)
        covariance = self.belief.settled + np.diag(self.belief.step_noises[level]) - gain @ with_state.T
        return replace(
            self.belief,
            state=self.belief.state + gain @ self._values,
            settled=(covariance + covariance.T) / 2,
            step_noises=np.zeros_like(self.belief.step_noises),
            blind=0.0,
            cross=(self._cross - gain @ self._with_leds).reshape(self.belief.cross.shape),
        )

    def _kalman_gain(self, accepted: Array, level: int) -> tuple[Array, Array]:
        with_state = self._with_state + self.belief.step_noises[level][:, None] * self._slope.T
        return with_state @ self._information(accepted, level), with_state

    def _information(self, accepted: Array, level: int) -> Array:
        """The inverse covariance of the accepted rows, and zero for the others."""
        rows = np.flatnonzero(accepted[:, _ROWS])
        information = np.zeros_like(self._spreads[level])
        information[rows[:, None], rows] = np.linalg.inv(self._spreads[level][rows[:, None], rows])
        return information


def _block_chi2(values: Array, covariance: Array) -> Array:
    u, v, rss = values.reshape(-1, 3).T
    uu, vv, rr = np.diag(covariance).reshape(-1, 3).T
    uv = np.diag(covariance, 1)[::3]
    return np.stack(
        [(vv * u * u - 2 * uv * u * v + uu * v * v) / (uu * vv - uv * uv), rss * rss / rr], axis=1
    )
