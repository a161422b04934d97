"""The world as it really is: the LEDs, other bright things, what blocks the view, and when it is dark."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from vlp_localizer.model.light import lambertian_order, received_power
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.rotations import about_z, unit
from vlp_localizer.model.site import Led, LedMap, Site
from vlp_localizer.model.types import SECOND, Array, Vector
from vlp_localizer.simulation.emission import Clocks, Emission, emissions

LOOKS = ("shape", "length", "yaw_deg", "uneven", "brightness", "tubes", "glow", "drop")
"""The fields of `Lamp` that an LED's `meta` may give."""


@dataclass(frozen=True)
class Lamp:
    """A flat, shining face: an LED, a plain lamp, a window or a reflection."""

    position: Vector
    shape: Literal["round", "square", "tube"] = "round"
    diameter: float = 0.15
    """A disc's diameter, a square's side or a tube's width."""
    length: float = 1.2
    """Of a tube, which is any rectangle."""
    yaw_deg: float = 0.0
    """Turns a square or tube about its normal. At 0 a level tube lies along the map's x."""
    normal: Vector = (0.0, 0.0, -1.0)
    brightness: float = 1.0
    """Against an LED of gain 1."""
    uneven: float = 0.0
    """Share by which it is dimmer at one edge than at the other."""
    semi_angle_deg: float = 60.0
    led: int | None = None
    """Whose signal it shows: its own, or that of the LED that it reflects. None: a steady light."""
    tubes: int = 1
    """From 2, only that many tubes shine, side by side over its width. Each is a third of its share wide."""
    glow: float = 0.0
    """Brightness of the ceiling behind it, as a share of its own. A dark housing then frames it."""
    drop: float = 0.2
    """How far it hangs under that ceiling, which is also how far the glow spreads."""

    @cached_property
    def half_size(self) -> Array:
        return np.array([self.length if self.shape == "tube" else self.diameter, self.diameter]) / 2

    @cached_property
    def order(self) -> float:
        return float(lambertian_order(self.semi_angle_deg))

    @cached_property
    def map_from_face(self) -> Pose:
        """The face frame has x along the length and z along the normal."""
        z = unit(np.array(self.normal, dtype=float))
        along = np.eye(3)[0 if abs(z[0]) < 0.9 else 1]
        x = unit(along - (along @ z) * z)
        turn = about_z(-np.radians(self.yaw_deg))
        return Pose(np.stack([x, np.cross(z, x), z], axis=1) @ turn, np.array(self.position, dtype=float))


@dataclass(frozen=True)
class Box:
    """An obstacle, such as a rack, with its edges along the map's axes."""

    low: Vector
    high: Vector

    def blocks(self, starts: Array, ends: Array) -> Array:
        """(..., 3) twice -> (...) bool: the box lies on the straight line between them."""
        step = ends - starts
        step = np.where(step == 0, 1e-12, step)
        first, second = (self.low - starts) / step, (self.high - starts) / step
        enters, leaves = np.minimum(first, second).max(-1), np.maximum(first, second).min(-1)
        return np.maximum(enters, 0.0) < np.minimum(leaves, 1.0)


@dataclass(frozen=True, eq=False)
class Scene:
    site: Site
    """The true one. Every LED with a position shines, whether or not it is enabled."""
    clutter: tuple[Lamp, ...] = ()
    boxes: tuple[Box, ...] = ()
    blackouts: tuple[tuple[float, float], ...] = ()
    """Seconds from `start` between which no light reaches the receiver."""
    clocks: Clocks = Clocks()
    start: int = 0
    """The stamp of time zero, in nanoseconds."""

    @cached_property
    def leds(self) -> LedMap:
        return replace(self.site, leds=tuple(replace(led, enabled=True) for led in self.site.leds)).map

    @cached_property
    def lamps(self) -> tuple[Lamp, ...]:
        """The LEDs in the order of `leds`, then the clutter."""
        return tuple(_lamp(self.site.by_id[led_id]) for led_id in self.leds.ids) + self.clutter

    @cached_property
    def emissions(self) -> Mapping[int, Emission]:
        return emissions(self.site, self.clocks)

    def seconds(self, stamps: Array | int) -> Array:
        return (np.asarray(stamps) - self.start) / SECOND

    def dark(self, stamps: Array | int) -> Array:
        seconds = self.seconds(stamps)
        dark = np.zeros(seconds.shape, bool)
        for begin, end in self.blackouts:
            dark |= (seconds >= begin) & (seconds < end)
        return dark

    def blocked(self, starts: Array, ends: Array) -> Array:
        """(..., 3) twice -> (...) bool: a box lies between them."""
        blocked = np.zeros(np.broadcast_shapes(starts.shape, ends.shape)[:-1], bool)
        for box in self.boxes:
            blocked |= box.blocks(starts, ends)
        return blocked

    def power(self, receiver: Receiver, path: Trajectory) -> Array:
        """(N, M) light at the photodiode from each of `leds` while it is on, at N poses of the base."""
        assert receiver.photodiode is not None
        sensor = path.carrying(receiver.base_from_sensor)
        power = received_power(self.leds, receiver.photodiode, sensor.rotations, sensor.positions)
        power[self.dark(path.stamps)] = 0.0
        when, which = np.nonzero(power)
        diodes = sensor.positions + sensor.rotations @ np.array(receiver.photodiode.offset, dtype=float)
        power[when, which] *= ~self.blocked(diodes[when], self.leds.positions[which])
        return power


def _lamp(led: Led) -> Lamp:
    assert led.position is not None
    meta = led.meta if isinstance(led.meta, Mapping) else {}
    looks = {key: meta[key] for key in LOOKS if meta.get(key) is not None}
    looks["brightness"] = led.gain * looks.get("brightness", 1.0)
    body: dict[str, Any] = {"diameter": led.diameter or Lamp.diameter, "yaw_deg": led.yaw_deg or 0.0}
    if led.size:
        body |= {"shape": "tube", "length": led.size[0], "diameter": led.size[1]}
    return Lamp(
        led.position,
        normal=led.normal,
        semi_angle_deg=led.semi_angle_deg,
        led=None if led.steady else led.id,
        **body | looks,
    )
