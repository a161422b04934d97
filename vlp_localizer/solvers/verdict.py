"""From hypotheses to one answer an epoch: a pose, or the status that says why not."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.fix import Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import log
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import invert
from vlp_localizer.solvers.hypotheses import Hypotheses
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solutions import Solutions
from vlp_localizer.solvers.triangle import dot

MAX_RANGE = 40.0
"""Metres to the nearest LED. No hall is so high, and a ceiling 1.1 m away is farther when read in inches."""
_RIVAL_MARGIN = 6.0
"""A pose whose score is within this of the best fits alike: the odds against it are under 20 to 1."""
_NEAR = 0.15
"""A rival nearer than this share of the range widens the covariance and does not make the fix ambiguous."""
VAGUE = 0.5
"""A position whose standard deviation passes this share of the range is not determined."""
CURVED = 0.01
"""From this share of the range on, the poses that fit no longer lie along a straight line."""
_FOLDED = 0.05
"""By this share the variance is doubled. In a narrow view the picture changes with the square of the tilt,
so noise pushes the fit to where the tilt seems better determined than it is."""


def decide(problem: Problem, found: Hypotheses, out: Solutions, slots: Array) -> None:
    """Writes the answer for each epoch that has hypotheses into `out`, at its index in `slots`."""
    rows = found.best()
    epochs, rotations, positions = found.epochs[rows], found.rotations[rows], found.positions[rows]
    at, seen, heard = slots[epochs], found.seen[rows], found.heard[rows]
    out.chi2[at], out.dof[at] = found.scores[rows], found.dof[rows]
    out.used[at] = used = np.where(problem.seen[epochs], seen, heard)
    out.used_rss[at] = heard
    spokes = problem.positions[epochs] - positions[:, None]
    ranges = np.sqrt(np.where(used, dot(spokes, spokes), np.inf).min(1))
    covariances = invert(found.information[rows])
    spreads = np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1] + covariances[:, 2, 2]) / ranges
    vague = spreads > VAGUE
    contested = np.count_nonzero(found.passed) > np.count_nonzero(found.passed[rows])
    rivals = _weigh_rivals(found, rows, ranges, covariances) if contested else {}
    weak = (spreads > CURVED).nonzero()[0]
    if len(weak):
        folded = np.minimum(spreads[weak] / _FOLDED, 1) ** 2 * (seen[weak].any(1) & (problem.up is None))
        covariances[weak] += _curvature(covariances[weak]) + folded[:, None, None] * covariances[weak]
    rig = problem.rig
    out.accept(at, *rig.base_poses(rotations, positions), rig.base_covariances(rotations, covariances))
    failed, absurd = ~found.passed[rows], ranges > MAX_RANGE
    if rivals or np.count_nonzero(vague | failed | absurd):
        out.refuse(at[vague], Status.AMBIGUOUS)
        for index in {*rivals, *np.flatnonzero(vague)}:
            alike = [rows[index], *rivals.get(index, [])]
            poses = rig.base_poses(found.rotations[alike], found.positions[alike])
            out.rivals[int(at[index])] = [Pose(*pose) for pose in zip(*poses)]
            out.refuse(at[index : index + 1], Status.AMBIGUOUS)
        out.refuse(at[failed], Status.BAD_FIT)
        out.refuse(at[absurd & (used.sum(1) > 0)], Status.BAD_INPUT)


def _curvature(covariances: Array) -> Array:
    """What (M, 6, 6) covariances leave out in weak geometry, where the sensor can swing around the LEDs.

    A shift t that comes with a turn w follows an arc, whose end is w x t / 2 off the straight line. That is
    the square of a Gaussian, whose 95th percentile is 3.84 times its mean.
    """
    flat = covariances[:, 3:, :3].reshape(-1, 9)
    sags = np.zeros((len(covariances), 6))
    sags[:, :3] = (flat.take((5, 6, 1), 1) - flat.take((7, 2, 3), 1)) / 2
    return 3.84 * sags[:, :, None] * sags[:, None]


def _weigh_rivals(found: Hypotheses, rows: Array, ranges: Array, covariances: Array) -> dict[int, list[int]]:
    """Widens `covariances` for near rivals. Returns the rows of the far ones, by index into `rows`."""
    owners = found.epochs[rows].searchsorted(found.epochs)
    leaders = rows[owners]
    behind = found.scores - found.scores[leaders]
    alike = found.passed & (behind < _RIVAL_MARGIN)
    alike[rows] = False
    others = alike.nonzero()[0]
    if not len(others):
        return {}
    steps, sigmas = _separation(found, leaders[others], others)
    rivals: dict[int, list[int]] = {}
    counted: dict[int, list[int]] = {}
    distinct = (sigmas > 1).nonzero()[0]
    for index in distinct[np.argsort(behind[others[distinct]])]:
        row, owner, step = others[index], int(owners[others[index]]), steps[index]
        earlier = counted.setdefault(owner, [])
        if earlier and _separation(found, np.array(earlier), np.full(len(earlier), row))[1].min() <= 1:
            continue
        earlier.append(row)
        near = np.linalg.norm(step[:3]) < _NEAR * ranges[owner] and np.linalg.norm(step[3:]) < 2 * _NEAR
        if near and (found.dof[row] > 0 or not found.seen[row].any()):
            odds = np.exp(-behind[row] / 2)
            covariances[owner] += np.outer(step, step) * odds / (1 + odds)
        else:
            rivals.setdefault(owner, []).append(row)
    return rivals


def _separation(found: Hypotheses, first: Array, second: Array) -> tuple[Array, Array]:
    """The (M, 6) steps from some hypotheses to others, and their squared lengths in standard deviations."""
    rotations = found.rotations[first]
    steps = np.empty((len(first), 6))
    steps[:, :3] = ((found.positions[second] - found.positions[first])[:, None] @ rotations)[:, 0]
    steps[:, 3:] = log(rotations.transpose(0, 2, 1) @ found.rotations[second])
    return steps, (steps[:, None] @ found.information[first] @ steps[..., None])[:, 0, 0]
