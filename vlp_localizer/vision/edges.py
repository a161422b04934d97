"""Where each lit row of a lamp begins and ends. A stripe dims a whole row, so it does not move these."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.cores import CORE_LEVEL
from vlp_localizer.vision.masks import kernel
from vlp_localizer.vision.patch import Patch
from vlp_localizer.vision.stripes import deepest_dip

_LIT = 0.4  # of the brightest row
_STEADY = 0.25  # of the brightest row: shallower stripes do not move a centroid
_FAINTEST = 0.15  # of the brightest row, for an edge
_OUTWARD = np.array([[-1], [1]])
_SMOOTHED_FROM = 24  # pixels of patch width; narrower lamps have too few pixels to average


@dataclass(frozen=True, eq=False)
class Edges:
    """Points on a lamp's outline, in the patch's pixels."""

    x: Array  # (N,)
    y: Array  # (N,)
    weights: Array  # (N,) from 0 to 1, by how well the row is lit
    levels: Array
    """(h,) brightness of every row of the patch."""
    brightest: float
    first: int
    """The first lit row."""
    last: int
    width: float
    """Of the widest row."""
    blur: float
    """Pixels that the edge takes to rise, on the widest row."""
    cut: bool
    """The lamp reaches the border, the mask or a neighbour."""

    def is_steady(self, dark_rows: float) -> bool:
        """No stripe darkens its rows, and it is too tall to be one lit stripe."""
        if self.last - self.first < 2 * dark_rows:
            return False
        return deepest_dip(self.levels[self.first : self.last + 1]) < _STEADY * self.brightest

    def unseen_rows(self, dark_rows: float, periodic: bool) -> tuple[float, float]:
        """How many rows of the lamp a dark stripe may hide above the lit ones, and below them."""
        lit = self.levels[self.first : self.last + 1] >= _LIT * self.brightest
        runs = np.diff(np.concatenate([[-1], np.flatnonzero(lit[1:] != lit[:-1]), [len(lit) - 1]]))
        if len(runs) == 1:
            return (0.0, 0.0) if len(lit) > 2 * dark_rows else (dark_rows, dark_rows)
        if not periodic:  # most dark stripes of a word are shorter than its longest
            return 0.6 * dark_rows, 0.6 * dark_rows
        # A lit stripe shorter than the others ends where the lamp does.
        whole, dark = runs[2:-1:2].min() if len(runs) > 3 else runs[::2].max(), float(runs[1::2].max())
        return dark * bool(runs[0] > whole - 2), dark * bool(runs[-1] > whole - 2)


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
    cornered: bool = False

    def moved(self, dx: float, dy: float) -> Shape:
        top, bottom = self.top + dy, self.bottom + dy
        return Shape(
            self.x + dx, self.y + dy, self.sigma, top, bottom, self.moments, self.misfit, self.cornered
        )

    @property
    def elongation(self) -> float:
        """Variance along its long axis over that along its short one."""
        xx, xy, yy = self.moments
        mean, difference = (xx + yy) / 2 + 0.05, math.hypot((xx - yy) / 2, xy)
        return (mean + difference) / max(mean - difference, 0.05)


def find_edges(patch: Patch) -> Edges:
    """Each edge is where the row crosses half of its level just inside, so uneven light does not move it."""
    width = patch.light.shape[1]
    light = cv2.blur(patch.light, (3, 1)) if width >= _SMOOTHED_FROM else patch.light
    levels = cv2.reduce(light, 1, cv2.REDUCE_MAX)[:, 0]
    brightest = levels.item(levels.argmax())
    rows = (levels >= min(_LIT * brightest, brightest)).nonzero()[0]
    lit, level = light.take(rows, 0), levels.take(rows)
    over = lit - _thresholds(lit, level, _FAINTEST * brightest + 8.0 * patch.noise)
    inside = over > 0
    count = len(rows)
    inner = np.empty((2, count), np.intp)
    inner[0], inner[1] = inside.argmax(1), width - 1 - cv2.flip(inside.view(np.uint8), 1).view(bool).argmax(1)
    flat = inner + np.arange(0, count * width, width)
    slope = np.maximum(lit.take(flat) - lit.take(flat + _OUTWARD, mode="clip"), 1e-3)
    x = inner + _OUTWARD * np.minimum(over.take(flat) / slope, 1.0)
    spans = x[1] - x[0]
    widest = int((spans * level).argmax())
    blur = 2.0 * level.item(widest) / (slope.item(0, widest) + slope.item(1, widest))
    share = np.square(level / max(brightest, 1e-3))
    points = np.empty((3, 2, count))
    points[0], points[1], points[2] = x, rows, share * share
    seen, cut = points.reshape(3, -1), False
    if patch.hidden is not None:
        covered = patch.hidden[rows] > 0
        seen, cut = points[:, ~covered.take(flat)], bool((covered & inside).any())
    first, last = rows.item(0), rows.item(-1)
    return Edges(seen[0], seen[1], seen[2], levels, brightest, first, last, spans.item(widest), blur, cut)


def _thresholds(lit: Array, level: Array, floor: float) -> Array:
    """Half of the light nearby, but over the floor and over a halo, whose light has no dark beside it."""
    nearby = kernel(1, 7 + 2 * (lit.shape[1] // 16))
    halo = cv2.erode(lit, nearby)
    halo *= 3.0
    halo += floor
    np.minimum(halo, CORE_LEVEL * level[:, None], out=halo)
    return np.maximum(0.5 * cv2.dilate(lit, nearby), halo, out=halo)
