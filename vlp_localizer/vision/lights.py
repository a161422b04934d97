"""Measures the lights of a picture: modulated ones by their rows, and steady ones by their outlines."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.vision.fittings import measure_fittings
from vlp_localizer.vision.lamps import Lamp, LampMeter
from vlp_localizer.vision.masks import Box, crop
from vlp_localizer.vision.parts import find_parts
from vlp_localizer.vision.perspective import Ceiling
from vlp_localizer.vision.spots import Cells, Spot, find_spots, shrink, sweep
from vlp_localizer.vision.stripes import Scheme, deepest_dip

_DARK = 30.0  # grey levels of a ceiling at an exposure short enough to show stripes
_OBLONG = 5.0  # ratio of variances from which a lamp is a tube, and long enough to show ample stripes
_LONG = 3.0  # length over width from which a striped panel shows a direction


class Light(NamedTuple):
    """A blob before it is named."""

    blob: Blob
    level: float
    """Grey levels over the background."""
    span: float
    """Pixels across the readout, which stripes do not change."""
    lamp: Lamp | None = None
    """If its rows were measured and read."""
    spot: Spot | None = None


class LightMeter:
    """An *upright* picture or box has its readout running down."""

    def __init__(self, camera: Camera, scheme: Scheme[Any] | None) -> None:
        lens, mask = camera.lens, camera.mask
        assert lens is not None
        if mask is not None and mask.shape != (lens.height, lens.width):
            size = f"{mask.shape[1]}x{mask.shape[0]}"
            raise InputError(f"camera.mask is {size}, but the pictures are {lens.width}x{lens.height}")
        self.scheme, self.focal_length, self.turned = scheme, lens.fy, camera.readout.startswith("columns")
        self.masked = None if mask is None else (mask == 0).astype(np.uint8) * np.uint8(255)
        self._ignored = None if self.masked is None else shrink(self.masked)
        upright_mask = None if self.masked is None else self.upright(self.masked)
        self._lamps = LampMeter(scheme, upright_mask, camera.readout.endswith("reversed"))
        self.dark_rows = self._lamps.dark_rows
        up = np.array([0.0, 0.0, 1.0]) if camera.mount is None else camera.mount.rotation[2]
        self._ceiling = Ceiling(lens, up, int(not self.turned))

    def upright(self, picture: Array) -> Array:
        return picture.T if self.turned else picture

    def sweep(self, luma: Array) -> Cells | None:
        return sweep(luma, self._ignored)

    def everything(self, luma: Array, cells: Cells, enough: float = math.inf) -> list[Light]:
        """Light that does not look striped is left out if the rest holds `enough` striped lamps."""
        lights: list[Light] = []
        taken = []
        spots = find_spots(cells, self.turned, self.dark_rows) if self.scheme else []
        plain = {spot for spot in spots if enough < len(spots) and not self._is_banded(luma, spot)}
        for spot in sorted(spots, key=plain.__contains__):
            if spot in plain and _count_striped(lights) >= enough:
                break
            if (found := self.striped(luma, spot)) is not None:
                lights += found
                taken.append(spot.box)
        if 0 < len(taken) == len(spots) or _count_striped(lights) >= enough:
            return lights
        return lights + self.steady(luma, cells, taken)

    def striped(self, luma: Array, spot: Spot) -> list[Light] | None:
        """None if the spot's light is steady."""
        lamps = self._lamps.measure(self.upright(luma), spot)
        if any(self._may_be_modulated(lamp, spot) for lamp in lamps):
            return [self._light(lamp, spot) for lamp in lamps]
        return [] if not lamps and self._is_cut(luma, spot) else None

    def steady(self, luma: Array, cells: Cells, taken: list[Box], near: Array | None = None) -> list[Light]:
        """Outside the upright boxes that are `taken`, and only `near` these (N, 3) u, v and radii."""

        def wanted(middles: Array, halves: Array) -> Array:
            overhead = np.isfinite(self._ceiling.places(middles)[:, 0])
            if near is None:
                return overhead
            outside = np.abs(middles[:, None] - near[:, :2]) - halves[:, None]
            return overhead & (outside.max(2) < near[:, 2]).any(1)

        boxes = [(y, x, h, w) for x, y, w, h in taken] if self.turned else taken
        parts = find_parts(luma, self.masked, cells, boxes, wanted)
        fittings = measure_fittings(parts, self._ceiling) if parts else []
        return [Light(blob, level, blob.length or blob.size) for blob, level in fittings]

    def _may_be_modulated(self, lamp: Lamp, spot: Spot) -> bool:
        """Joints, louvres and housings make dark bands too, so a few are not enough."""
        scheme, shape = self.scheme, lamp.shape
        assert scheme is not None
        dark = spot.backdrop < max(_DARK, lamp.level / 3)
        if lamp.evidence is not None and scheme.is_ample(lamp.evidence):
            return dark or bool(scheme.identify([lamp.evidence])[0].channels)
        rows = shape.bottom - shape.top
        if lamp.evidence is not None and not dark:
            return shape.misfit < 0.5 and bool(scheme.identify([lamp.evidence])[0].channels)
        if not dark or (shape.elongation > _OBLONG and max(rows, lamp.width / 3) > self.dark_rows + 2):
            return False
        if lamp.evidence is not None:
            return shape.misfit < math.inf or max(lamp.width, rows) < 2.0 * scheme.cycle_rows + 8
        # It may be too small to show whole stripes, or hold the start of a slot.
        small = spot.foreign is None and max(lamp.width, rows) < 3.0 * self.dark_rows
        return small or (0 < shape.misfit < 0.5 and not shape.cornered)

    def _rows(self, luma: Array, spot: Spot) -> Array:
        return crop(self.upright(luma), spot.box).max(1) - np.float32(spot.backdrop)

    def _is_banded(self, luma: Array, spot: Spot) -> bool:
        rows = self._rows(luma, spot)
        return deepest_dip(rows) > rows.max() / 4

    def _is_cut(self, luma: Array, spot: Spot) -> bool:
        """Whether a spot without an outline is what the border left of a modulated lamp."""
        rows = self._rows(luma, spot)
        few = np.count_nonzero(rows > rows.max() / 2) < 2.0 * self.dark_rows
        return rows.max() > 2.0 * spot.backdrop and (few or self._is_banded(luma, spot))

    def _light(self, lamp: Lamp, spot: Spot) -> Light:
        shape, striped = lamp.shape, lamp.evidence is not None
        u, v = (shape.y, shape.x) if self.turned else (shape.x, shape.y)
        uu, uv, vv = moments = shape.moments[::-1] if self.turned else shape.moments
        du, dv, error = self._ceiling.offset(u, v, moments)
        mean, difference = (uu + vv) / 2, math.hypot((uu - vv) / 2, uv)
        scale = 0.0 if shape.misfit == math.inf else 12.0 if shape.cornered else 16.0
        length, width = math.sqrt(scale * (mean + difference)), math.sqrt(scale * max(mean - difference, 0.0))
        long = shape.cornered and length > _LONG * width
        blob = Blob(
            u=float(u + du),
            v=float(v + dv),
            sigma=math.hypot(shape.sigma, error),
            size=float(shape.bottom - shape.top),
            striped=striped,
            saturated=lamp.saturated,
            contrast=lamp.contrast if striped else 0.0,
            direction=math.atan2(2.0 * uv, uu - vv) / 2 % math.pi if long else None,
            direction_sigma=Blob.direction_sigma + (2.0 * shape.sigma / length if long else 0.0),
            length=length,
            width=width,
        )
        return Light(blob, lamp.level, lamp.width, lamp, spot)


def _count_striped(lights: list[Light]) -> int:
    return sum(light.blob.striped for light in lights)
