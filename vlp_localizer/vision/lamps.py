"""Measures the lamps of one spot: where each is, and what its stripes show."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.centroid import halo_centre
from vlp_localizer.vision.edges import Edges, Shape, find_edges
from vlp_localizer.vision.masks import kernel
from vlp_localizer.vision.outline import Outliner, is_soft
from vlp_localizer.vision.patch import Patch, cut_patch, halves, separate
from vlp_localizer.vision.spots import Spot
from vlp_localizer.vision.stripes import Scheme, level_stripes

_SHARP = 0.3  # pixels of centre error under which an outline is trusted beyond the lit rows
_ROOMY, _CLEAR = 28, 10.0  # pixels a side, and sigmas of noise, from which a patch is no speck
_EXACT = 0.15  # pixels of misfit under which an outline explains all the light
_FAINT_PART = 0.45  # of the brightest piece of a spot
_MIN_ROWS = 6  # the fewest that can show two lit stripes and two dark ones
_MIN_BROKEN_POINTS = 30  # fewer edge points fit some outline by chance
_GLOW_RATIO = 1.4  # a glow this much wider than its core is worth reading
_HALO_FLOOR = 0.01  # of the brightest row, under which a halo's rows are not read
_MAX_HALO_ELONGATION = 9.0


@dataclass(frozen=True, eq=False)
class Lamp:
    """A measured blob, in the pixels of the picture with its readout running down."""

    shape: Shape
    width: float
    """Of its widest lit row."""
    level: float
    """Grey levels over the background."""
    saturated: bool
    contrast: float = 0.0
    evidence: Any = None
    """What the scheme read from its stripes. None: it shows none."""


class LampMeter:
    def __init__(self, scheme: Scheme[Any] | None, masked: Array | None, bottom_up: bool) -> None:
        """Without a scheme, lamps show no stripes. `masked` is uint8, 255 on the pixels to ignore."""
        self._scheme, self._masked, self._bottom_up = scheme, masked, bottom_up
        self.dark_rows = 0.0 if scheme is None else scheme.dark_rows
        self._outliner = Outliner(self.dark_rows, scheme is None or scheme.periodic)

    def measure(self, picture: Array, spot: Spot) -> list[Lamp]:
        patch = cut_patch(picture, self._masked, spot)
        edges = shape = None
        if min(patch.light.shape) >= _ROOMY and patch.peak > _CLEAR * patch.noise:
            edges = find_edges(patch)
            shape = self._outliner.regular(patch, edges)
            if shape is not None and 0 < shape.misfit < _EXACT:  # The usual case: no room for a second lamp.
                return [self._only_lamp(picture, spot, patch, edges, shape, True)]
        parts = separate(patch, self.dark_rows)
        bright = [part for part in parts if part.peak > _FAINT_PART * patch.peak]
        if len(bright) > 1 and (whole := self._broken_lamp(patch)):
            return [whole]
        lamps = [lamp for part in parts if part not in bright and (lamp := self._faint_lamp(part))]
        for part in bright:
            if part is not patch or edges is None:
                edges = find_edges(part)
                shape = self._outliner.regular(part, edges)
            if shape is None and not is_soft(edges) and (pair := self._two_lamps(part)):
                lamps += pair
            elif outline := shape or self._outliner.irregular(part, edges):
                if len(bright) == 1:
                    lamps.append(self._only_lamp(picture, spot, part, edges, outline, shape is not None))
                else:
                    lamps.append(self._lamp(part, edges, outline))
        return lamps

    def _only_lamp(
        self, picture: Array, spot: Spot, patch: Patch, edges: Edges, shape: Shape, regular: bool
    ) -> Lamp:
        """The one bright lamp of a spot, which owns the glow around it."""
        lamp = self._lamp(patch, edges, shape)
        glows = spot.glow[2] > _GLOW_RATIO * spot.box[2] or (not regular and is_soft(edges))
        return (
            self._with_glow(lamp, picture, spot, glows and not edges.cut)
            if glows or patch.saturated or is_soft(edges)
            else lamp
        )

    def _faint_lamp(self, patch: Patch) -> Lamp | None:
        """Faint light beside a lamp is a scrap of its halo, unless it has a sharp outline of its own."""
        edges = find_edges(patch)
        shape = None if is_soft(edges) else self._outliner.regular(patch, edges)
        return self._lamp(patch, edges, shape) if shape is not None and shape.sigma < _SHARP else None

    def _broken_lamp(self, patch: Patch) -> Lamp | None:
        """One lamp that a bar, or the stripes across a thin tube, broke into pieces."""
        edges = find_edges(patch)
        shape = self._outliner.regular(patch, edges) if len(edges.x) >= _MIN_BROKEN_POINTS else None
        lamp = None if shape is None else self._lamp(patch, edges, shape)
        return (
            lamp if lamp is not None and (lamp.evidence is not None or lamp.shape.misfit < _EXACT) else None
        )

    def _two_lamps(self, patch: Patch) -> list[Lamp]:
        """Two lamps that touch, or that a dark stripe's width joins. Empty if the patch is not that."""
        lamps = []
        for half in halves(patch, self.dark_rows):
            edges = find_edges(half)
            if shape := self._outliner.regular(half, edges):
                lamps.append(self._lamp(half, edges, shape))
        return lamps if len(lamps) == 2 or any(lamp.shape.sigma < 2 * _SHARP for lamp in lamps) else []

    def _lamp(self, patch: Patch, edges: Edges, shape: Shape) -> Lamp:
        # Rows nearer a tip than this are dimmed by blur, and rows beyond the light may be hidden.
        inset = min(0.4 * edges.blur, 0.1 * (shape.bottom - shape.top))
        first, last = max(math.ceil(shape.top + inset), 0), math.floor(shape.bottom - inset)
        hidden = patch.hidden is not None and patch.hidden[first : last + 1].any()
        if hidden or edges.cut or shape.elongation > _MAX_HALO_ELONGATION:
            first, last = max(first, edges.first), min(last, edges.last)
        elif shape.sigma > _SHARP:
            doubt = math.ceil(6.0 * shape.sigma)  # a tip is twice as uncertain as the centre
            first, last = (
                max(first, min(first + doubt, edges.first)),
                min(last, max(last - doubt, edges.last)),
            )
        contrast, evidence = self._read(
            edges.levels[first : max(last + 1, 0)], patch.noise / 2, shape.misfit < math.inf
        )
        return Lamp(
            shape.moved(patch.left, patch.top),
            edges.width,
            edges.brightest,
            patch.saturated,
            contrast,
            evidence,
        )

    def _with_glow(self, lamp: Lamp, picture: Array, spot: Spot, has_halo: bool) -> Lamp:
        """Takes from the light around a lamp what its core left in doubt."""
        scheme, shape = self._scheme, lamp.shape
        recentre = has_halo and shape.sigma > _SHARP and shape.elongation < _MAX_HALO_ELONGATION
        reread = scheme is not None and (
            recentre or lamp.evidence is None or not scheme.is_ample(lamp.evidence)
        )
        if not recentre and not reread:
            return lamp
        glow = cut_patch(picture, self._masked, spot, glow=True)
        if recentre and (halo := halo_centre(glow, self.dark_rows, self._outliner.periodic)):
            halo = halo.moved(glow.left, glow.top)
            agrees = math.hypot(halo.x - shape.x, halo.y - shape.y) < 3.0 * shape.sigma + halo.sigma
            if agrees and halo.sigma < 3.0 * shape.sigma:
                lamp = replace(lamp, shape=replace(halo, sigma=min(halo.sigma, 1.5 * shape.sigma)))
        if scheme is not None and reread:
            contrast, evidence = self._read(*_flank_profile(glow, lamp.shape.x), outlined=False)
            if evidence is not None and (lamp.evidence is None or scheme.is_ample(evidence)):
                lamp = replace(lamp, contrast=contrast, evidence=evidence)
        return lamp

    def _read(self, profile: Array, noise: float, outlined: bool) -> tuple[float, Any]:
        """The contrast of a lamp's rows, and the scheme's evidence."""
        scheme = self._scheme
        if scheme is None or len(profile) < _MIN_ROWS:
            return 0.0, None
        stripes = level_stripes(profile[::-1] if self._bottom_up else profile, noise, scheme.cycle_rows)
        evidence = scheme.read(stripes)
        # Two or three even bands are common in shapeless clutter.
        if evidence is not None and scheme.periodic and not outlined and not scheme.is_ample(evidence):
            return 0.0, None
        return stripes.contrast, evidence


