"""PnP as the paper has it: P3P on three LEDs, and the other bearings choose among its poses."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.p3p import ray_lengths
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.triangle import align, dot

NEEDED = 4


def p3p_and_fourth(problem: Problem) -> tuple[Array, Array]:
    """map_from_optical from the first three LEDs of each epoch. NaN where they allow no pose."""
    positions, bearings = problem.positions[:, :3], problem.bearings[:, :3]
    points = ray_lengths(positions, bearings)[..., None] * bearings[:, None]
    rotations, origins = align(positions.repeat(4, axis=0), points.reshape(-1, 3, 3))
    rays = unit((problem.positions.repeat(4, axis=0) - origins[:, None]) @ rotations)
    agreement = dot(rays, (problem.bearings * problem.seen[..., None]).repeat(4, axis=0)).sum(1)
    best = 4 * np.arange(len(problem)) + np.fmax(agreement, -np.inf).reshape(-1, 4).argmax(1)
    return rotations[best], origins[best]
