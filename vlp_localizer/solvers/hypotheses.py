"""A hypothesis is a choice of measurements and a pose fitted to them. Its score prices what it left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from scipy.special import chdtri

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import Fits, fit
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.starts import Starts

BEARING_PENALTY = 18.0
"""What dropping a bearing costs. A good one's two squared errors pass this once in 8,000."""
RSS_PENALTY = 12.0
"""What dropping a reading costs: an error of 3.5 sigma."""
GATE = 1e-4
"""The share of good epochs that the goodness-of-fit test refuses."""
_GATE_AFTER_DROPS = 3e-3
"""Stricter, because a search among subsets finds chance fits."""
_MAX_DOF = 2048
_SPARE_AFTER_DROPS = 2
"""Degrees of freedom that must remain to vouch for a subset."""


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """M hypotheses, any number of them for an epoch."""

    epochs: Array  # (M,)
    rotations: Array  # (M, 3, 3) map_from_sensor
    positions: Array  # (M, 3)
    information: Array  # (M, 6, 6)
    residuals: Array  # (M, L + 1, 3)
    seen: Array  # (M, L) the bearings kept
    heard: Array  # (M, L) the readings kept
    costs: Array  # (M,) chi-squared of what was kept
    dof: Array  # (M,)
    scores: Array  # (M,) the cost plus penalties; infinite for an impossible pose
    passed: Array  # (M,) possible, and within the gate

    def __getitem__(self, rows: Array) -> Hypotheses:
        return Hypotheses(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __add__(self, other: Hypotheses) -> Hypotheses:
        names = (column.name for column in fields(self))
        return Hypotheses(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    def best(self) -> Array:
        """The row of each epoch's best hypothesis, in order. One that passed beats any that did not."""
        order = np.lexsort((self.scores, ~self.passed, self.epochs))
        epochs = self.epochs[order]
        first = np.ones(len(order), bool)
        first[1:] = epochs[1:] != epochs[:-1]
        return order[first]

    def doubtful(self, rows: Array) -> Array:
        """Whether each of these failed, or holds a measurement that costs more than dropping it would."""
        residuals = self.residuals[rows, :-1]
        squares = residuals * residuals
        # A fit with little redundancy absorbs much of an outlier, so suspicion starts below the penalty.
        visible = np.maximum(1 - 6 / (self.dof[rows, None] + 6.5), 0.5)
        large = squares[..., 0] + squares[..., 1] > BEARING_PENALTY * visible
        large |= squares[..., 2] > RSS_PENALTY * np.sqrt(visible)
        return large.any(1) | ~self.passed[rows]


Attempt = Callable[[Problem, Array, Array, Array], Hypotheses]
"""(problem, (V,) epochs, (V, L) bearings to keep, (V, L) readings to keep) -> the hypotheses of them all."""


def gate(dof: Array, share: float = GATE) -> Array:
    """The chi-squared that good data passes with probability `share`."""
    return _gates(share).take(dof, mode="clip")


def hypothesize(problem: Problem, starts: Starts, unknowns: int = 6) -> Hypotheses:
    """Fits and tests the starts, keeping every measurement."""
    return tested(fit(problem, *starts), unknowns)


def tested(fits: Fits, unknowns: int = 6) -> Hypotheses:
    own = fits.problem
    dof = 2 * own.seen.sum(1) + np.maximum(own.heard.sum(1), 1) + (own.priors - unknowns - 1)
    scores = np.where(own.is_possible(fits.rotations, fits.positions), fits.costs, np.inf)
    return Hypotheses(
        *(fits.epochs, fits.rotations, fits.positions, fits.information, fits.residuals),
        *(own.seen, own.heard, fits.costs, dof, scores, scores <= gate(dof)),
    )


def penalties(problem: Problem, found: Hypotheses) -> tuple[Array, Array]:
    """What each hypothesis pays for the measurements it dropped, and whether the rest can vouch for it.

    Dropping all RSS costs no more than the gate of that many readings: uncalibrated lamps are one fault,
    not one for each LED.
    """
    seen, heard = problem.seen.sum(1)[found.epochs], problem.heard.sum(1)[found.epochs]
    kept_seen, kept_heard = found.seen.sum(1), found.heard.sum(1)
    for_rss = np.where(kept_heard > 0, RSS_PENALTY * (heard - kept_heard), gate(heard - 1) * (heard > 1))
    only_rss_dropped = (kept_seen == seen) & (kept_heard == 0)
    vouched = (found.dof >= _SPARE_AFTER_DROPS) & (found.costs <= gate(found.dof, _GATE_AFTER_DROPS))
    # Two bearings can be told from any other two only by a known height.
    enough = 2 if problem.rig.options.height is not None else 3
    vouched &= (kept_seen == seen) | ((2 * kept_seen > seen) & (kept_seen >= enough))
    whole = (kept_seen == seen) & (kept_heard == heard)
    return BEARING_PENALTY * (seen - kept_seen) + for_rss, whole | vouched | (
        only_rss_dropped & (found.dof > 0)
    )


@cache
def _gates(share: float) -> Array:
    """By degrees of freedom. With none, a cost remains only where two poses have merged into one."""
    return chdtri(np.maximum(np.arange(_MAX_DOF), 1), share)
