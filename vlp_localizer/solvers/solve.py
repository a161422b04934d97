"""One signature for every method: sends each epoch to the solver that its measurements allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.model.fix import Status
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array
from vlp_localizer.solvers import ca_rssr, reasons, rssr
from vlp_localizer.solvers.outliers import search
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solutions import Solutions
from vlp_localizer.solvers.triangle import COLLINEAR, choose_triple
from vlp_localizer.solvers.unrefined import replace_with_estimates
from vlp_localizer.solvers.verdict import decide

_CHUNK = 5000
"""Epochs times LEDs solved at once: enough to hide NumPy's call cost, few enough to stay in the cache."""
_FLAT = (COLLINEAR, 4 * COLLINEAR)
"""A row, and LEDs so nearly in one that it is the reason when they are ambiguous."""


def solve(
    observation: Observation, receiver: Receiver, options: Options, up: Array | None = None
) -> Solutions:
    """The base's pose for each epoch, independently of the others.

    `up` (N, 3) is the map's z axis in the base frame, NaN for epochs at which it is not known.
    """

    def explain(solutions: Solutions, index: int) -> str:
        with np.errstate(all="ignore"):
            one = slice(index, index + 1 or None)
            own_up = up[one] if up is not None and _has_up(up[one])[0] else None
            return reasons.explain(Problem.of(observation[one], receiver, options, own_up), solutions, index)

    out = Solutions.unsolved(observation.ids, explain)
    count, width = observation.ids.shape
    step = max(1, _CHUNK // max(width, 1))
    with np.errstate(all="ignore"):
        for start in range(0, count, step):
            for slots, own_up in _by_tilt(np.arange(start, min(start + step, count)), up):
                part = observation if len(slots) == count else observation[slots]
                _route(Problem.of(part, receiver, options, own_up), out, slots)
    return out


def _by_tilt(epochs: Array, up: Array | None) -> list[tuple[Array, Array | None]]:
    """The epochs that have an `up`, with it, and the others."""
    if up is None:
        return [(epochs, None)]
    known = _has_up(up[epochs])
    groups = [(epochs[known], up[epochs[known]]), (epochs[~known], None)]
    return [group for group in groups if len(group[0])]


def _has_up(up: Array) -> Array:
    return np.abs(up).sum(-1) > 0


def _route(problem: Problem, out: Solutions, slots: Array) -> None:
    method, seen = problem.rig.options.method, problem.seen.sum(1)
    both = (problem.seen & problem.heard).sum(1)
    if method == "ca-rssr":
        out.method[slots] = method
        by_camera = both >= ca_rssr.needed(problem)
    else:
        out.method[slots] = problem.rig.variant
        out.method[slots[(both < 3) & ((both < seen) | (seen < 2))]] = "pnp"
        by_camera = seen >= (3 if problem.up is None else 2)
    rows = by_camera.nonzero()[0]
    if len(rows) == len(slots):
        _solve_with_bearings(problem, out, slots)
        return
    if len(rows):
        _solve_with_bearings(problem[rows], out, slots[rows])
    if method in ("eca-rssr", "rssr"):
        # A camera that sees a lamp or two may be held at any angle: level is assumed only when it sees none.
        by_rss = seen <= (problem.up is not None)
        heard = problem.heard.sum(1)
        out.method[slots[by_rss & ((heard > seen) | (method == "rssr"))]] = "rssr"
        rows = np.flatnonzero(by_rss & (heard >= rssr.needed(problem)))
        if len(rows):
            _solve_with_rss(problem[rows], out, slots[rows])


def _solve_with_bearings(problem: Problem, out: Solutions, slots: Array) -> None:
    options = problem.rig.options
    decide(problem, search(problem), out, slots)
    if problem.up is not None:
        # A row of LEDs looks the same in a mirror, so it survives as the inliers of a mirrored map.
        rows = (problem.seen & ~out.used[slots]).any(1).nonzero()[0]
        if len(rows):
            out.refuse(slots[rows[reasons.fits_mirrored(problem[rows])]], Status.BAD_FIT)
    _name_unfitted(problem, problem.seen, out, slots, problem.up is None)
    if options.method == "ca-rssr":
        in_row = ~choose_triple(problem.positions, 1.0 * (problem.seen & problem.heard))[1]
        out.refuse(slots[in_row], Status.COLLINEAR)
    if options.method == "ca-rssr" or not options.refine:
        replace_with_estimates(problem, out, slots)


def _solve_with_rss(problem: Problem, out: Solutions, slots: Array) -> None:
    if problem.up is None:
        problem = replace(problem, up=np.tile(problem.rig.base_from_sensor.rotation[2], (len(problem), 1)))
    rssr.solve_rssr(problem, out, slots)
    _name_unfitted(problem, problem.heard, out, slots, True)


def _name_unfitted(problem: Problem, leds: Array, out: Solutions, slots: Array, needs_triangle: bool) -> None:
    """Names the status of epochs with no possible pose, and of those whose (N, L) LEDs are a row."""
    rows = (~out.ok[slots]).nonzero()[0]
    if not len(rows):
        return
    unfitted = np.isinf(out.chi2[slots[rows]])
    out.refuse(slots[rows[unfitted]], Status.BAD_FIT)
    if needs_triangle:
        in_row, nearly = (
            ~choose_triple(problem.positions[rows], 1.0 * leds[rows], flat)[1] for flat in _FLAT
        )
        ambiguous = np.array([status is Status.AMBIGUOUS for status in out.status[slots[rows]]])
        out.refuse(slots[rows[(unfitted & in_row) | (ambiguous & nearly)]], Status.COLLINEAR)
