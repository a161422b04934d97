"""Starting positions from distance ratios alone, for the methods that do not use the angles between rays.

At a known height, |x - s_i|^2 = scale * ratio_i^2 makes x linear in the scale, and leaves a quadratic in
it. Its two roots are where the circles of Apollonius cross.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem

_TRIAL_DEPTH = 1.2
"""With no known height: how far below the lowest LED to try, in radii of the LEDs' spread."""
_IDENTITY = np.eye(2)


def ratio_starts(problem: Problem, heights: Array | None) -> tuple[Array, Array]:
    """Epochs (M,) and positions (M, 3) for a photodiode facing up, at (N,) heights if they are known."""
    heard, ceiling = problem.heard, problem.positions[..., 2]
    exponents = (problem.orders * heard).sum(1) / heard.sum(1) + problem.rig.photodiode.response_order + 2
    strongest = np.where(heard, problem.log_rss, -np.inf).max(1, keepdims=True)
    squares = np.where(heard, np.exp(2 * (strongest - problem.log_rss) / exponents[:, None]), 1.0)
    weights = (problem.rss_weights / squares) ** 2
    weights = (weights / weights.sum(1, keepdims=True))[:, None]
    centre = weights @ problem.positions[..., :2]
    spokes = problem.positions[..., :2] - centre
    weighted = weights * spokes.transpose(0, 2, 1)
    spread = weighted @ spokes
    levels = heights
    if levels is None:
        levels = np.where(heard, ceiling, np.inf).min(1) - _TRIAL_DEPTH * np.sqrt(np.trace(spread, 0, 1, 2))
    # Each LED's squared distance from below the centre, and its squared ratio, as planes over the ceiling.
    sides = np.stack([(spokes * spokes).sum(-1) + (ceiling - levels[:, None]) ** 2, squares], axis=-1)
    slopes = np.linalg.solve(spread * (1 + 1e-12 * _IDENTITY) + 1e-12 * _IDENTITY, weighted @ sides)
    means, fixed, moving = weights @ sides, slopes[..., 0] / 2, -slopes[..., 1] / 2
    a = (moving * moving).sum(1)
    b = means[:, 0, 1] - 2 * (fixed * moving).sum(1)
    c = (fixed * fixed).sum(1) + means[:, 0, 0]
    root = b + np.sqrt(np.maximum(b * b - 4 * a * c, 0.0))
    scales, z = [np.minimum(2 * c / root, root / (2 * a)), root / (2 * a)], [levels, levels]
    if heights is None:
        # What the planes leave over fixes the scale, unless the LEDs lie on a circle. The height follows.
        rest = sides - means - spokes @ slopes
        moments = (weights * rest[:, None, :, 1] @ rest)[:, 0]
        scale, top = moments[:, 0] / moments[:, 1], (weights[:, 0] * ceiling).sum(1)
        scales.append(scale)
        z.append(top - np.sqrt((top - levels) ** 2 - (a * scale - b) * scale - c))
    starts = np.empty((len(problem), len(scales), 3))
    starts[..., :2] = centre + fixed[:, None] + np.transpose(scales)[..., None] * moving[:, None]
    starts[..., 2] = np.transpose(z)
    return np.arange(len(problem)).repeat(len(scales)), starts.reshape(-1, 3)
