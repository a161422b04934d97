"""Starting poses for epochs with bearings: every pose that a well-chosen few of them allow."""

from __future__ import annotations

from functools import partial

import numpy as np

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.alignment import align
from vlp_localizer.solvers.eca_rssr import log_distances, scaled_lengths
from vlp_localizer.solvers.formulas import Maths, Numbers, evaluate, inner, times
from vlp_localizer.solvers.p3p import ray_lengths
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.triangle import choose_triple, pick
from vlp_localizer.solvers.upright import two_point

Starts = tuple[Array, Array, Array]
"""Each start's epoch (M,), and its map_from_sensor (M, 3, 3) and (M, 3)."""
_SAME_START = 0.08
"""Relative difference of distances within which two starts lead to one pose."""


def camera_starts(problem: Problem) -> Starts:
    """eCA-RSSR's pose and the P3P poses of one triple; with a known tilt, the poses of one pair.

    An epoch with too few bearings, or with a row of them and no tilt, gets none.
    """
    corners, is_triangle = choose_triple(problem.positions, strengths(problem))
    if problem.up is not None:
        epochs = np.flatnonzero(problem.seen.sum(1) >= 2)
        return minimal_starts(problem, epochs, corners[epochs])
    epochs = is_triangle.nonzero()[0]
    return minimal_starts(problem, epochs, corners[epochs])


def minimal_starts(problem: Problem, epochs: Array, corners: Array) -> Starts:
    """The poses of (M,) epochs from their LEDs at (M, 3) indices, as `choose_triple` gives them."""
    up = None if problem.up is None else problem.up[epochs]
    three = triples(problem, corners, up)
    positions, bearings = three.positions, three.bearings
    if up is not None:
        rotations, origins = two_point(positions[:, :2], bearings[:, :2], up)
        return epochs.repeat(2), rotations.reshape(-1, 3, 3), origins.reshape(-1, 3)
    log_rss = np.where(three.heard, three.log_rss, np.nan)
    lengths = evaluate(partial(_lengths, problem.rig.photodiode), positions, bearings, log_rss, three.orders)
    rows, columns = np.isfinite(lengths[..., 0]).nonzero()
    points = lengths[rows, columns, :, None] * bearings.take(rows, 0)
    return epochs[rows], *align(positions.take(rows, 0), points)


def _lengths(diode: Photodiode, maths: Maths, corners: Numbers, rays: Numbers, *light: Numbers) -> Numbers:
    """Five times the distances to the three LEDs, or NaN: eCA-RSSR's, then P3P's."""
    a, b, c = by_rss = scaled_lengths(maths, corners, rays, log_distances(diode, maths, rays, *light))
    by_rays = ray_lengths(maths, corners, rays)
    # Where eCA-RSSR points at one of the P3P poses, that pose is the same start without the RSS's error.
    gaps = [(x / a - 1, y / b - 1, z / c - 1) for x, y, z in by_rays]
    repeats = sum(inner(gap, gap) < _SAME_START**2 for gap in gaps)
    return (times(maths.where(repeats, np.nan, 1.0), by_rss), *by_rays)


def strengths(problem: Problem) -> Array:
    """(N, L) for `choose_triple`: an LED that is seen counts, and more so the louder it is heard."""
    return np.where(problem.heard, np.exp(problem.log_rss), 1e-300) * problem.seen


def triples(problem: Problem, corners: Array, up: Array | None) -> Problem:
    """The problem of the LEDs at (M, 3) indices alone."""
    seen, heard = problem.seen.take(corners), problem.heard.take(corners)
    return Problem(problem.rig, pick(problem.table, corners), seen, heard, up)
