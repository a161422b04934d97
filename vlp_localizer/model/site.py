"""The building: where the LEDs are and what they send."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.model.light import lambertian_order
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.types import Array, Vector


@dataclass(frozen=True)
class Led:
    id: int
    position: Vector | None = None
    """None until it is surveyed."""
    tone_hz: float | None = None
    code: str | None = None
    slot: int | None = None
    gain: float = 1.0
    """Relative intensity on the LED's axis."""
    semi_angle_deg: float = 60.0
    normal: Vector = (0.0, 0.0, -1.0)
    diameter: float | None = None
    position_sigma: float | None = None
    """None: the site's."""
    enabled: bool = True
    name: str | None = None
    meta: Any = field(default=None, compare=False)
    steady: bool = False
    """It sends nothing, whatever the site's scheme."""
    size: tuple[float, float] | None = None
    """Length and width of a rectangular fitting."""
    yaw_deg: float | None = None
    """Direction of its length in the map, modulo 180."""


@dataclass(frozen=True, eq=False)
class LedMap:
    """The enabled LEDs that have a position, as arrays with one row for each of the M LEDs."""

    ids: Array  # (M,)
    positions: Array  # (M, 3)
    normals: Array  # (M, 3), unit length
    gains: Array  # (M,)
    orders: Array  # (M,) Lambertian order
    sigmas: Array  # (M,) metres per axis
    channels: tuple[int | None, ...]
    steady: Array  # (M,) bool: it shows no stripes
    sizes: Array  # (M, 2) length and width; NaN if not known
    yaws: Array  # (M,) radians of a long lamp's length; NaN for any other

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def row_of(self) -> Mapping[int, int]:
        """LED id -> row."""
        return {int(led_id): row for row, led_id in enumerate(self.ids)}

    @cached_property
    def rows_on(self) -> Mapping[int, Array]:
        """Channel -> the rows of the LEDs that send it."""
        rows: dict[int, list[int]] = {}
        for row, channel in enumerate(self.channels):
            if channel is not None:
                rows.setdefault(channel, []).append(row)
        return {channel: np.array(members) for channel, members in rows.items()}

    @cached_property
    def channel_keys(self) -> Array:
        """(M,) the first row on each LED's channel, or -1."""
        return np.array([-1 if channel is None else self.rows_on[channel][0] for channel in self.channels])

    @cached_property
    def tree(self) -> cKDTree:
        """Spatial index over `positions`."""
        return cKDTree(self.positions)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from an LED to the next, and 1 if there is no other."""
        return float(np.median(self.tree.query(self.positions, k=2)[0][:, 1])) if len(self) > 1 else 1.0

    def nearest(self, places: Array, count: int) -> Array:
        """(..., 3) -> (..., count or fewer) rows, the nearest first."""
        return np.reshape(self.tree.query(places, min(count, len(self)))[1], (*places.shape[:-1], -1))


@dataclass(frozen=True)
class Site:
    leds: tuple[Led, ...]
    signal: Signal = Signal()
    frame_id: str = "map"
    position_sigma: float = 0.005

    def channel_of(self, led: Led) -> int | None:
        """What the LED sends under this site's scheme. `model.signal` explains channels."""
        scheme = "none" if led.steady else self.signal.scheme
        if scheme == "tones" and led.tone_hz is not None:
            return round(led.tone_hz)
        if scheme == "codes" and led.code is not None:
            return int(led.code)
        return led.slot if scheme == "tdm" else None

    @cached_property
    def by_id(self) -> Mapping[int, Led]:
        return {led.id: led for led in self.leds}

    @cached_property
    def channels(self) -> Mapping[int, tuple[Led, ...]]:
        """Channel -> its LEDs. Disabled and unsurveyed LEDs are included, since they still shine."""
        members: dict[int, list[Led]] = {}
        for led in self.leds:
            channel = self.channel_of(led)
            if channel is not None:
                members.setdefault(channel, []).append(led)
        return {channel: tuple(leds) for channel, leds in members.items()}

    def with_leds(self, **values: Mapping[int, Any]) -> Site:
        """A copy in which some LEDs differ: each keyword is a field of `Led`, and maps ids to its value."""
        changes = ({key: of[led.id] for key, of in values.items() if led.id in of} for led in self.leds)
        return replace(self, leds=tuple(replace(led, **own) for led, own in zip(self.leds, changes)))

    def sole_led_on(self, channel: int) -> int | None:
        """The id of the LED on a channel, or None if there are several or none."""
        leds = self.channels.get(channel, ())
        return leds[0].id if len(leds) == 1 else None

    @cached_property
    def map(self) -> LedMap:
        leds = [led for led in self.leds if led.enabled and led.position is not None]
        sigmas = [self.position_sigma if led.position_sigma is None else led.position_sigma for led in leds]
        return LedMap(
            ids=np.array([led.id for led in leds], dtype=np.int64),
            positions=np.array([led.position for led in leds], dtype=float).reshape(-1, 3),
            normals=unit(np.array([led.normal for led in leds], dtype=float).reshape(-1, 3)),
            gains=np.array([led.gain for led in leds], dtype=float),
            orders=lambertian_order(np.array([led.semi_angle_deg for led in leds], dtype=float)),
            sigmas=np.array(sigmas, dtype=float),
            channels=tuple(self.channel_of(led) for led in leds),
            steady=np.array([led.steady or self.signal.scheme == "none" for led in leds], dtype=bool),
            sizes=np.array([led.size or (led.diameter,) * 2 for led in leds], dtype=float).reshape(-1, 2),
            yaws=np.radians(np.array([led.yaw_deg for led in leds], dtype=float)),
        )
