"""Starting positions from distance ratios alone, for the methods that do not use the angles between rays.

At a known height, |x - s_i|^2 = scale * ratio_i^2 makes x linear in the scale, and leaves a quadratic in
it. Its two roots are where the circles of Apollonius cross.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem

_TRIAL_DEPTHS = np.array([0.5, 1.2, 3.0])
"""With no known height: how far below the lowest LED to start, in radii of the LEDs' spread."""


def ratio_starts(problem: Problem, heights: Array | None) -> tuple[Array, Array]:
    """Epochs (M,) and positions (M, 3) for a photodiode facing up, at (N,) heights if they are known."""
    heard = problem.heard
    exponents = (problem.orders * heard).sum(1) / heard.sum(1) + problem.rig.photodiode.response_order + 2
    strongest = np.where(heard, problem.log_rss, -np.inf).max(1, keepdims=True)
    squares = np.where(heard, np.exp(2 * (strongest - problem.log_rss) / exponents[:, None]), 1.0)
    weights = (problem.rss_weights / squares) ** 2
    weights = (weights / weights.sum(1, keepdims=True))[:, None]
    centre = weights @ problem.positions[..., :2]
    spokes, ceiling = problem.positions[..., :2] - centre, problem.positions[..., 2]
    weighted = weights * spokes.transpose(0, 2, 1)
    spread = weighted @ spokes
    radii = np.sqrt(spread[:, :1, 0] + spread[:, 1:, 1])
    if heights is None:
        levels = np.where(heard, ceiling, np.inf).min(1, keepdims=True) - radii * _TRIAL_DEPTHS
    else:
        levels = heights[:, None]
    # (N, L, levels): each LED's squared distance from below the centre.
    known = (spokes * spokes).sum(-1, keepdims=True) + (ceiling[..., None] - levels[:, None]) ** 2
    solver = np.linalg.solve(spread * (1 + 1e-12 * np.eye(2)) + 1e-12 * np.eye(2), weighted) / 2
    fixed, moving = solver @ known, -solver @ squares[..., None]
    a = (moving * moving).sum(1)
    b = (weights @ squares[..., None])[:, 0] - 2 * (fixed * moving).sum(1)
    c = (fixed * fixed).sum(1) + (weights @ known)[:, 0]
    root = b + np.sqrt(np.maximum(b * b - 4 * a * c, 0.0))
    scales = np.stack([np.minimum(2 * c / root, root / (2 * a)), root / (2 * a)], axis=1)
    starts = np.empty(scales.shape + (3,))
    starts[..., :2] = centre[:, None] + (fixed[:, None] + scales[:, :, None] * moving[:, None]).swapaxes(2, 3)
    starts[..., 2] = levels[:, None]
    return np.arange(len(problem)).repeat(2 * levels.shape[1]), starts.reshape(-1, 3)
