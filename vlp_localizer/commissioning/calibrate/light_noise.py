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
_USUAL_LASTING, _ITS_WEIGHT = 0.04, 2.0
"""The model's error in a real room, and how many patches that experience is worth."""


@dataclass(frozen=True)
class Noise:
    relative: float
    absolute: float
    """In RSS units."""
    common: float
    """Of what the readings of one epoch share, such as a changing receiver gain. Ratios are free of it."""

    def sigmas(self, rss: Array) -> Array:
        return np.hypot(self.relative, self.absolute / rss)


def fit_noise(errors: Array, rss: Array, epochs: Array, start: Noise) -> Noise:
    """`errors` (R,) of log RSS, and `rss` as expected."""
    typical = float(np.median(rss))

    def noise(logs: Array) -> Noise:
        relative, common, *absolute = np.exp(np.clip(logs, -12, 3)).tolist()
        return Noise(max(relative, LEAST_RSS_SIGMA), typical * sum(absolute), max(common, _LEAST_COMMON))

    def deviance(logs: Array) -> float:
        trial = noise(logs)
        weights = trial.sigmas(rss) ** -2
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


def lasting_error(errors: Array, sigmas: Array, patches: Array, fitted: int) -> float:
    """The error of log RSS that the readings of one patch share, after a fit of so many numbers."""
    variances = 1 / np.bincount(patches, sigmas**-2)
    squares, spare = (variances * np.bincount(patches, errors / sigmas**2)) ** 2, len(variances) - fitted
    if spare <= 0:
        return _USUAL_LASTING
    trials = np.geomspace(1e-3, 1.0, 40) ** 2
    # The median of a squared normal is 0.455.
    shown = next(
        (t for t in trials if np.median(squares / (variances + t)) < 0.455 * spare / len(squares)), 1
    )
    return float(np.sqrt((spare * shown + _ITS_WEIGHT * _USUAL_LASTING**2) / (spare + _ITS_WEIGHT)))
