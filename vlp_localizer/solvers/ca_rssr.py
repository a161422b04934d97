"""CA-RSSR: the camera gives each LED's angle of incidence, and a non-linear fit to RSS ratios the position.

It takes the photodiode to be at the camera, and needs three LEDs at a known height and five without.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import fit
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.rig import Rig
from vlp_localizer.solvers.rssr import starts
from vlp_localizer.solvers.triangle import dot

_ALIKE = 6.0
"""Positions whose costs differ by less fit the ratios alike; the angles between the rays then choose."""


def needed(problem: Problem) -> int:
    """The fewest LEDs, each both seen and heard."""
    return 5 if problem.rig.options.height is None else 3


def ca_rssr(problem: Problem, rises: Array) -> tuple[Array, Array]:
    """map_from_optical, NaN where the fit fails. The camera is `rises` (N,) above a base of known height."""
    rig, both = problem.rig, problem.seen & problem.heard
    # With the incidence divided out, what remains is a photodiode that hears equally in all directions.
    sphere = replace(rig.photodiode, offset=(0.0, 0.0, 0.0), response_order=0.0)
    ratios = replace(problem.keeping(False, both), rig=Rig(Pose(), sphere, rig.options), up=None)
    incidence = np.where(both, np.abs(dot(problem.bearings, rig.facing)), 1.0)
    ratios.log_rss[:] -= rig.photodiode.response_order * np.log(incidence)
    ratios.positions[..., 2] -= rises[:, None]
    ratios.map_sigmas[:] = 0.0
    fits = fit(ratios, *starts(ratios, np.tile(np.eye(3), (len(ratios), 1, 1))))
    rays = unit(ratios.positions[fits.epochs] - fits.positions[:, None]) * both[fits.epochs, :, None]
    turns, agreement = _wahba(rays, problem.bearings[fits.epochs])
    least = np.full(len(ratios), np.inf)
    np.minimum.at(least, fits.epochs, fits.costs)
    order = np.lexsort((-agreement, fits.costs > least[fits.epochs] + _ALIKE, fits.epochs))
    epochs, first = np.unique(fits.epochs[order], return_index=True)
    rotations, positions = np.full((len(ratios), 3, 3), np.nan), np.full((len(ratios), 3), np.nan)
    rotations[epochs], positions[epochs] = turns[order[first]], fits.positions[order[first]]
    positions[:, 2] += rises
    return rotations, positions


def _wahba(rays: Array, bearings: Array) -> tuple[Array, Array]:
    """The rotations that best take (M, L, 3) bearings to rays, and the sums of the cosines that remain."""
    moments = np.nan_to_num(rays.transpose(0, 2, 1) @ bearings)
    left, _, right = np.linalg.svd(moments)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    rotations = left @ right
    return rotations, (rotations * moments).sum((1, 2))
