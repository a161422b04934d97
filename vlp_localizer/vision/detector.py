"""Pictures in, blobs out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vlp_localizer.model.measurements import Blob, Expected
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.vision.chips import Words
from vlp_localizer.vision.lights import Light, LightMeter
from vlp_localizer.vision.stripes import Identity, Scheme
from vlp_localizer.vision.tones import Tones
from vlp_localizer.vision.tracks import Tracks
from vlp_localizer.vision.windows import AMPLE, Windows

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
        self._scheme = scheme = _scheme(site, camera)
        self._meter = LightMeter(camera, scheme)
        self._windows = Windows(site, self._meter)
        self._tracks = None if scheme is None else Tracks(scheme, camera.lens.fy)
        self._all_send = sum(map(len, site.channels.values())) == len(site.leds)
        self._known: tuple[list[Any], list[Identity]] = [], []

    def detect(self, luma: Array, t: int, expected: Sequence[Expected] | None = None) -> tuple[Blob, ...]:
        """The blobs of an (H, W) uint8 picture taken at `t` nanoseconds, the most lamp-like first.

        With `expected` lamps, most pictures give only the blobs at those places. Names never come from it.
        """
        if luma.shape != self._shape or luma.dtype != np.uint8:
            raise InputError(
                f"the picture is {luma.dtype} {luma.shape}; the camera's are uint8 {self._shape}"
            )
        found, cells = self._windows.measure(luma, t, expected or ()), None
        if found is None and (cells := self._meter.sweep(luma)):
            enough = max(len(expected), AMPLE) if expected and self._all_send else math.inf
            found = self._meter.everything(luma, cells, enough)
        lights = _distinct(sorted(found or (), key=_likeness, reverse=True)[:MAX_BLOBS])
        lights = list(map(_named, lights, _without_reflections(lights, self._identify(lights, t))))
        if cells:
            self._windows.hold(luma, t, cells, lights, expected or ())
        blobs = (light.blob for light in lights)
        return tuple(sorted(blobs, key=lambda blob: (blob.led is None, not blob.channels)))

    def foreseen(self, t: int) -> list[Expected] | None:
        """What to expect at `t`, if the last pictures tell that by themselves."""
        return self._windows.foreseen(t)

    def reset(self) -> None:
        """Forgets earlier frames."""
        self._windows.reset()
        if self._tracks is not None:
            self._tracks.reset()

    def _identify(self, lights: list[Light], t: int) -> list[Identity]:
        if self._scheme is None or self._tracks is None:
            return [Identity()] * len(lights)
        evidence = self._tracks.update(lights, t)
        if evidence != self._known[0]:  # Between sweeps it seldom changes.
            found = iter(self._scheme.identify([known for known in evidence if known is not None]))
            self._known = evidence, [Identity() if known is None else next(found) for known in evidence]
        return self._known[1]


def _scheme(site: Site, camera: Camera) -> Scheme[Any] | None:
    if camera.row_rate_hz is None or not site.channels:
        return None
    return (Tones if site.signal.scheme == "tones" else Words)(site, camera.row_rate_hz)


def _named(light: Light, identity: Identity) -> Light:
    blob = light.blob
    if (blob.led, blob.channels, blob.rate_hz) == (identity.led, identity.channels, identity.rate_hz):
        return light
    return Light(replace(blob, **vars(identity)), *light[1:])


def _likeness(light: Light) -> tuple[bool, float]:
    """Striped first, then bright and wide with a sharp centre."""
    blob = light.blob
    return blob.striped, light.level * math.sqrt(1.0 + blob.width) / math.hypot(2.0, blob.sigma)


def _distinct(lights: list[Light]) -> list[Light]:
    """Without repeats: both sides of a lamp behind a masked pole give its centre."""
    kept: list[Light] = []
    for light in lights:
        u, v, reach = light.blob.u, light.blob.v, 1.0 + 3.0 * min(light.blob.sigma, 1.0)
        if not light.lamp or all(
            abs(other.blob.u - u) > reach or abs(other.blob.v - v) > reach for other in kept
        ):
            kept.append(light)
    return kept


def _without_reflections(lights: list[Light], identities: list[Identity]) -> list[Identity]:
    """Of the blobs that claim one LED, only one that outshines all the others keeps it."""
    named = [identity.led for identity in identities if identity.led is not None]
    if len(set(named)) == len(named):
        return identities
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
