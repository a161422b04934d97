"""Levenberg-Marquardt on many starting poses at once, each of which stops when it has converged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.rotations import exp
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem

_MAX_STEPS = 30
_TOLERANCE = 1e-2
"""Stop when a step would gain less than this share of the cost: a fifth of a standard deviation or so."""
_EXACT = 1e-12
_SHORT, _LAST_GAIN = 0.015, 0.2
"""A step of fewer metres and radians, which gains less than this share, is linear and so the last."""
_LEAST_DAMPING, _FIRST_DAMPING = 1e-11, 1e-5
_HOPELESS_RATIO, _HOPELESS_MARGIN = 3.0, 40.0
"""A start is given up when even its linearized optimum is this much worse than another start's cost."""
_FAR_RATIO, _FAR_MARGIN = 30.0, 1000.0
"""P3P puts a start beside every pose that fits, so one that costs this much more only leads to another's."""
_CAUCHY_SCALE = 9.0
"""Squared error in sigmas at which the robust loss halves a bearing's weight."""
_IDENTITY = np.eye(6)
_FLOOR = 1e-9 * _IDENTITY


@dataclass(frozen=True, eq=False)
class Fits:
    """M local optima of a batch of epochs."""

    problem: Problem  # a row for each
    epochs: Array  # (M,)
    rotations: Array  # (M, 3, 3) map_from_sensor
    positions: Array  # (M, 3)
    information: Array  # (M, 6, 6)
    costs: Array  # (M,)
    residuals: Array  # (M, L + 1, 3), laid out as in `Problem.linearize`


def fit(problem: Problem, epochs: Array, rotations: Array, positions: Array, robust: bool = False) -> Fits:
    """Refines (M,) starts, each for the epoch of `problem` that `epochs` names.

    Starts that are NaN or physically impossible are left out. `robust` puts a Cauchy loss on the bearings.
    """
    problem = problem[epochs]
    rows = problem.is_possible(rotations, positions, robust).nonzero()[0]
    if len(rows) < len(epochs):
        problem, epochs, rotations, positions = problem[rows], epochs[rows], rotations[rows], positions[rows]
    start = _evaluate(problem, rotations.copy(), positions.copy(), robust)
    rotations, positions, normal, costs, residuals, steps = _descend(problem, epochs, start, robust)
    costs -= (normal[:, 6:, :6] @ steps)[:, 0, 0]
    return Fits(problem, epochs, *_moved(rotations, positions, steps), normal[:, :6, :6], costs, residuals)


def fit_nearby(problem: Problem, rotations: Array, positions: Array) -> Fits | None:
    """`fit` for one epoch and one start, without its bookkeeping. None if a step would need damping."""
    before = np.inf
    for _ in range(_MAX_STEPS):
        _, _, normal, costs, residuals = _evaluate(problem, rotations, positions, False)
        if not costs.item() <= before:
            break
        steps = np.linalg.solve(
            normal[:, :6, :6] * (1 + _LEAST_DAMPING * _IDENTITY) + _FLOOR, normal[:, :6, 6:]
        )
        step, before = steps.ravel(), costs.item()
        gain = float(normal[0, 6, :6].dot(step))
        short = step.dot(step) < _SHORT**2 and gain < _LAST_GAIN * before
        settled = not gain > _TOLERANCE * before + _EXACT
        if short or not settled:
            (rotations, positions), costs = _moved(rotations, positions, steps), costs - gain
        if short or settled:
            return Fits(problem, np.zeros(1, int), rotations, positions, normal[:, :6, :6], costs, residuals)
    return None


def _descend(problem: Problem, epochs: Array, state: list[Array], robust: bool) -> list[Array]:
    """The final state of `_evaluate`, and the (M, 6, 1) last steps, which are too short to need checking."""
    result, last = state, np.zeros((len(epochs), 6, 1))
    rows, damping = np.arange(len(epochs)), np.full((len(epochs), 1, 1), _LEAST_DAMPING)
    least = np.full(epochs.max(initial=0) + 1, np.inf)
    minimal = not problem.priors and not robust and np.count_nonzero(problem.seen)
    for _ in range(_MAX_STEPS):
        normal, costs = state[2:4]
        steps = np.linalg.solve(normal[:, :6, :6] * (1 + damping * _IDENTITY) + _FLOOR, normal[:, :6, 6:])
        gains = (normal[:, 6:, :6] @ steps)[:, 0, 0]
        np.fmin.at(least, epochs, costs)
        going = costs - gains < _HOPELESS_RATIO * least[epochs] + _HOPELESS_MARGIN
        if minimal:
            going &= costs < _FAR_RATIO * least[epochs] + _FAR_MARGIN
        short = ((steps * steps).sum((1, 2)) < _SHORT**2) & (gains < _LAST_GAIN * costs)
        last[rows[short]] = steps[short]
        going = (going & ~short & (gains > _TOLERANCE * costs + _EXACT)).nonzero()[0]
        if not len(going):
            break
        if len(going) < len(rows):
            problem, state = problem[going], [part.take(going, 0) for part in state]
            rows, epochs, damping, steps = (part.take(going, 0) for part in (rows, epochs, damping, steps))
        trial = _evaluate(problem, *_moved(state[0], state[1], steps), robust)
        worse = (~(trial[3] <= state[3])).nonzero()[0]
        damping = damping / 5 + _LEAST_DAMPING
        if len(worse):
            damping[worse] = 100 * damping[worse] + _FIRST_DAMPING
            for new, old in zip(trial, state):
                new[worse] = old[worse]
        state = trial
        for kept, part in zip(result, state):
            kept[rows] = part
    return [*result, last]


def _moved(rotations: Array, positions: Array, steps: Array) -> tuple[Array, Array]:
    """Downhill by (M, 6, 1) steps."""
    return rotations @ exp(-steps[:, 3:, 0]), positions - (rotations @ steps[:, :3])[..., 0]


def robust_costs(problem: Problem, rotations: Array, positions: Array) -> Array:
    """(N,) the Cauchy cost of one pose for each epoch."""
    return _evaluate(problem, rotations, positions, True)[3]


def invert(information: Array) -> Array:
    """(M, 6, 6) -> covariances. A direction that nothing measures gets a huge variance, not an exception."""
    return np.linalg.inv(information * (1 + 1e-13 * _IDENTITY) + _FLOOR)


def _evaluate(problem: Problem, rotations: Array, positions: Array, robust: bool) -> list[Array]:
    """The poses, their (M, 7, 7) normal equations, their costs and their residuals."""
    rows = problem.linearize(rotations, positions)
    residuals = rows[..., 6].copy()
    excess = 0.0
    if robust:
        squares = (residuals[:, :-1, :2] ** 2).sum(-1) / _CAUCHY_SCALE
        rows[:, :-1, :2] /= np.sqrt(1 + squares)[..., None, None]
        excess = _CAUCHY_SCALE * (np.log1p(squares) - squares / (1 + squares)).sum(1)
    flat = rows.reshape(len(rows), 3 * rows.shape[1], 7)
    normal = flat.transpose(0, 2, 1).copy() @ flat
    if problem.rig.yaw_information:
        normal[:, 3:6, 3:6] += problem.rig.yaw_information * rotations[:, 2, :, None] * rotations[:, 2, None]
    return [rotations, positions, normal, normal[:, 6, 6] + excess, residuals]
