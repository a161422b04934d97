"""The `tdm` scheme: who sent in each slot of a window, and how strongly."""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.photodiode.chip_light import ChipLight
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE, Heard
from vlp_localizer.photodiode.packet_gauge import Gauge, gauge_times, patterns, unexplained
from vlp_localizer.photodiode.packets import find_packets
from vlp_localizer.photodiode.senders import Packets, read_packets, weigh

MIN_SAMPLES_PER_CHIP = 1.5
_MAX_MISFIT = 0.2
_MAX_MISFIT_SHARED = 0.03
"""Unexplained share of a packet's amplitude. On a shared slot it is most likely a second LED."""
_EDGE_JITTER = 0.3
"""Misfit, times the samples per chip, that comes from edges falling between samples."""
_NOISE_MARGIN = 2.0
_MAX_MISSING = 0.1
_MAX_SEARCHES = 4
_MASKING = 1000.0
"""Times the noise, from which a packet's power can hide a weak neighbour that noise would not."""


class _Found(NamedTuple):
    packets: Packets
    sure: Array  # (I,) bool
    sizes: Array  # (K,) half of each packet's swing
    noise: float


class TdmDecoder:
    def __init__(self, site: Site, sample_rate: float) -> None:
        signal = site.signal
        assert signal.chip_rate_hz and signal.packets_per_slot and signal.slots
        self._site, self._rate, self._chip_rate = site, sample_rate, signal.chip_rate_hz
        self._chips, self._repeats, self._slots = signal.packet_chips, signal.packets_per_slot, signal.slots
        self._per_chip = sample_rate / signal.chip_rate_hz
        if self._per_chip < MIN_SAMPLES_PER_CHIP:
            raise InputError(
                f"the site's {signal.chip_rate_hz:g} chips a second need a sample rate of at least "
                f"{MIN_SAMPLES_PER_CHIP * signal.chip_rate_hz:g} Hz, not {sample_rate:g} Hz"
            )
        self._slot_of = {led.id: slot for slot, leds in site.channels.items() for led in leds}
        self._gauge_offsets = gauge_times(self._chips) - self._chips / 2
        slack = 2 + CLOCK_TOLERANCE * self._chips * self._repeats * self._slots
        self.lead_in = int((self._chips + slack) * self._per_chip)
        """Samples before a window that complete the packet which its start cuts."""
        self._heard_before: set[int | None] = set()
        self._gauge = Gauge()

    def decode(self, samples: Array, clipped: Array, middle: float) -> list[Heard]:
        missing = np.isnan(samples)
        if missing.all():
            return []
        if missing.any():
            valid = np.flatnonzero(~missing)
            samples = np.interp(np.arange(len(samples)), valid, samples[valid])
        light = ChipLight(samples, self._chip_rate, self._rate, self._chips)
        best = self._search(light, missing)
        # Weaker packets may show once those that were found no longer disturb the ambient light.
        for _ in range(_MAX_SEARCHES - 1):
            if best is None or best.sure.sum() >= self._slots:
                break
            if not light.mains and best.sizes.max() ** 2 < _MASKING * best.noise:
                break
            values = light.values
            light.level()
            again = self._search(light, missing)
            if again is None or (again.sure.sum(), len(again.sizes)) <= (best.sure.sum(), len(best.sizes)):
                light.values = values
                break
            best = again
        heard = [] if best is None or not best.sure.any() else self._measure(light, best, clipped, middle)
        self._heard_before = {one.led for one in heard}
        return heard

    def _shares(self, marked: Array, middles: Array) -> Array:
        """(K,) share of each packet's samples that are marked."""
        if not marked.any():
            return np.zeros(len(middles))
        ends = (middles[:, None] + (-self._chips / 2 + 0.5, self._chips / 2 - 0.5)) * self._per_chip
        return np.diff(np.searchsorted(np.flatnonzero(marked), ends))[:, 0] / (self._chips * self._per_chip)

    def _search(self, light: ChipLight, missing: Array) -> _Found | None:
        """If any packets are found, the ambient light is then fitted without them."""
        found = find_packets(light, self._chips)
        usable = self._shares(missing, found.middles) <= _MAX_MISSING
        packets = read_packets(light, found, self._chips, self._slot_of, usable)
        if packets is None:
            return None
        sure, sizes = weigh(light, packets, found.noise)
        for index in np.flatnonzero(sure & (packets.members @ packets.paired == 0)):
            sure[index] = self._trusts_lone(packets, np.flatnonzero(packets.members[index]))
        light.refit_ambient(packets.times, packets.signs * sizes[:, None], packets.members)
        return _Found(packets, sure, sizes, found.noise)

    def _measure(self, light: ChipLight, found: _Found, clipped: Array, middle: float) -> list[Heard]:
        packets, sure, sizes, noise = found
        shapes = light.at(packets.middles[:, None] + packets.stretches[:, None] * self._gauge_offsets)
        leds, members = list(compress(packets.leds, sure)), packets.members[sure]
        cut = members @ self._shares(clipped, packets.middles) > 0
        swings, errors = self._strengths(leds, members, shapes, sizes, noise, cut)
        length = self._repeats * self._chips * self._per_chip
        heard = []
        for led, swing, error, is_cut in zip(leds, swings.tolist(), errors.tolist(), cut.tolist()):
            if swing > 0:
                centre = self._slot_middle(packets.middles[packets.ids == led].tolist(), middle, len(clipped))
                heard.append(Heard(self._slot_of[led], led, swing, error, centre, length, is_cut))
        return heard

    def _trusts_lone(self, packets: Packets, own: Array) -> bool:
        """For an id with no two packets in a row. Dropped samples can splice two packets into a third id."""
        index = int(own[0])
        if packets.ids[index] in self._heard_before:
            return True
        if self._repeats > 1:
            return self._repeats == len(own) == 2  # The window's ends have parted them.
        near = slice(max(index - 1, 0), index + 2)
        slots = np.array([self._slot_of[led] for led in packets.ids[near].tolist()])
        elapsed = np.diff(packets.middles[near]) / self._chips
        slips = (elapsed - np.diff(slots) + self._slots / 2) % self._slots - self._slots / 2
        return bool((np.abs(slips) < 1 / self._chips + CLOCK_TOLERANCE * elapsed).all())

    def _strengths(
        self, leds: list[int], members: Array, shapes: Array, sizes: Array, noise: float, clipped: Array
    ) -> tuple[Array, Array]:
        """Swings (I,) and their errors from (K, T) packets. Zero where another LED's light is mixed in."""
        known, counts = patterns(self._site.signal, tuple(leds)), members.sum(1)
        means = members @ shapes / counts[:, None]
        common, each = unexplained(known, members, shapes, means)
        spread = np.maximum(each - common, 0.0) * counts / np.maximum(counts - 1, 1)
        noises = np.where(counts > 1, spread / known.noise_left, noise)
        misfits = np.sqrt(
            np.maximum(common - _NOISE_MARGIN * noises * known.noise_left / counts, 0.0) / shapes.shape[1]
        )
        shared = np.array([self._site.sole_led_on(self._slot_of[led]) is None for led in leds]) & ~clipped
        limits = np.where(shared, _MAX_MISFIT_SHARED, _MAX_MISFIT) + _EDGE_JITTER / self._per_chip
        pure = misfits <= limits * (members @ sizes) / counts
        if not pure.any():
            return np.zeros(len(leds)), np.zeros(len(leds))
        swings = self._gauge.swings(known, means, pure * counts * np.where(clipped, 0.01, 1.0))
        return swings * pure, 2 * np.sqrt(noises / (counts * self._chips) + misfits**2)

    def _slot_middle(self, middles: list[float], wanted: float, length: int) -> float:
        """The sample at the middle of the sender's slot that is nearest to sample `wanted`."""
        slot, end = self._repeats * self._chips, length / self._per_chip
        bursts = [[middles[0], middles[0]]]
        for middle in middles[1:]:
            if middle - bursts[-1][0] < slot - self._chips / 2 + CLOCK_TOLERANCE * slot:
                bursts[-1][1] = middle
            else:
                bursts.append([middle, middle])
        centres = []
        for first, last in bursts:
            lacking = max(round(self._repeats - 1 - (last - first) / self._chips), 0) * self._chips
            cut_before = first < self.lead_in / self._per_chip + self._chips
            cut_after = last > end - 1.6 * self._chips
            centres.append((first + last + lacking * (cut_after - cut_before)) / 2 * self._per_chip)
        return min(centres, key=lambda centre: abs(centre - wanted))
