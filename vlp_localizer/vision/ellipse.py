"""The centre of a round lamp: x² + Bxy + Cy² + Dx + Ey + F = 0, fitted to the ends of its lit rows."""

from __future__ import annotations

import math

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.edges import Edges, Shape

_MIN_POINTS = 6
_EDGE_SIGMA = 0.08  # pixels; no edge point is better than this
_ROUNDNESS_SIGMA = 0.3  # of B and C about a circle's, which decides when few rows are lit
_SECTORS = 8
_MIN_SEEN = 0.5  # share of the edge points that must lie on the outline of a partly covered lamp


def fit_ellipse(edges: Edges) -> Shape | None:
    """None if the points do not curve like an ellipse."""
    if len(edges.x) < _MIN_POINTS:
        return None
    conic = _Conic(edges)
    rough = conic.fit(edges.weights)
    if rough is None:
        return None
    shape, distances = rough
    if shape.misfit < _EDGE_SIGMA:
        return shape
    # Blur keeps a row near a tip from reaching its full level, so it is measured too wide.
    depth = np.minimum(edges.y - shape.top, shape.bottom - edges.y)
    clear = np.minimum(np.maximum(depth / min(0.7 * edges.blur, 0.3 * (shape.bottom - shape.top)), 0.1), 1.0)
    weights = edges.weights * clear**3
    outlier = 3.0 * max(shape.misfit, _EDGE_SIGMA)
    final = conic.fit(weights / (1.0 + (distances / outlier) ** 2))
    return None if final is None else final[0]


def fit_covered_ellipse(edges: Edges, tolerance: float) -> Shape | None:
    """For a lamp partly behind something, which moves the edges of one sector inward and no others."""
    if len(edges.x) < 3 * _MIN_POINTS:
        return None
    conic = _Conic(edges)
    directions = np.arctan2(conic.terms[3], conic.terms[2])
    fits = (
        conic.fit(edges.weights * (np.cos(directions - 2 * np.pi * sector / _SECTORS) < 0.3))
        for sector in range(_SECTORS)
    )
    rough = min((fit for fit in fits if fit is not None), key=lambda fit: fit[0].misfit, default=None)
    final = None if rough is None else conic.fit(edges.weights * (rough[1] > -tolerance))
    if final is None:
        return None
    shape, distances = final
    seen, outside = (
        edges.weights @ on / edges.weights.sum() for on in (distances > -tolerance, distances > tolerance)
    )
    return shape if seen > _MIN_SEEN and outside < 0.08 and distances.min() < -3 * tolerance else None


class _Conic:
    """The linear system, in coordinates that put the points near the unit circle."""

    def __init__(self, edges: Edges) -> None:
        self.x0, self.y0 = float(edges.x.sum()) / len(edges.x), (edges.first + edges.last) / 2
        self.scale = max(edges.width, edges.last - edges.first, 2.0) / 2
        x, y = (edges.x - self.x0) / self.scale, (edges.y - self.y0) / self.scale
        self.terms = np.array([x * y, y * y, x, y, np.ones(len(x)), x * x])

    def fit(self, weights: Array) -> tuple[Shape, Array] | None:
        """The ellipse, and each point's distance from it in pixels, positive outside."""
        terms, scale = self.terms, self.scale
        sums = (terms * weights).dot(terms.T)
        prior = (2.0 * _EDGE_SIGMA / scale / _ROUNDNESS_SIGMA) ** 2
        sums[0, 0] += prior
        sums[1, 1] += prior
        sums[1, 5] -= prior
        solvable, inverse = cv2.invert(sums[:5, :5], flags=cv2.DECOMP_CHOLESKY)
        b, c, d, e, f = (-inverse.dot(sums[:5, 5])).tolist()
        total, det = sums.item(4, 4), 4.0 * c - b * b
        if not solvable or det < 1e-3 or total < 1e-3:
            return None
        x, y = (b * e - 2.0 * c * d) / det, (b * d - 2.0 * e) / det
        size = -(f + (d * x + e * y) / 2)
        if size <= 0:
            return None
        # The conic's value, and its squared gradient, are both sums of the same six terms.
        gradient = (
            4 * b * (1 + c),
            b * b + 4 * c * c,
            4 * d + 2 * b * e,
            2 * b * d + 4 * c * e,
            d * d + e * e,
            4 + b * b,
        )
        fitted = np.array(((b, c, d, e, f, 1.0), gradient)).dot(terms)
        distances = fitted[0] * scale / np.sqrt(np.maximum(fitted[1], 0.04 * size))
        misfit = math.sqrt(weights.dot(distances * distances) / total)
        # How x and y of the centre move with (B, C, D, E, F), times det.
        slopes = np.array(
            ((2 * c * y - b * x, -2 * b * y, 2 * c, -b, 0.0), (2 * x - b * y, 4 * y, -b, 2.0, 0.0))
        )
        moved = slopes.dot(inverse).dot(slopes.T)
        spread = (moved.item(0) + moved.item(3)) / det**2
        error = max(misfit * math.sqrt(total / max(total - 4.0, 1.0)), _EDGE_SIGMA)
        sigma = 2.0 * math.sqrt(size * max(spread, 0.0)) * error
        unit = size * scale * scale / det
        row, half = self.y0 + scale * y, 2.0 * math.sqrt(unit)
        moments = (c * unit, -b * unit / 2, unit)
        return Shape(self.x0 + scale * x, row, sigma, row - half, row + half, moments, misfit), distances
