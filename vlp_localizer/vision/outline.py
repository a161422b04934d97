"""Chooses the outline that explains a lamp's edges, and says how far its centre can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from vlp_localizer.vision.centroid import centroid, steady_centroid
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
        steady = edges.is_steady(self.dark_rows)
        if steady and not edges.cut and (whole := steady_centroid(patch, edges)):
            return whole
        tolerance = _tolerance(patch, edges)
        best = self._ellipse(patch, edges)
        if steady and edges.cut and (best is None or best.misfit > tolerance):
            return None  # a window, most often, and not worth more time
        if best is None or best.misfit > tolerance / (4 if edges.cut else 2):
            panel = self._panel(patch, edges)
            if panel is not None and (best is None or panel.misfit < 0.7 * best.misfit):
                best = panel
        poor = best is not None and best.misfit > tolerance / 2 and _is_round(best)
        if poor and not (is_soft(edges) or patch.saturated):
            best = self._covered(patch, edges) or best
        if best is None or best.sigma == math.inf or best.misfit > tolerance * (0.6 if edges.cut else 1.0):
            return None
        # Saturation narrows the half-lit rows, which averages out. Any other large misfit does not.
        if patch.saturated:
            bias = 5.0 * self.dark_rows / max(edges.width, _MIN_OUTLINE) ** 2
            bias += 0.1 * edges.blur * is_soft(edges)
        else:
            bias = max(best.misfit - tolerance / 3, 0.0)
        sigma = math.hypot(best.sigma, bias)
        if sigma > _MAX_CUT_SIGMA and self._may_be_cut(patch, edges):
            return None
        return _allow_for_cut(replace(best, sigma=sigma), edges)

    def irregular(self, patch: Patch, edges: Edges) -> Shape | None:
        """The middle of the light. None if the border cuts it."""
        if self._may_be_cut(patch, edges):
            return None
        return centroid(patch, edges, edges.unseen_rows(self.dark_rows, self.periodic))

    def _panel(self, patch: Patch, edges: Edges) -> Shape | None:
        unseen = edges.unseen_rows(self.dark_rows, self.periodic)
        panel = fit_panel(edges, unseen, self._may_be_cut(patch, edges))
        # Each row of a glow is about as wide as the next, which looks like an upright panel.
        if panel is None or (is_soft(edges) and panel.moments[0] < _MAX_OBLONG * panel.moments[2]):
            return None
        return panel

    def _covered(self, patch: Patch, edges: Edges) -> Shape | None:
        shape = fit_covered_ellipse(edges, _tolerance(patch, edges) / 2)
        if shape is None or not _is_round(shape):
            return None
        return replace(shape, sigma=math.hypot(3.0 * shape.sigma, 0.3))

    def _may_be_cut(self, patch: Patch, edges: Edges) -> bool:
        """A dark stripe at the border hides whether the lamp goes on beyond it."""
        if edges.cut or patch.hidden is None or not len(edges.x):
            return edges.cut
        reach = math.ceil(self.dark_rows)
        rows = patch.hidden[max(edges.first - reach, 0) : edges.last + reach + 1]
        return bool(rows[:, math.ceil(edges.x.min()) + 1 : math.floor(edges.x.max())].any())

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
