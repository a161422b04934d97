"""Pictures in, blobs out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.vision.chips import Words
from vlp_localizer.vision.fittings import measure_fittings
from vlp_localizer.vision.lamps import Lamp, LampMeter
from vlp_localizer.vision.masks import Box, crop
from vlp_localizer.vision.parts import find_parts
from vlp_localizer.vision.perspective import Ceiling
from vlp_localizer.vision.spots import Cells, Spot, find_spots, shrink, sweep
from vlp_localizer.vision.stripes import Identity, Scheme, deepest_dip
from vlp_localizer.vision.tones import Tones
from vlp_localizer.vision.tracks import Light, Tracks

MAX_BLOBS = 64
_CLEARLY_BRIGHTER = 1.15  # than its reflection
_CLEARLY_LARGER = 3.0  # in area, than a reflection that is as bright
_FLAT = 6.0  # variance along the rows over that across them, from which stripes may be tubes side by side
_LONG = 3.0  # length over width from which a striped panel shows a direction


class Detector:
    """Finds and names the lamps in the pictures of one camera, whose `lens` must be known."""

    def __init__(self, site: Site, camera: Camera) -> None:
        if camera.lens is None:
            raise InputError(
                "camera not calibrated: the detector needs the size and intrinsics of its pictures"
            )
        self._shape = (camera.lens.height, camera.lens.width)
        self._turned = camera.readout.startswith("columns")
        self._masked = masked = self._masked_pixels(camera)
        self._ignored = None if masked is None else shrink(masked)
        self._scheme = scheme = _scheme(site, camera)
        upright_mask = masked.T if masked is not None and self._turned else masked
        self._meter = LampMeter(scheme, upright_mask, camera.readout.endswith("reversed"))
        self._tracks = None if scheme is None else Tracks(scheme, camera.lens.fy)
        up = np.array([0.0, 0.0, 1.0]) if camera.mount is None else camera.mount.rotation[2]
        self._ceiling = Ceiling(camera.lens, up, int(not self._turned))

    def detect(self, luma: Array, t: int) -> tuple[Blob, ...]:
        """The blobs of an (H, W) uint8 picture taken at `t` nanoseconds, the most lamp-like first."""
        if luma.shape != self._shape or luma.dtype != np.uint8:
            raise InputError(
                f"the picture is {luma.dtype} {luma.shape}; the camera's are uint8 {self._shape}"
            )
        cells = sweep(luma, self._ignored)
        lights = [] if cells is None else self._lights(luma, cells)
        lights = _distinct(sorted(lights, key=_likeness, reverse=True)[:MAX_BLOBS])
        identities = _without_reflections(lights, self._identify(lights, t))
        blobs = [
            replace(light.blob, **vars(its)) if its.channels or its.rate_hz else light.blob
            for light, its in zip(lights, identities)
        ]
        return tuple(sorted(blobs, key=lambda blob: (blob.led is None, not blob.channels)))

    def reset(self) -> None:
        """Forgets earlier frames."""
        if self._tracks is not None:
            self._tracks.reset()

    def _masked_pixels(self, camera: Camera) -> Array | None:
        if camera.mask is None:
            return None
        if camera.mask.shape != self._shape:
            sizes = [f"{shape[1]}x{shape[0]}" for shape in (camera.mask.shape, self._shape)]
            raise InputError(f"camera.mask is {sizes[0]}, but the pictures are {sizes[1]}")
        return (camera.mask == 0).astype(np.uint8) * np.uint8(255)

    def _lights(self, luma: Array, cells: Cells) -> list[Light]:
        """Lamps that may be modulated are measured by their rows. What they leave is steady."""
        lights: list[Light] = []
        taken: list[Box] = []
        upright = luma.T if self._turned else luma
        for spot in find_spots(cells, self._turned, self._meter.dark_rows) if self._scheme else ():
            lamps = self._meter.measure(upright, spot)
            if (
                any(self._may_be_modulated(lamp, spot) for lamp in lamps)
                if lamps
                else self._is_cut(upright, spot)
            ):
                lights += map(self._light, lamps)
                x, y, w, h = spot.box
                taken.append((y, x, h, w) if self._turned else spot.box)
        parts = find_parts(luma, self._masked, cells, taken)
        fittings = measure_fittings(parts, self._ceiling) if parts else []
        return lights + [Light(blob, level, blob.length or blob.size) for blob, level in fittings]

    def _may_be_modulated(self, lamp: Lamp, spot: Spot) -> bool:
        assert self._scheme is not None
        if lamp.evidence is None:  # It may be too small to show whole stripes.
            size = max(lamp.width, lamp.shape.bottom - lamp.shape.top)
            small = spot.foreign is None and size < 3.0 * self._meter.dark_rows
            banded = 0 < lamp.shape.misfit < 0.5 and not lamp.shape.cornered
            return (small or banded) and lamp.level > spot.backdrop
        xx, _, yy = lamp.shape.moments
        return xx <= _FLAT * yy or self._scheme.is_ample(lamp.evidence)

    def _is_cut(self, upright: Array, spot: Spot) -> bool:
        """Whether a spot without an outline is what the border left of a modulated lamp."""
        rows = crop(upright, spot.box).max(1) - np.float32(spot.backdrop)
        few = np.count_nonzero(rows > rows.max() / 2) < 2.0 * self._meter.dark_rows
        return rows.max() > 2.0 * spot.backdrop and (few or deepest_dip(rows) > rows.max() / 4)

    def _identify(self, lights: list[Light], t: int) -> list[Identity]:
        if self._scheme is None or self._tracks is None:
            return [Identity()] * len(lights)
        evidence = self._tracks.update(lights, t)
        found = iter(self._scheme.identify([known for known in evidence if known is not None]))
        return [Identity() if known is None else next(found) for known in evidence]

    def _light(self, lamp: Lamp) -> Light:
        shape, striped = lamp.shape, lamp.evidence is not None
        u, v = (shape.y, shape.x) if self._turned else (shape.x, shape.y)
        uu, uv, vv = moments = shape.moments[::-1] if self._turned else shape.moments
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
        return Light(blob, lamp.level, lamp.width, lamp.evidence)


def _scheme(site: Site, camera: Camera) -> Scheme[Any] | None:
    if camera.row_rate_hz is None or not site.channels:
        return None
    return (Tones if site.signal.scheme == "tones" else Words)(site, camera.row_rate_hz)


def _likeness(light: Light) -> tuple[bool, float]:
    """Striped first, then bright and wide with a sharp centre."""
    blob = light.blob
    return blob.striped, light.level * math.sqrt(1.0 + blob.width) / math.hypot(2.0, blob.sigma)


def _distinct(lights: list[Light]) -> list[Light]:
    """Without repeats: both sides of a lamp behind a masked pole give its centre."""
    kept: list[Light] = []
    for light in lights:
        u, v, reach = light.blob.u, light.blob.v, 1.0 + 3.0 * min(light.blob.sigma, 1.0)
        if all(abs(other.blob.u - u) > reach or abs(other.blob.v - v) > reach for other in kept):
            kept.append(light)
    return kept


def _without_reflections(lights: list[Light], identities: list[Identity]) -> list[Identity]:
    """Of the blobs that claim one LED, only one that outshines all the others keeps it."""
    result = []
    for light, identity in zip(lights, identities):
        rivals = (
            other for other, its in zip(lights, identities) if its.led == identity.led and other is not light
        )
        keeps = identity.led is None or all(_outshines(light, rival) for rival in rivals)
        result.append(identity if keeps else replace(identity, led=None))
    return result


def _outshines(light: Light, rival: Light) -> bool:
    if max(light.level, rival.level) > _CLEARLY_BRIGHTER * min(light.level, rival.level):
        return light.level > rival.level
    return light.span * light.blob.size > _CLEARLY_LARGER * rival.span * rival.blob.size
