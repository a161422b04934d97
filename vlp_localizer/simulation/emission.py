"""What each LED sends, as a level between 0 (off) and 1 (on). Camera and photodiode see the same."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array

_TDM_IDLE_LEVEL = 0.5


@dataclass(frozen=True)
class Clocks:
    """How the LEDs' clocks differ from the receiver's."""

    error: float = 0.0
    """Every LED runs fast by this share; negative is slow."""
    spread: float = 0.0
    """Each LED is off by up to this further share. `tdm` LEDs stay in step, so it does not apply to them."""
    seed: int = 0
    """Draws the phases and the spread."""


@dataclass(frozen=True, eq=False)
class Emission:
    """Chips that repeat for ever."""

    chips: Array
    chip_rate_hz: float = 1.0
    phase: float = 0.0
    """Share of the pattern that has been sent at time zero."""

    def mean(self, middles: Array, duration: float) -> Array:
        """The exact mean level over intervals of `duration` seconds centred on `middles` (...)."""
        width = duration * self.chip_rate_hz
        first = middles * self.chip_rate_hz + self.phase * len(self.chips) - width / 2
        first -= np.floor(first / len(self.chips)) * len(self.chips)
        return (self._integral(first + width) - self._integral(first)) / width

    def nearest(self, share: float, seconds: float) -> float:
        """The time nearest to `seconds` at which `share` of the pattern has been sent."""
        period = len(self.chips) / self.chip_rate_hz
        first = (share - self.phase) * period
        return first + round((seconds - first) / period) * period

    @cached_property
    def _sums(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(self.chips)])

    def _integral(self, chips_sent: Array) -> Array:
        whole = chips_sent.astype(np.int64)
        repeats, index = np.divmod(whole, len(self.chips))
        return repeats * self._sums[-1] + self._sums[index] + (chips_sent - whole) * self.chips[index]


def emissions(site: Site, clocks: Clocks) -> dict[int, Emission]:
    """LED id -> what it sends. An LED with no tone, code or slot shines steadily."""
    rng = np.random.default_rng(clocks.seed)
    draws = rng.random((len(site.leds), 2))
    if site.signal.scheme == "tdm":
        draws[:] = rng.random(), 0.5
    result = {}
    for led, (phase, offset) in zip(site.leds, draws):
        chips, rate = _pattern(site.signal, led)
        speed = 1.0 + clocks.error + clocks.spread * (2.0 * offset - 1.0)
        result[led.id] = Emission(chips, rate * speed, phase)
    return result


def _pattern(signal: Signal, led: Led) -> tuple[Array, float]:
    if led.steady:
        return np.ones(1), 1.0
    if signal.scheme == "tones" and led.tone_hz:
        return np.array([1.0, 0.0]), 2.0 * led.tone_hz
    if signal.scheme == "codes" and led.code and signal.chip_rate_hz:
        return np.array([float(chip) for chip in led.code]), signal.chip_rate_hz
    if signal.scheme == "tdm" and led.slot is not None:
        assert signal.slots and signal.packets_per_slot and signal.chip_rate_hz
        cycle = np.full((signal.slots, signal.packets_per_slot, signal.packet_chips), _TDM_IDLE_LEVEL)
        cycle[led.slot] = signal.packet(led.id)
        return cycle.ravel(), signal.chip_rate_hz
    return np.ones(1), 1.0
