"""The search for measurements to drop. It runs only on epochs that do not fit as they are.

Bearings are judged first and by geometry alone, so that poor RSS cannot unseat a good one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import fit, robust_costs
from vlp_localizer.solvers.hypotheses import (
    BEARING_PENALTY,
    RSS_PENALTY,
    Attempt,
    Hypotheses,
    hypothesize,
    penalties,
)
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.starts import camera_starts, minimal_starts
from vlp_localizer.solvers.triangle import choose_triple

_EXHAUSTIVE = 7
"""Up to this many bearings, each is left out in turn."""
_CONSENSUS = 5
"""From this many bearings on, several may be wrong at once."""
_SAMPLES = 35
"""Triples tried for a consensus. With 40 % of the LEDs wrong, one search in 5,000 has no clean triple."""
_FINALISTS = 4
_SUSPECTS = 6
"""How many of the worst readings are left out in turn."""
_MAX_RSS_DROPS = 3


def search(problem: Problem) -> Hypotheses:
    """Every hypothesis worth comparing, for epochs with bearings."""
    found = hypothesize(problem, camera_starts(problem))
    best = found.best()
    settled = np.zeros(len(problem), bool)
    settled[found.epochs[best]] = ~found.doubtful(best)
    if settled.all():
        return found
    spare = 2 * problem.seen.sum(1) + problem.priors - 6
    epochs = np.flatnonzero(~settled & (spare > 0))
    if len(epochs):
        found += _judge_bearings(problem, epochs)
    return drop_readings(problem, found, np.flatnonzero(~settled), _attempt)


def drop_readings(problem: Problem, found: Hypotheses, epochs: Array, attempt: Attempt) -> Hypotheses:
    """Adds hypotheses that leave out the worst readings of these epochs, one more each round."""
    for _ in range(_MAX_RSS_DROPS):
        to_beat = np.full(len(problem), np.inf)
        np.minimum.at(to_beat, found.epochs[found.passed], found.scores[found.passed])
        rows = np.flatnonzero(np.isin(found.epochs, epochs) & found.heard.any(1) & np.isfinite(found.scores))
        leaders = replace(found[rows], passed=np.zeros(len(rows), bool))
        leaders = leaders[leaders.best()]
        hopeful = leaders.scores - leaders.costs + RSS_PENALTY < to_beat[leaders.epochs]
        leaders = leaders[hopeful & (leaders.dof > 2)]
        suspects = np.argsort(-np.abs(leaders.residuals[:, :-1, 2]), axis=1)[:, :_SUSPECTS]
        rows, ranks = np.take_along_axis(leaders.heard, suspects, 1).nonzero()
        if not len(rows):
            break
        heard = leaders.heard[rows]
        heard[np.arange(len(rows)), suspects[rows, ranks]] = False
        fewer = attempt(problem, leaders.epochs[rows], leaders.seen[rows], heard)
        found += fewer
        previous = np.zeros(len(problem))
        previous[leaders.epochs] = leaders.scores
        best = fewer.best()
        epochs = fewer.epochs[best]
        epochs = epochs[fewer.doubtful(best) & (fewer.scores[best] < previous[epochs])]
    return found


def _attempt(problem: Problem, epochs: Array, seen: Array, heard: Array) -> Hypotheses:
    variants = problem[epochs].keeping(seen, heard)
    found = hypothesize(variants, camera_starts(variants))
    found = replace(found, epochs=epochs[found.epochs])
    penalty, vouched = penalties(problem, found)
    return replace(found, scores=found.scores + penalty, passed=found.passed & vouched)


def _judge_bearings(problem: Problem, epochs: Array) -> Hypotheses:
    """Hypotheses without RSS, and where the bearings disagree among themselves, without some of those."""
    seen = problem.seen[epochs]
    found = _attempt(problem, epochs, seen, np.zeros_like(seen))
    best = found.best()
    epochs = np.setdiff1d(epochs, found.epochs[best][~found.doubtful(best)])
    if not len(epochs):
        return found
    counts = problem.seen[epochs].sum(1)
    rows, columns = (problem.seen[epochs] & (counts <= _EXHAUSTIVE)[:, None]).nonzero()
    subsets = problem.seen[epochs[rows]]
    subsets[np.arange(len(rows)), columns] = False
    choices = [np.column_stack([epochs[rows], subsets])]
    if (counts >= _CONSENSUS).any():
        choices.append(_consensus(problem, epochs[counts >= _CONSENSUS]))
    chosen = np.concatenate(choices)
    if problem.up is None:
        chosen = chosen[~np.isin(chosen[:, 0], _fitting_rows(problem, chosen[:, 0], chosen[:, 1:] > 0))]
    epochs, seen = chosen[:, 0], chosen[:, 1:] > 0
    # A wrong id may be the camera's alone, or the photodiode's too; and all RSS may be poor besides.
    heard = problem.heard[epochs]
    readings = (heard, heard & (seen | ~problem.seen[epochs]), np.zeros_like(heard))
    chosen = np.unique(np.concatenate([np.column_stack([chosen, kept]) for kept in readings]), axis=0)
    seen, heard = np.split(chosen[:, 1:] > 0, 2, axis=1)
    return found + _attempt(problem, chosen[:, 0], seen, heard)


def _fitting_rows(problem: Problem, epochs: Array, seen: Array) -> Array:
    """The epochs in which all bearings but one are a row of LEDs that fits.

    The odd one may then be the outlier. A row gives no pose to show that, so another subset would win.
    """
    is_triangle = choose_triple(problem.positions[epochs], 1.0 * seen)[1]
    in_row = ~is_triangle & (seen.sum(1) == problem.seen[epochs].sum(1) - 1)
    epochs = epochs[in_row]
    if not len(epochs):
        return epochs
    rows = problem[epochs].keeping(seen[in_row], False)
    # Any roll will do for a start: say that the camera faces up.
    found = hypothesize(rows, camera_starts(replace(rows, up=np.tile((0.0, 0.0, 1.0), (len(rows), 1)))), 5)
    return epochs[found.epochs[found.passed]]


def _consensus(problem: Problem, epochs: Array) -> Array:
    """Rows of an epoch and then L flags: the bearings that agree with a robust fit from a good triple."""
    own = problem[epochs].keeping(True, False)
    width = own.seen.shape[1]
    columns = np.argsort(~own.seen, axis=1, kind="stable")
    samples = [row * width + columns[row, _triples(int(count))] for row, count in enumerate(own.seen.sum(1))]
    corners = np.concatenate(samples)
    rows, rotations, positions = minimal_starts(own, corners[:, 0] // width, corners)
    usable = own[rows].is_possible(rotations, positions, mostly=True)
    rows, rotations, positions = rows[usable], rotations[usable], positions[usable]
    order = np.lexsort((robust_costs(own[rows], rotations, positions), rows))
    order = order[np.arange(len(order)) - np.searchsorted(rows[order], rows[order]) < _FINALISTS]
    fits = fit(own, rows[order], rotations[order], positions[order], robust=True)
    agree = own.seen[fits.epochs] & ((fits.residuals[:, :-1, :2] ** 2).sum(-1) < BEARING_PENALTY)
    return np.column_stack([epochs[fits.epochs], agree])


@cache
def _triples(count: int) -> Array:
    """(T, 3) of `count` things: all of them, or a fixed random sample. Their first two vary as well."""
    rng = np.random.default_rng(count)
    if count <= _EXHAUSTIVE:
        return np.array([np.roll(triple, sum(triple)) for triple in combinations(range(count), 3)])
    return np.array([rng.choice(count, 3, replace=False) for _ in range(_SAMPLES)])
