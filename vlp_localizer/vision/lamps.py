"""Measures the lamps of one spot: chooses the outline that fits, and where to read the stripes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.centroid import centroid, halo_centre
from vlp_localizer.vision.edges import Edges, Shape, find_edges
from vlp_localizer.vision.ellipse import fit_covered_ellipse, fit_ellipse
from vlp_localizer.vision.panel import fit_panel
from vlp_localizer.vision.patch import Patch, cut_patch, halves, separate
from vlp_localizer.vision.spots import Spot
from vlp_localizer.vision.stripes import Scheme, level_stripes

_MIN_OUTLINE = 5.0  # pixels across; a smaller lamp is a point
_CLEAN_FIT = 0.12  # pixels of misfit under which an ellipse has no rival
_SOFT_EDGE = 5.0  # pixels; an edge wider than this and than a fifth of the lamp belongs to a glow
_MAX_CUT_SIGMA = 2.0  # pixels; a cut lamp known less well is dropped
_MIN_ROWS = 5  # the fewest that can show two lit stripes and two dark ones
_GLOW_RATIO = 1.5  # a glow this much taller than its core is worth reading
_HALO_FLOOR = 0.04  # of the brightest row, under which a halo's rows are not read


@dataclass(frozen=True, eq=False)
class Lamp:
    """A measured blob, in the pixels of the picture with its readout running down."""

    shape: Shape
    level: float
    """Grey levels over the background."""
    saturated: bool
    contrast: float = 0.0
    evidence: Any = None
    """What the scheme read from its stripes. None: it shows none."""


@dataclass(frozen=True, eq=False)
class LampMeter:
    scheme: Scheme[Any] | None
    """None: lamps show no stripes."""
    masked: Array | None
    bottom_up: bool

    @property
    def dark_rows(self) -> float:
        return 0.0 if self.scheme is None else self.scheme.dark_rows

    def measure(self, picture: Array, spot: Spot) -> list[Lamp]:
        patch = cut_patch(picture, self.masked, spot)
        parts = separate(patch, self.dark_rows)
        if len(parts) > 1 and self._is_one_broken_disc(patch):
            parts = [patch]
        lamps: list[Lamp | None] = []
        for part in parts:
            edges = find_edges(part)
            soft = edges.blur > max(_SOFT_EDGE, edges.width / 5)
            shape = None if soft else self._outline(part, edges)
            if shape is None and (pair := self._two_lamps(part)):
                lamps += pair
                continue
            lamp = self._lamp(part, edges, shape or self._irregular(part, edges))
            wide_glow = spot.glow[3] > _GLOW_RATIO * spot.box[3]
            doubtful = lamp is not None and (lamp.evidence is None or shape is None)
            if (
                lamp is not None
                and len(parts) == 1
                and (soft or (doubtful and (wide_glow or part.saturated)))
            ):
                glow = cut_patch(picture, self.masked, spot, glow=True)
                lamp = self._with_halo(lamp, glow, recentre=soft or (wide_glow and lamp.shape.sigma > 0.3))
            lamps.append(lamp)
        return [lamp for lamp in lamps if lamp is not None]

    def _outline(self, patch: Patch, edges: Edges) -> Shape | None:
        """The ellipse or parallelogram that the edges lie on. None if there is none."""
        if max(edges.width, edges.last - edges.first) < _MIN_OUTLINE:
            return None
        tolerance = _tolerance(patch, edges)
        best = fit_ellipse(edges)
        if best is not None and not self._ends_agree(best, edges, patch):
            best = None
        if best is None or best.misfit > _CLEAN_FIT + tolerance / 4:
            panel = fit_panel(edges, self.dark_rows)
            if panel is not None and (best is None or panel.misfit < 0.7 * best.misfit):
                best = panel
        return best if best is not None and best.misfit < tolerance else None

    def _ends_agree(self, shape: Shape, edges: Edges, patch: Patch) -> bool:
        """Whether dark stripes or the border can hide as much of the ellipse as is missing."""
        slack = self.dark_rows + 1.5 + 0.1 * (shape.bottom - shape.top)
        missing = (edges.first - shape.top, shape.bottom - edges.last)
        if edges.cut or patch.hidden is not None:
            xx, _, yy = shape.moments
            return max(missing) < slack or 1 / 4 < yy / xx < 4
        return max(missing) < slack

    def _is_one_broken_disc(self, patch: Patch) -> bool:
        edges = find_edges(patch)
        shape = fit_ellipse(edges) if len(edges.x) > 30 else None
        return shape is not None and shape.misfit < _tolerance(patch, edges) / 2

    def _two_lamps(self, patch: Patch) -> list[Lamp | None]:
        """Two discs that touch, or that a dark stripe's width joins. Empty if the patch is not that."""
        lamps = []
        for half in halves(patch, self.dark_rows):
            edges = find_edges(half)
            shape = fit_ellipse(edges)
            fits = shape is not None and shape.misfit < _tolerance(half, edges)
            lamps.append((half, edges, shape if fits else None))
        if not any(shape is not None and shape.sigma < 0.5 for _, _, shape in lamps):
            return []
        return [self._lamp(half, edges, shape) for half, edges, shape in lamps]

    def _irregular(self, patch: Patch, edges: Edges) -> Shape | None:
        covered = fit_covered_ellipse(edges, _tolerance(patch, edges))
        if covered is not None:
            return replace(covered, sigma=math.hypot(3.0 * covered.sigma, 0.3))
        shape = None if edges.cut else centroid(patch, edges, self.dark_rows)
        if shape is None or edges.width < 2 * _MIN_OUTLINE:
            return shape
        return replace(shape, sigma=math.hypot(shape.sigma, 0.05 * edges.width))

    def _lamp(self, patch: Patch, edges: Edges, shape: Shape | None) -> Lamp | None:
        if shape is None:
            return None
        if edges.cut:
            unseen = 1.0 - edges.width * (edges.last - edges.first + 1) / max(_extent(shape), 1.0)
            shape = replace(shape, sigma=math.hypot(2.0 * shape.sigma, 0.5 * max(unseen, 0.2)))
            if shape.sigma > _MAX_CUT_SIGMA or unseen > 0.7:
                return None
        # Rows nearer a tip than this are dimmed by blur, and rows beyond the light may be hidden.
        inset = min(0.4 * edges.blur, 0.1 * (shape.bottom - shape.top))
        first, last = max(math.ceil(shape.top + inset), 0), math.floor(shape.bottom - inset)
        if patch.hidden is not None or shape.sigma > 0.3:
            first, last = max(first, edges.first), min(last, edges.last)
        placed = _moved(shape, patch)
        lamp = Lamp(placed, float(edges.levels.max()), patch.saturated)
        return self._read(lamp, edges.levels[first : max(last + 1, 0)], patch.noise / 2)

    def _with_halo(self, lamp: Lamp, glow: Patch, recentre: bool) -> Lamp:
        """Reads the stripes beside the saturated core, where they last longest."""
        if recentre and (shape := halo_centre(glow, self.dark_rows, not self.scheme or self.scheme.periodic)):
            lamp = replace(lamp, shape=_moved(shape, glow))
        if self.scheme is None:
            return lamp
        tops = glow.light.max(0)
        weights = np.where(tops < glow.white, np.maximum(tops, 0.0), np.float32(0.0))
        if not weights.any():
            return lamp
        weights /= weights.sum()
        profile, noise = glow.light @ weights, glow.noise * math.sqrt(weights @ weights)
        rows = np.flatnonzero(profile > max(_HALO_FLOOR * profile.max(), 6.0 * noise, 3.0))
        halo = self._read(lamp, profile[rows[0] : rows[-1] + 1], noise) if len(rows) else lamp
        return lamp if halo.evidence is None else halo

    def _read(self, lamp: Lamp, profile: Array, noise: float) -> Lamp:
        if self.scheme is None or len(profile) < _MIN_ROWS:
            return lamp
        stripes = level_stripes(profile[::-1] if self.bottom_up else profile, noise, self.scheme.cycle_rows)
        return Lamp(lamp.shape, lamp.level, lamp.saturated, stripes.contrast, self.scheme.read(stripes))


def _tolerance(patch: Patch, edges: Edges) -> float:
    """The misfit in pixels that noise, pixel steps and a real lamp's rim can explain."""
    return 0.3 + 0.008 * edges.width + 1.5 * edges.blur * patch.noise / patch.peak


def _extent(shape: Shape) -> float:
    """Area of the box around an ellipse."""
    return 16.0 * math.sqrt(shape.moments[0] * shape.moments[2])


def _moved(shape: Shape, patch: Patch) -> Shape:
    x, y = patch.left, patch.top
    return Shape(
        shape.x + x, shape.y + y, shape.sigma, shape.top + y, shape.bottom + y, shape.moments, shape.misfit
    )
