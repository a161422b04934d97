"""An ADC that may be unplugged at any time, and the clock that dates its samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from vlp_localizer.formats import sound_card
from vlp_localizer.model.types import SECOND, Array

_RETRY = SECOND // 2
_STALLED = 3 * SECOND  # A device that says nothing for this long is opened again.
_MAX_SLOWNESS = 0.02  # Twice the clock error that an ADC may have.
_MAX_LATENESS = SECOND // 4  # Samples that come later than this follow a pause of the ADC.


class SampleClock:
    """Dates samples by their count, held to the earliest arrivals: data can be late, but never early."""

    def __init__(self, sample_rate: float) -> None:
        self._period = SECOND / sample_rate
        self._end: int | None = None

    def first_of(self, count: int, now: int) -> int:
        """The time of the first of `count` samples that have arrived by `now`."""
        span = round(count * self._period)
        if self._end is None or now - (self._end + span) > _MAX_LATENESS:
            self._end = now
        else:
            self._end = min(now, self._end + round(span * (1 + _MAX_SLOWNESS)))
        return self._end - span


class Adc(ABC):
    """Opens its device when it can, and again whenever it fails or falls silent."""

    FAULT: tuple[str, str]
    """The subject of `faults`, and what to say after their number."""

    def __init__(self, name: str, sample_rate: float) -> None:
        self.name, self.sample_rate = name, sample_rate
        self.problem = ""
        """Why no data comes. Empty when it does."""
        self.connections = 0
        self._device: Any = None
        self._next_try = self._last_data = 0

    def read(self, now: int) -> Array:
        """What has arrived, without waiting. `now` is a steady clock in nanoseconds."""
        try:
            if self._device is None and now >= self._next_try:
                self._device, self._last_data = self._open(), now
                self.connections += 1
            if self._device is not None:
                if (samples := self._take(self._device)) is not None:
                    self.problem, self._last_data = "", now
                    return samples
                if now - self._last_data > _STALLED:
                    raise OSError("it is open but sends nothing")
        except (OSError, ValueError) as error:  # pyserial's own exception is an OSError.
            self.close()
            self.problem, self._next_try = f"{self.name}: {error}; trying again", now + _RETRY
        return np.zeros(0)

    def close(self) -> None:
        if self._device is not None:
            self._device.close()
            self._device = None

    @property
    @abstractmethod
    def faults(self) -> int:
        """How often samples have been lost."""

    @abstractmethod
    def _open(self) -> Any:
        """The device, which has a `close`."""

    @abstractmethod
    def _take(self, device: Any) -> Array | None:
        """None if nothing at all has arrived."""


class SoundAdc(Adc):
    FAULT = "overruns", "overruns lost samples: the computer is too busy"

    def __init__(self, name: str, sample_rate: float, channel: int, invert: bool) -> None:
        super().__init__(name, sample_rate)
        self._channel, self._invert, self._overruns = channel, invert, 0

    @property
    def faults(self) -> int:
        return self._overruns

    def _open(self) -> sound_card.SoundCard:
        return sound_card.SoundCard(self.name, self.sample_rate, self._channel, self._invert)

    def _take(self, card: sound_card.SoundCard) -> Array | None:
        before, samples = card.overruns, card.read()
        self._overruns += card.overruns - before
        return samples if len(samples) else None
