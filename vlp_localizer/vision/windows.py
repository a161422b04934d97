"""Between two sweeps of the whole picture, measures only the lamps that the pose expects."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vlp_localizer.model.measurements import Blob, Expected
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.vision.discs import Disc, fit_discs
from vlp_localizer.vision.lights import Light, LightMeter
from vlp_localizer.vision.masks import Box, crop, grown
from vlp_localizer.vision.spots import Cells

AMPLE = 4  # lamps, beside which one more can wait for the next sweep
_SWEEP_EVERY = 0.25  # seconds, and so the longest that a name goes unread
_MAX_DOUBT = 0.1  # radians around a lamp, from which a sweep is as cheap
_REACH = 0.1  # radians around a steady lamp whose size is not known yet
_MAX_MISFIT, _MAX_BIAS, _MAX_GROWTH = 0.25, 0.8, 0.12  # pixels, pixels and a share, for the quick fit
_MAX_DETUNING = 0.08  # a share of the stripes' pitch, past which they are read again
_MARGIN = 3  # pixels


@dataclass(frozen=True, eq=False)
class _Held:
    """What the last sweep found where a lamp was expected."""

    light: Light
    expected: Expected
    quick: Disc | None = None
    """Its quick fit in that picture. None: that fit does not suit this lamp."""


class Windows:
    def __init__(self, site: Site, meter: LightMeter) -> None:
        self._meter = meter
        self._modulated = (
            {led.id for leds in site.channels.values() for led in leds} if meter.scheme else set()
        )
        self._held: dict[int, _Held] = {}
        self._t, self._bright = 0, 0.0
        self._samples: deque[bytes] = deque(maxlen=8)
        self._trail: deque[tuple[int, dict[int, Blob]]] = deque(maxlen=2)
        """The last pictures, if the quick fit found every expected lamp in them."""

    def reset(self) -> None:
        self._held = {}
        self._trail.clear()

    def hold(
        self, luma: Array, t: int, cells: Cells, lights: list[Light], expected: Sequence[Expected]
    ) -> None:
        """Notes which light of a sweep is at each expected place."""
        self._t, self._held = t, {}
        self._bright = cells.ceiling + max(cells.floor, (cells.top - cells.ceiling) / 4)
        if not lights or not expected:
            self._trail.clear()
            return
        places = np.array([complex(light.blob.u, light.blob.v) for light in lights])
        distances = np.abs(places - np.array([[complex(lamp.u, lamp.v)] for lamp in expected]))
        for row, (lamp, nearest) in enumerate(zip(expected, distances.argmin(1).tolist())):
            light = lights[nearest]
            near = distances[row, nearest] < lamp.radius + light.blob.size / 2
            if (
                near
                and distances[:, nearest].argmin() == row
                and (light.lamp or lamp.led not in self._modulated)
            ):
                self._held[lamp.led] = _Held(light, lamp)
        discs = [(held, held.expected) for held in self._held.values() if self._is_read_disc(held.light)]
        for led, disc in self._fit(luma, discs).items():
            held = self._held[led]
            assert held.light.lamp is not None
            shape = held.light.lamp.shape
            if math.hypot(shape.x - disc.x, shape.y - disc.y) < _MAX_BIAS:  # as from uneven light
                self._held[led] = replace(held, quick=disc)
        self._note(t, {led: held.light.blob for led, held in self._held.items() if held.quick}, expected)

    def foreseen(self, t: int) -> list[Expected] | None:
        """Where the lamps' own motion takes them, which is cheaper to know than where the pose puts them."""
        if len(self._trail) < 2 or not self._is_recent(t):
            return None
        (first, before), (last, now) = self._trail
        if not first < last < t or before.keys() != now.keys():
            return None
        found, share = [], (t - last) / (last - first)
        for led, blob in now.items():
            held, du, dv = self._held[led], share * (blob.u - before[led].u), share * (blob.v - before[led].v)
            u, v = blob.u + du - held.light.blob.u, blob.v + dv - held.light.blob.v
            found.append(Expected(led, held.expected.u + u, held.expected.v + v, held.expected.radius))
        return found

    def _note(self, t: int, followed: dict[int, Blob], expected: Sequence[Expected]) -> None:
        if len(followed) == len(expected) >= AMPLE:
            self._trail.append((t, followed))
        else:
            self._trail.clear()

    def _is_recent(self, t: int) -> bool:
        return bool(self._held) and 0 < t - self._t < _SWEEP_EVERY * SECOND

    def measure(self, luma: Array, t: int, expected: Sequence[Expected]) -> list[Light] | None:
        """None when it is time for a sweep, or when the windows do not hold what they did."""
        meter, sample = self._meter, luma[::31, ::31].tobytes()
        repeated = sample in self._samples  # A frozen camera must give the same blobs again, to be noticed.
        self._samples.append(sample)
        if repeated or not expected or not self._is_recent(t):
            return None
        if not all(lamp.radius < _MAX_DOUBT * meter.focal_length for lamp in expected):
            return None
        pairs = [(self._held.get(lamp.led), lamp) for lamp in expected]
        fits = self._fit(luma, [(held, lamp) for held, lamp in pairs if held and held.quick])
        quick = {led: light for led, disc in fits.items() if (light := self._quick(self._held[led], disc))}
        if len(quick) == len(expected):
            self._note(t, {led: light.blob for led, light in quick.items()}, expected)
            return list(quick.values())
        self._trail.clear()
        lights: list[Light] = []
        taken, steady = [], []
        for held, lamp in pairs:
            if held and held.light.spot:
                light = quick.get(lamp.led) or self._again(luma, held, lamp)
                if light is None:
                    return None
                lights.append(light)
                taken.append(self._moved(held.light.spot.box, held, lamp, luma))
            elif lamp.led not in self._modulated:
                reach = held.light.blob.length / 2 if held else 0.0
                steady.append((lamp.u, lamp.v, lamp.radius + (reach or _REACH * meter.focal_length)))
            elif self._shines(luma, lamp):
                return None
        if steady and (cells := meter.sweep(luma)):
            lights += meter.steady(luma, cells, taken, np.array(steady))
        return lights if 2 * len(lights) > sum(held is not None for held, _ in pairs) else None

    def _is_read_disc(self, light: Light) -> bool:
        """Whether its stripes need no more reading, and will be there in every picture."""
        scheme, lamp = self._meter.scheme, light.lamp
        if scheme is None or lamp is None or lamp.evidence is None or scheme.takes_turns:
            return False
        return scheme.is_ample(lamp.evidence) and not lamp.shape.cornered

    def _shift(self, held: _Held, lamp: Expected) -> tuple[float, float]:
        """How far the lamp has moved since the sweep, across the readout and along it."""
        du, dv = lamp.u - held.expected.u, lamp.v - held.expected.v
        return (dv, du) if self._meter.turned else (du, dv)

    def _moved(self, box: Box, held: _Held, lamp: Expected, luma: Array) -> Box:
        (dx, dy), doubt = self._shift(held, lamp), math.ceil(lamp.radius)
        whole = (0, 0, *self._meter.upright(luma).shape[::-1])
        return grown((box[0] + round(dx), box[1] + round(dy), box[2], box[3]), doubt, doubt, whole)  # type: ignore[arg-type]

    def _fit(self, luma: Array, discs: list[tuple[_Held, Expected]]) -> dict[int, Disc]:
        """By LED, in the upright picture: those that lie well inside it and fit a disc."""
        upright, masked = self._meter.upright(luma), self._meter.masked
        reach = max((held.light.blob.length / 2 + lamp.radius for held, lamp in discs), default=0)
        half = math.ceil(reach) + _MARGIN
        windows, found = [], []
        for held, lamp in discs:
            assert held.light.lamp is not None and held.light.spot is not None
            (dx, dy), shape, spot = self._shift(held, lamp), held.light.lamp.shape, held.light.spot
            box = (round(shape.x + dx) - half, round(shape.y + dy) - half, 2 * half, 2 * half)
            window = crop(upright, box)
            inside = min(box[:2]) >= 0 and window.shape == box[2:]
            if inside and (masked is None or not crop(self._meter.upright(masked), box).any()):
                windows.append(window)
                found.append((lamp.led, box[0] + half - 0.5, box[1] + half - 0.5, spot.backdrop - spot.noise))
        if not found:
            return {}
        fits = fit_discs(np.array(windows), np.array([base for *_, base in found]))
        return {
            led: fit._replace(x=x + fit.x, y=y + fit.y)
            for (led, x, y, _), fit in zip(found, fits)
            if fit and fit.misfit < _MAX_MISFIT and math.hypot(fit.x, fit.y) + fit.width / 2 < 1.2 * half
        }

    def _quick(self, held: _Held, disc: Disc) -> Light | None:
        """The sweep's light, with what its stripes showed, moved as far as the disc has."""
        assert held.quick is not None and self._meter.scheme is not None
        if self._meter.scheme.periodic and abs(disc.pitch / held.quick.pitch - 1) > _MAX_DETUNING:
            return None
        if not abs(disc.width - held.quick.width) < _MAX_GROWTH * held.quick.width:
            return None
        dx, dy, blob = disc.x - held.quick.x, disc.y - held.quick.y, held.light.blob
        du, dv = (dy, dx) if self._meter.turned else (dx, dy)
        moved = replace(blob, u=blob.u + du, v=blob.v + dv, sigma=math.hypot(blob.sigma, 0.1))
        return Light(moved, *held.light[1:])

    def _again(self, luma: Array, held: _Held, lamp: Expected) -> Light | None:
        """Measured and read as in a sweep."""
        spot, blob = held.light.spot, held.light.blob
        assert spot is not None
        box, glow = (self._moved(box, held, lamp, luma) for box in (spot.box, spot.glow))
        if min(*box[2:], *glow[2:]) < 2 * spot.cell:
            return None
        u, v = blob.u + lamp.u - held.expected.u, blob.v + lamp.v - held.expected.v
        for light in self._meter.striped(luma, replace(spot, box=box, glow=glow, foreign=None)) or ():
            near = math.hypot(light.blob.u - u, light.blob.v - v) < lamp.radius + blob.size / 2
            if near and light.level > held.light.level / 2:
                return light
        return None

    def _shines(self, luma: Array, lamp: Expected) -> bool:
        """Whether there is light where the sweep found no lamp."""
        reach = math.ceil(lamp.radius + self._meter.dark_rows)
        box = grown((round(lamp.u), round(lamp.v), 1, 1), reach, reach, (0, 0, luma.shape[1], luma.shape[0]))
        return min(box[2:]) > 0 and cv2.minMaxLoc(crop(luma, box))[1] > self._bright
