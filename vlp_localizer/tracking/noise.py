"""How noisy the sensors and the floor are, learnt from the best hypothesis by recursive maximum likelihood.

Each source's variance is its usual one times a scale. Beside the filter run the derivatives of its mean and
covariance along each scale's logarithm, so that every innovation tells which way each should go.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import CORE

PIXELS = 0
TRAVEL, HEADING, LEAN, WAVES, ROCKING = range(1, 6)
"""The wheels' steps, turns and tilt; the floor; the suspension."""
FORCE, SPIN, FORCE_BIAS, SPIN_BIAS = range(6, 10)
SURGE, SWERVE = 10, 11
"""Changes of a velocity and a rate of turn that nothing measures."""
_LEAST = np.log([0.35, 0.01, 0.01, 0.02, 0.05, 0.02, 1.0, 1.0, 1.0, 1.0, 1e-3, 1e-4])
_MOST = np.log([100.0, 400.0, 1e3, 1e5, 25.0, 1600.0, 1e4, 1e4, 1e3, 1e3, 30.0, 30.0])
_LEAST_INFORMATION, _MOST_INFORMATION = 2.0, 40.0
_LONGEST_STRIDE = 0.3
_JOLT = 0.5
_SETTLED, _CYCLE, _LOOK = 300, 300, 80
"""Steps."""


class Noise:
    def __init__(self) -> None:
        self._logs = np.zeros(len(_LEAST))
        self.scales = np.ones(len(_LEAST))
        self._information = np.full(len(_LEAST), _LEAST_INFORMATION)
        self._follow([PIXELS])
        self._steps = 0

    @property
    def is_learning(self) -> bool:
        """Once the scales have settled, they are looked at only now and then."""
        return self._steps < _SETTLED or self._steps % _CYCLE < _LOOK

    def _follow(self, sources: list[int]) -> None:
        self._sources = sources
        self._of_mean = np.zeros((len(sources), CORE))
        self._of_covariance = np.zeros((len(sources), CORE, CORE))

    def advance(self, change: Array, variances: dict[int, Array]) -> None:
        """Follows a prediction: the (CORE,) variances of some sources were added, and then came `change`."""
        resting, self._steps = not self.is_learning, self._steps + 1
        if self._sources[1:] != list(variances):
            resting, self._steps = True, 0
        if not self.is_learning:
            return
        if resting:
            self._follow([PIXELS, *variances])
        slopes = self._of_covariance
        slopes.reshape(len(slopes), -1)[1:, :: slopes.shape[1] + 1][:, :CORE] += list(variances.values())
        slopes[:, :CORE] = change @ slopes[:, :CORE]
        slopes[:, :, :CORE] = slopes[:, :, :CORE] @ change.T
        self._of_mean[:, :CORE] = self._of_mean[:, :CORE].dot(change.T)

    def reseat(self, size: int) -> None:
        """The state now has other lamps, and so many entries."""
        if not self.is_learning:
            return
        mean, covariance = self._of_mean[:, :CORE], self._of_covariance[:, :CORE, :CORE]
        self._of_mean, self._of_covariance = np.zeros((len(mean), size)), np.zeros((len(mean), size, size))
        self._of_mean[:, :CORE], self._of_covariance[:, :CORE, :CORE] = mean, covariance

    def learn(self, slopes: Array, inverse: Array, pull: Array, gain: Array, of_pixels: Array) -> None:
        """Follows a correction with M rows, in sigmas.

        slopes (M, n); the inverse of the innovations' covariance, and that times them (M,); the Kalman
        gain (n, M); and which (M,) rows are pixels.
        """
        if slopes.shape[1] != self._of_mean.shape[1]:
            self.reseat(slopes.shape[1])
        seen = slopes @ self._of_covariance
        spreads = seen @ slopes.T
        spreads[0].flat[:: len(pull) + 1] += of_pixels
        drifts, pulled, shares = self._of_mean.dot(slopes.T), spreads.dot(pull), inverse @ spreads
        gradient = (pulled / 2 + drifts).dot(pull) - shares.trace(0, 1, 2) / 2
        fisher = (shares * shares.swapaxes(1, 2)).sum((1, 2)) / 2 + (drifts.dot(inverse) * drifts).sum(1)
        if not fisher.max() < 20 * len(pull):  # The best hypothesis is no longer the one that was followed.
            self._follow(self._sources)
            return
        self._of_mean += pull.dot(seen) - (pulled + drifts).dot(gain.T)
        half = gain @ (seen - spreads @ gain.T / 2)
        self._of_covariance -= half + half.swapaxes(1, 2)
        information = np.minimum(self._information[self._sources] + fisher, _MOST_INFORMATION)
        self._information[self._sources] = information
        self._move(
            self._sources, np.minimum(np.maximum(gradient / information, -_LONGEST_STRIDE), _LONGEST_STRIDE)
        )

    def jolted(self) -> None:
        """The motion was far from what the filter thought possible, so that its innovations tell nothing."""
        self._move(self._sources[1:], _JOLT)
        self._steps = min(self._steps, _SETTLED // 2)
        self._information[self._sources] = np.maximum(
            self._information[self._sources] / 2, _LEAST_INFORMATION
        )

    def _move(self, sources: list[int], strides: Array | float) -> None:
        self._logs[sources] += strides
        self._logs = np.minimum(np.maximum(self._logs, _LEAST), _MOST)
        self.scales = np.exp(self._logs)
