"""RSS at the time of a picture."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Reading
from vlp_localizer.model.types import SECOND, nanoseconds
from vlp_localizer.tracking.timeline import RESTART, Timeline

_DRIFT = 0.7
"""Change of log RSS in a second, at about 1 m/s under a 3 m ceiling: the price of holding a reading."""
_FORGET = 10 * SECOND
_MAX_SOURCES = 1000


class RssHistory:
    def __init__(self, photodiode: Photodiode) -> None:
        self._photodiode = photodiode
        self._sources: dict[tuple[int | None, int | None], Timeline[Reading]] = {}
        self.newest: int | None = None

    def add(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            if self.newest is not None and reading.t < self.newest - RESTART - nanoseconds(reading.duration):
                self._sources, self.newest = {}, None
            self.newest = reading.t if self.newest is None else max(self.newest, reading.t)
            key = (reading.led, reading.channel if reading.led is None else None)
            if key not in self._sources:
                self._forget_silent_sources(reading.t)
                self._sources[key] = Timeline()
            self._sources[key].add(reading.t, reading)

    def at(self, t: int, max_age: float) -> tuple[Reading, ...]:
        """One reading a source, leaving out stale ones. Each keeps the stamp of its nearest measurement."""
        readings = (self._interpolate(source, t, max_age) for source in self._sources.values())
        return tuple(reading for reading in readings if reading is not None)

    def _interpolate(self, source: Timeline[Reading], t: int, max_age: float) -> Reading | None:
        after = source.first_from(t)
        pair = source.values[max(after - 1, 0) : after + 1]
        nearest = min(pair, key=lambda reading: abs(reading.t - t))
        age = abs(nearest.t - t) / SECOND
        if age > max_age + nearest.duration / 2:
            return None
        if age == 0 or not self._usable(nearest):
            return nearest
        first, last = pair[0], pair[-1]
        span = (last.t - first.t) / SECOND
        if 0 < span <= 2 * max_age + nearest.duration and self._usable(first) and self._usable(last):
            share = (t - first.t) / SECOND / span
            return replace(nearest, rss=first.rss ** (1 - share) * last.rss**share)
        sigma = nearest.sigma or float(self._photodiode.relative_sigma(nearest.rss))
        return replace(nearest, sigma=math.hypot(sigma, _DRIFT * age))

    def _usable(self, reading: Reading) -> bool:
        return self._photodiode.min_rss < reading.rss < math.inf and not reading.clipped

    def _forget_silent_sources(self, t: int) -> None:
        recent = [(key, source) for key, source in self._sources.items() if source.stamps[-1] > t - _FORGET]
        self._sources = dict(recent[-_MAX_SOURCES:])