def _flank_profile(glow: Patch, middle: float) -> tuple[Array, float]:
    """The rows' brightness beside the saturated core, where stripes last longest, and its noise.

    A row counts as lit only if both flanks are: the two tips of a slanting shape are not two stripes.
    """
    tops = glow.light.max(0)
    on_left = np.arange(len(tops)) < middle - glow.left
    weights = np.array([on_left, ~on_left]) * np.where(
        tops < glow.white, np.maximum(tops, 0.0), np.float32(0.0)
    )
    weights /= np.maximum(weights.sum(1, keepdims=True), 1e-3)
    profile, noise = (weights @ glow.light.T).min(0), glow.noise * math.sqrt((weights**2).sum(1).max())
    floor = max(_HALO_FLOOR * profile.max(), 5.0 * noise, 1.0)
    rows = np.flatnonzero(profile > floor)
    crests = rows[profile[rows] > 0.5 * cv2.dilate(profile[None], kernel(1, 5))[0, rows]]
    if len(crests) < 4:
        return profile[:0], noise
    # A halo fades within a stripe or two, faster than an envelope can follow, so its bell is divided out.
    bell = np.polyfit(crests - rows.mean(), np.log(profile[crests]), 2)
    read = np.arange(rows[0], rows[-1] + 1)
    shading = np.exp(np.polyval(bell * (bell[0] < 0), read - rows.mean())) + floor
    return (profile[read] / shading).astype(np.float32), noise / float(np.median(shading))
