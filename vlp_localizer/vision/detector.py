"""Pictures in, blobs out."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.vision.chips import Words
from vlp_localizer.vision.clutter import Clutter
from vlp_localizer.vision.lamps import Lamp, LampMeter
from vlp_localizer.vision.perspective import CentreOffsets
from vlp_localizer.vision.spots import find_spots, shrink
from vlp_localizer.vision.stripes import Identity, Scheme
from vlp_localizer.vision.tones import Tones
from vlp_localizer.vision.tracks import Tracks

MAX_BLOBS = 64
_CLEARLY_BRIGHTER = 1.15  # than its reflection
_CLEARLY_LARGER = 3.0  # in area, than a reflection that is as bright


class Detector:
    """Finds and names the lamps in the pictures of one camera, whose `lens` must be known."""

    def __init__(self, site: Site, camera: Camera) -> None:
        if camera.lens is None:
            raise InputError(
                "camera not calibrated: the detector needs the size and intrinsics of its pictures"
            )
        self._shape = (camera.lens.height, camera.lens.width)
        self._turned = camera.readout.startswith("columns")
        masked = self._masked_pixels(camera)
        self._ignored = None if masked is None else shrink(masked)
        self._scheme = scheme = _scheme(site, camera)
        upright_mask = masked.T if masked is not None and self._turned else masked
        self._meter = LampMeter(scheme, upright_mask, camera.readout.endswith("reversed"))
        self._tracks = None if scheme is None else Tracks(scheme, camera.lens.fy)
        up = np.array([0.0, 0.0, 1.0]) if camera.mount is None else camera.mount.rotation[2]
        self._clutter = Clutter(camera.lens.fy)
        self._found: list[tuple[Blob, Lamp]] = []
        self._offsets = CentreOffsets(camera.lens, up)

    def detect(self, luma: Array, t: int) -> tuple[Blob, ...]:
        """The blobs of an (H, W) uint8 picture taken at `t` nanoseconds, the most lamp-like first."""
        if luma.shape != self._shape or luma.dtype != np.uint8:
            raise InputError(
                f"the picture is {luma.dtype} {luma.shape}; the camera's are uint8 {self._shape}"
            )
        upright = luma.T if self._turned else luma
        spots = find_spots(luma, self._turned, self._meter.dark_rows, self._ignored)
        lamps = self._clutter.lamps(spots, t, partial(self._meter.measure, upright))
        lamps = _distinct(sorted(lamps, key=_likeness, reverse=True)[:MAX_BLOBS])
        identities = _without_reflections(lamps, self._identify(lamps, t))
        found = [(self._blob(lamp, identity), lamp) for lamp, identity in zip(lamps, identities)]
        self._found = sorted(found, key=lambda pair: (pair[0].led is None, not pair[0].channels))
        return tuple(blob for blob, _ in self._found)

    def dismiss_all_but(self, matched: Collection[int]) -> None:
        """The last picture's other blobs are no LEDs, unless striped: the next needs them only roughly."""
        found = enumerate(self._found)
        self._clutter.dismiss(
            {lamp for n, (blob, lamp) in found if n not in matched and not (blob.striped or blob.rate_hz)}
        )

    def reset(self) -> None:
        """Forgets earlier frames."""
        self._clutter.reset()
        if self._tracks is not None:
            self._tracks.reset()

    def _masked_pixels(self, camera: Camera) -> Array | None:
        if camera.mask is None:
            return None
        if camera.mask.shape != self._shape:
            sizes = [f"{shape[1]}x{shape[0]}" for shape in (camera.mask.shape, self._shape)]
            raise InputError(f"camera.mask is {sizes[0]}, but the pictures are {sizes[1]}")
        return (camera.mask == 0).astype(np.uint8) * np.uint8(255)

    def _identify(self, lamps: list[Lamp], t: int) -> list[Identity]:
        if self._scheme is None or self._tracks is None:
            return [Identity()] * len(lamps)
        evidence = self._tracks.update(lamps, t)
        found = iter(self._scheme.identify([known for known in evidence if known is not None]))
        return [Identity() if known is None else next(found) for known in evidence]

    def _blob(self, lamp: Lamp, identity: Identity) -> Blob:
        shape = lamp.shape
        u, v = (shape.y, shape.x) if self._turned else (shape.x, shape.y)
        du, dv, error = self._offsets.at(u, v, shape.moments[::-1] if self._turned else shape.moments)
        striped = lamp.evidence is not None
        return Blob(
            u=float(u + du),
            v=float(v + dv),
            led=identity.led,
            channels=identity.channels,
            sigma=math.hypot(shape.sigma, error),
            size=float(shape.bottom - shape.top),
            striped=striped,
            saturated=lamp.saturated,
            contrast=lamp.contrast if striped else 0.0,
            rate_hz=identity.rate_hz,
        )


def _scheme(site: Site, camera: Camera) -> Scheme[Any] | None:
    if camera.row_rate_hz is None or not site.channels:
        return None
    return (Tones if site.signal.scheme == "tones" else Words)(site, camera.row_rate_hz)


def _likeness(lamp: Lamp) -> tuple[bool, float]:
    """Striped first, then bright and compact with a sharp centre."""
    shape = lamp.shape
    return lamp.evidence is not None, lamp.level * (1.0 + shape.elongation**-0.5) / (1.0 + shape.sigma)


def _distinct(lamps: list[Lamp]) -> list[Lamp]:
    """Without repeats: both sides of a lamp behind a masked pole give its centre."""
    kept: list[Lamp] = []
    for lamp in lamps:
        x, y, reach = lamp.shape.x, lamp.shape.y, 1.0 + 3.0 * min(lamp.shape.sigma, 1.0)
        if all(abs(other.shape.x - x) > reach or abs(other.shape.y - y) > reach for other in kept):
            kept.append(lamp)
    return kept


def _without_reflections(lamps: list[Lamp], identities: list[Identity]) -> list[Identity]:
    """Of the blobs that claim one LED, only one that outshines all the others keeps it."""
    result = []
    for lamp, identity in zip(lamps, identities):
        rivals = (
            other for other, its in zip(lamps, identities) if its.led == identity.led and other is not lamp
        )
        keeps = identity.led is None or all(_outshines(lamp, rival) for rival in rivals)
        result.append(identity if keeps else replace(identity, led=None))
    return result


def _outshines(lamp: Lamp, rival: Lamp) -> bool:
    if max(lamp.level, rival.level) > _CLEARLY_BRIGHTER * min(lamp.level, rival.level):
        return lamp.level > rival.level
    own, other = (
        math.sqrt(max(xx * yy - xy * xy, 0.0)) for xx, xy, yy in (lamp.shape.moments, rival.shape.moments)
    )
    return other > 0 and own > _CLEARLY_LARGER * other
