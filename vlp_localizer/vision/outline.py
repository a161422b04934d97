"""Chooses the outline that explains a lamp's edges, and says how far its centre can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from vlp_localizer.vision.centroid import centroid
from vlp_localizer.vision.edges import Edges, Shape
from vlp_localizer.vision.ellipse import fit_covered_ellipse, fit_ellipse
from vlp_localizer.vision.panel import fit_panel
from vlp_localizer.vision.patch import Patch

_MIN_OUTLINE = 5.0  # pixels across; a smaller lamp is a point
_SOFT_EDGE = 5.0  # pixels; an edge wider than this and than a fifth of the lamp may be a glow's
_MAX_CUT_SIGMA = 2.0  # pixels; a cut lamp known less well is dropped
_MAX_CUT_SHARE = 0.7
_MAX_OBLONG = 4.0  # ratio of variances, for an ellipse on weak evidence


@dataclass(frozen=True, eq=False)
class Outliner:
    dark_rows: float
    """The longest dark stripe; zero when lamps show none."""
    periodic: bool

    def regular(self, patch: Patch, edges: Edges) -> Shape | None:
        """The ellipse or parallelogram that the edges lie on. None if there is none."""
        if max(edges.width, edges.last - edges.first) < _MIN_OUTLINE:
            return None
        tolerance = _tolerance(patch, edges)
        best = self._ellipse(patch, edges)
        if best is None or best.misfit > tolerance / (4 if edges.cut else 2):
            unseen = edges.unseen_rows(self.dark_rows, self.periodic)
            panel = fit_panel(edges, unseen)
            # Each row of a glow is about as wide as the next, which looks like an upright panel.
            glow = panel is not None and is_soft(edges) and panel.moments[0] < _MAX_OBLONG * panel.moments[2]
            if panel is not None and not glow and (best is None or panel.misfit < 0.7 * best.misfit):
                best = panel
                if not edges.cut and not any(unseen) and edges.is_steady():
                    best = replace(centroid(patch, edges, unseen) or panel, misfit=panel.misfit)
        if best is None or best.misfit > tolerance * (0.6 if edges.cut else 1.0):
            return None
        if patch.saturated:  # then a half-lit row looks fully lit, but narrower
            best = replace(
                best, sigma=math.hypot(best.sigma, 5.0 * self.dark_rows / max(edges.width, 5.0) ** 2)
            )
        return _allow_for_cut(best, edges)

    def irregular(self, patch: Patch, edges: Edges) -> Shape | None:
        """A partly covered disc, or else the middle of the light. None if the border cuts it."""
        if edges.cut:
            return None
        covered = None if is_soft(edges) else fit_covered_ellipse(edges, _tolerance(patch, edges) / 2)
        if covered is not None and _is_round(covered):
            return replace(covered, sigma=math.hypot(3.0 * covered.sigma, 0.3))
        shape = centroid(patch, edges, edges.unseen_rows(self.dark_rows, self.periodic))
        if shape is None or edges.width < 2 * _MIN_OUTLINE:
            return shape
        return replace(shape, sigma=math.hypot(shape.sigma, 0.05 * edges.width))

    def _ellipse(self, patch: Patch, edges: Edges) -> Shape | None:
        """None if more of it is missing than a dark stripe or the border can hide."""
        shape = fit_ellipse(edges)
        if shape is None or ((edges.cut or is_soft(edges)) and not _is_round(shape)):
            return None
        missing = max(edges.first - shape.top, shape.bottom - edges.last)
        slack = self.dark_rows + 1.5 + 0.1 * (shape.bottom - shape.top)
        return shape if missing < slack or (patch.hidden is not None and _is_round(shape)) else None


def is_soft(edges: Edges) -> bool:
    return edges.blur > max(_SOFT_EDGE, edges.width / 5)


def _is_round(shape: Shape) -> bool:
    return shape.elongation < _MAX_OBLONG


def _tolerance(patch: Patch, edges: Edges) -> float:
    """The misfit in pixels that noise, pixel steps and a real lamp's rim can explain."""
    return 0.3 + 0.008 * edges.width + 1.5 * min(edges.blur, 8.0) * patch.noise / patch.peak


def _allow_for_cut(shape: Shape, edges: Edges) -> Shape | None:
    """A real lamp is not quite its ideal shape, which matters more the less of it is seen."""
    if not edges.cut:
        return shape
    box = 16.0 * math.sqrt(shape.moments[0] * shape.moments[2])
    unseen = 1.0 - edges.width * (edges.last - edges.first + 1) / max(box, 1.0)
    sigma = math.hypot(2.0 * shape.sigma, 0.5 * max(unseen, 0.2))
    return replace(shape, sigma=sigma) if sigma < _MAX_CUT_SIGMA and unseen < _MAX_CUT_SHARE else None
