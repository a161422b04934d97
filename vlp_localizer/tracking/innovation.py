"""The algebra of one linearized Schmidt-Kalman step, at any of the belief's noise levels."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.tracking.belief import SIZE, Belief
from vlp_localizer.tracking.residuals import residuals

_BEARING_GATE, _RSS_GATE = 18.4, 15.1
"""Chi-squared that a good bearing (2 degrees of freedom) and a good RSS (1) pass 99.99 % of the time."""
_GAIN_SIGMA = 10.0
_ROWS = np.array([0, 0, 1])
"""The measurement, bearing or RSS, that each of an LED's three rows belongs to."""


class Innovation:
    """3 L rows of measurements, whose LEDs are the first in the belief's memory."""

    def __init__(self, belief: Belief, problem: Problem, state: Array) -> None:
        self.belief, self._problem, self.linearized_at = belief, problem, state
        pose, by_state = belief.mean if state is belief.state else belief.pose(state)
        terms = residuals(problem, pose)
        count = len(terms.values)
        slope = self.slope = terms.by_pose.reshape(-1, 6).dot(by_state)
        self.values = slope.dot(state - belief.state) - terms.values.ravel()
        by_leds, each = np.zeros((count, 3, len(belief.leds), 4)), np.arange(count)
        by_leds[each, :, each] = terms.by_led
        by_leds, cross = by_leds.reshape(3 * count, -1), belief.cross.reshape(SIZE, -1)
        self.with_leds = slope.dot(cross) + by_leds
        self.with_state = belief.settled.dot(slope.T) + cross.dot(by_leds.T)
        fixed, gain = slope.dot(self.with_state) + by_leds.dot(self.with_leds.T), problem.rss_weights
        fixed[2::3, 2::3] += _GAIN_SIGMA**2 * gain.T.dot(gain)
        fixed.ravel()[:: 3 * count + 1] += 1.0
        self.spreads = (slope * belief.step_noises[:, None]).dot(slope.T) + fixed
        """(levels, 3 L, 3 L) the rows' covariance."""

    def at(self, state: Array) -> Innovation:
        return Innovation(self.belief, self._problem, state)

    def alone(self, level: int) -> Array:
        """(L, 2) how far each bearing and reading is from the prediction, as a share of its gate."""
        return _shares_of_gates(self.values, self.spreads[level])

    def log_likelihoods(self, accepted: Array) -> Array:
        """Of each noise level."""
        rows = _rows(accepted)
        spreads, values = self.spreads.take(rows, 1).take(rows, 2), self.values.take(rows)
        chi2 = np.linalg.solve(spreads, values[None, :, None])[..., 0].dot(values)
        return (chi2 + np.linalg.slogdet(spreads)[1]) / -2


class Update:
    """What the (L, 2) accepted bearings and readings do to the belief, at one noise level."""

    def __init__(self, innovation: Innovation, accepted: Array, level: int) -> None:
        self.innovation, self.accepted, self._level = innovation, accepted, level
        belief, rows, spread = innovation.belief, _rows(accepted), innovation.spreads[level]
        self._information = np.zeros(spread.shape)
        self._information[rows[:, None], rows] = np.linalg.inv(spread.take(rows, 0).take(rows, 1))
        self._weighted = self._information.dot(innovation.values)
        self._with_state = innovation.with_state + (innovation.slope * belief.step_noises[level]).T
        self.state = belief.state + self._with_state.dot(self._weighted)

    def against_the_rest(self) -> Array:
        """As `Innovation.alone`, but from the prediction and all the other measurements."""
        return _shares_of_gates(self._weighted, self._information)

    def updated(self, level_scores: Array) -> Belief:
        old, gain = self.innovation.belief, self._with_state.dot(self._information)
        covariance = old.covariance_at(self._level) - gain.dot(self._with_state.T)
        return Belief(
            *(old.t, old.odom_from_base, self.state, (covariance + covariance.T) / 2),
            step_noises=np.zeros(old.step_noises.shape),
            level_scores=level_scores,
            leds=old.leds,
            cross=old.cross - gain.dot(self.innovation.with_leds).reshape(old.cross.shape),
        )


def _rows(accepted: Array) -> Array:
    return accepted.take(_ROWS, 1).ravel().nonzero()[0]


def _shares_of_gates(values: Array, covariance: Array) -> Array:
    """Zero for rows whose covariance is."""
    spreads, joint = covariance.diagonal().reshape(-1, 3).tolist(), covariance.diagonal(1)[::3].tolist()
    return np.array(
        [
            (
                (vv * u * u - 2 * uv * u * v + uu * v * v) / (uu * vv - uv * uv or 1.0) / _BEARING_GATE,
                rss * rss / (rr or 1.0) / _RSS_GATE,
            )
            for (u, v, rss), (uu, vv, rr), uv in zip(values.reshape(-1, 3).tolist(), spreads, joint)
        ]
    )
