"""`Samples` messages in, epochs of readings out. The photodiode node and bag replay share this."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from vlp_localizer.formats import messages
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.photodiode.demodulator import Demodulator


class SampleIntake:
    """Starts afresh whenever the messages describe another ADC. An impossible one raises InputError."""

    def __init__(self, make: Callable[..., Demodulator]) -> None:
        """`make` lacks only the demodulator's `sample_rate` and `clip`."""
        self._make = make
        self._current: tuple[tuple[float, float, float], Demodulator] | None = None

    def demodulator_for(self, sample_rate: float, clip_low: float, clip_high: float) -> Demodulator:
        adc = sample_rate, clip_low, clip_high
        if self._current is None or self._current[0] != adc:
            clip = (clip_low, clip_high) if clip_low or clip_high else None
            self._current = adc, self._make(sample_rate=sample_rate, clip=clip)
        return self._current[1]

    def push(self, message: Any) -> list[Epoch]:
        demodulator = self.demodulator_for(message.sample_rate, message.clip_low, message.clip_high)
        return demodulator.push(messages.stamp(message.header.stamp), message.samples)
