"""Where each lit row of a lamp begins and ends. A stripe dims a whole row, so it does not move these."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.patch import Patch

_LIT = 0.4  # of the brightest row
_SMOOTHED_FROM = 24  # pixels of patch width; narrower lamps have too few pixels to average


@dataclass(frozen=True, eq=False)
class Edges:
    """Points on a lamp's outline, in the patch's pixels."""

    x: Array  # (N,)
    y: Array  # (N,)
    weights: Array  # (N,) from 0 to 1, by how well the row is lit
    levels: Array
    """(h,) brightness of every row of the patch."""
    first: int
    """The first lit row."""
    last: int
    width: float
    """Of the widest row."""
    blur: float
    """Pixels that the edge takes to rise, on the widest row."""
    cut: bool
    """The lamp reaches the border, the mask or a neighbour."""


@dataclass(frozen=True)
class Shape:
    """A lamp's outline, in the patch's pixels."""

    x: float
    y: float
    sigma: float
    """Pixels of error of the centre."""
    top: float
    bottom: float
    moments: tuple[float, float, float]
    """Variance of its area in x, covariance, variance in y."""
    misfit: float = math.inf
    """RMS pixels from the edge points to the outline. Infinite: no outline was fitted."""


def find_edges(patch: Patch) -> Edges:
    """Each edge is where the row crosses half of its level just inside, so uneven light does not move it."""
    width = patch.light.shape[1]
    light = cv2.blur(patch.light, (3, 1)) if width >= _SMOOTHED_FROM else patch.light
    levels = light.max(1)
    brightest = levels.max()
    rows = (levels >= min(_LIT * brightest, brightest)).nonzero()[0]
    lit, level = light[rows], levels[rows]
    reach = 3 + width // 16
    nearby = cv2.dilate(lit, np.ones((1, 2 * reach + 1), np.uint8))
    over = lit - 0.5 * np.maximum(nearby, 0.6 * level[:, None])
    inside = over > 0
    count = len(rows)
    index = np.arange(2 * count) % count
    inner = np.concatenate([inside.argmax(1), width - 1 - inside[:, ::-1].argmax(1)])
    outward = np.ones(2 * count, np.intp)
    outward[:count] = -1
    outer = np.minimum(np.maximum(inner + outward, 0), width - 1)
    high = over[index, inner]
    slope = np.maximum(lit[index, inner] - lit[index, outer], 1e-3)
    x = inner + outward * np.minimum(high / slope, 1.0)
    y, share = rows[index], level[index] / max(brightest, 1e-3)
    spans = x[count:] - x[:count]
    widest = int((spans * level).argmax())
    blur = 2.0 * level[widest] / (slope[widest] + slope[count + widest])
    seen = outer != inner
    cut = False
    if patch.hidden is not None:
        covered = patch.hidden[rows] > 0
        seen &= ~covered[index, inner]
        cut = bool((covered & inside).any())
    return Edges(
        x[seen], y[seen].astype(float), share[seen] ** 2, levels,
        int(rows[0]), int(rows[-1]), float(spans[widest]), float(blur), cut,
    )  # fmt: skip
