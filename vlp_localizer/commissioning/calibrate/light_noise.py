"""The noise of log RSS, by restricted maximum likelihood on the readings that are not outliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from vlp_localizer.model.types import Array

LEAST_RSS_SIGMA = 0.002
_LEAST_COMMON = 0.001
_SIGNIFICANT = 9.0
"""The fall in -2 log likelihood that shows noise which does not shrink with the signal."""
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class Noise:
    relative: float
    absolute: float
    """In RSS units."""
    common: float
    """Of what the readings of one epoch share, such as a changing receiver gain. Ratios are free of it."""

    def sigmas(self, rss: Array, known: Array) -> Array:
        return np.sqrt(self.relative**2 + (self.absolute / rss) ** 2 + known)


def fit_noise(errors: Array, rss: Array, epochs: Array, known: Array, start: Noise) -> Noise:
    """`errors` (R,) of log RSS, `rss` as expected, and `known` variances that come from the poses."""
    typical = float(np.median(rss))

    def noise(logs: Array) -> Noise:
        relative, common, *absolute = np.exp(np.clip(logs, -12, 3)).tolist()
        return Noise(max(relative, LEAST_RSS_SIGMA), typical * sum(absolute), max(common, _LEAST_COMMON))

    def deviance(logs: Array) -> float:
        trial = noise(logs)
        weights = trial.sigmas(rss, known) ** -2
        stiffness = 1 + trial.common**2 * np.bincount(epochs, weights)
        shared = trial.common**2 * np.bincount(epochs, weights * errors) ** 2 / stiffness
        return float((weights * errors**2 - np.log(weights)).sum() + (np.log(stiffness) - shared).sum())

    first = np.log([start.relative, max(start.common, start.relative / 3), start.relative / 3])
    plain, full = (
        minimize(
            deviance,
            logs,
            method="Nelder-Mead",
            options={"xatol": 0.02, "fatol": 0.1, "initial_simplex": logs + np.eye(len(logs) + 1, len(logs))},
        )
        for logs in (first[:2], first)
    )
    return noise(full.x if full.fun < plain.fun - _SIGNIFICANT else plain.x)


def inflation(sigmas: Array, leds: Array) -> float:
    """How many successive errors of one LED, (R,) in order of time, are worth one independent error."""
    order = np.argsort(leds, kind="stable")
    values, same = np.clip(sigmas[order], -3, 3), np.diff(leds[order]) == 0
    correlation = (values[1:] * values[:-1])[same].sum() / max((values**2).sum(), 1e-12)
    correlation = float(np.clip(correlation, 0.0, _MOST_CORRELATION))
    return (1 + correlation) / (1 - correlation)
