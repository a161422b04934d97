"""PnP as the paper has it: P3P on three LEDs, and the other bearings choose among its poses."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.alignment import align
from vlp_localizer.solvers.formulas import evaluate
from vlp_localizer.solvers.p3p import ray_lengths
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.triangle import choose_triple, dot, pick

NEEDED = 4


def triangle_first(problem: Problem) -> tuple[Problem, Array]:
    """With a wide triangle of central LEDs in each epoch's first columns, and (N,) whether there is one."""
    corners, is_triangle = choose_triple(problem.positions, problem.seen * problem.bearings[..., 2])
    later = np.ones(problem.seen.size, bool)
    later[corners] = False
    order = np.argsort(later.reshape(problem.seen.shape), axis=1, kind="stable")
    order += np.arange(len(problem))[:, None] * problem.seen.shape[1]
    seen, heard = problem.seen.take(order), problem.heard.take(order)
    return Problem(problem.rig, pick(problem.table, order), seen, heard, problem.up), is_triangle


def p3p_and_fourth(problem: Problem) -> tuple[Array, Array]:
    """map_from_optical from the first three LEDs of each epoch. NaN where they allow no pose."""
    positions, bearings = problem.positions[:, :3], problem.bearings[:, :3]
    points = evaluate(ray_lengths, positions, bearings)[..., None] * bearings[:, None]
    rotations, origins = align(positions.repeat(4, axis=0), points.reshape(-1, 3, 3))
    rays = unit((problem.positions.repeat(4, axis=0) - origins[:, None]) @ rotations)
    agreement = dot(rays, (problem.bearings * problem.seen[..., None]).repeat(4, axis=0)).sum(1)
    best = 4 * np.arange(len(problem)) + np.fmax(agreement, -np.inf).reshape(-1, 4).argmax(1)
    return rotations[best], origins[best]
