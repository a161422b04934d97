"""The `tdm` scheme: who sent in each slot of a window, and how strongly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.signal import DELIMITER
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.photodiode.chip_light import ChipLight
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE, Heard
from vlp_localizer.photodiode.packet_gauge import Gauge, gauge_times, pattern
from vlp_localizer.photodiode.packets import find_packets

MIN_SAMPLES_PER_CHIP = 1.5
_EVIDENCE = 26.0
"""Nats against noise that an id needs, after `_SEARCH`. Noise gets there once in years."""
_SEARCH = 8.0
"""Nats that each packet forfeits for having been picked from thousands of places."""
_ALONE = 16.0
"""Nats that a packet needs to count when no neighbour repeats it."""
_SURE_FIT = 0.85
_FAINTEST_PACKET = 0.5
"""Share of an id's strongest packet. A fainter one is noise that happens to spell the same id."""
_RIVAL = 18.0
"""Nats by which an id must beat the nearest other id of the same parity."""
_WEAKEST_BIT = 0.4
"""Share of the mean bit. Where two colliding ids differ, their bits cancel."""
_MAX_MISFIT = 0.2
_MAX_MISFIT_SHARED = 0.03
"""Unexplained share of a packet's amplitude. On a shared slot it is most likely a second LED."""
_EDGE_JITTER = 0.3
"""Misfit, times the samples per chip, that comes from edges falling between samples."""
_CHIP_POWER = 0.55
"""Variance of a packet's chip-long average, over the square of half its swing."""
_NOISE_MARGIN = 2.0
_GATE = 0.3
"""Chips early and late at which the timing is probed."""
_MAX_MISSING = 0.1


@dataclass(frozen=True, eq=False)
class _Packets:
    """K packets with good parity and an id of the site, in order of time."""

    ids: Array  # (K,)
    middles: Array  # (K,) in chips
    stretches: Array  # (K,) length of the sender's chip over the nominal
    signs: Array  # (K, chips) +1 for on, -1 for off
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
                f"{MIN_SAMPLES_PER_CHIP * signal.chip_rate_hz:g} Hz, and the samples come at {sample_rate:g} Hz"
            )
        self._slot_of = {led.id: slot for slot, leds in site.channels.items() for led in leds}
        self._offsets = np.arange(self._chips) - self._chips / 2
        self._gauge_offsets = gauge_times(self._chips) - self._chips / 2
        self._fit_alone = min(1 - np.exp(-2 * _ALONE / (self._chips - 3)), _SURE_FIT)
        slack = 2 + CLOCK_TOLERANCE * self._chips * self._repeats * self._slots
        self.lead_in = int((self._chips + slack) * self._per_chip)
        """Samples before a window that complete the packet which its start cuts."""
        self.reset()

    def reset(self) -> None:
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
        packets = self._read(light, missing)
        heard = self._weigh(light, packets, clipped, middle) if len(packets.ids) else []
        self._heard_before = {one.led for one in heard}
        return heard

    def _read(self, light: ChipLight, missing: Array) -> _Packets:
        found = find_packets(light, self._chips)
        levels = light.at(found.middles[:, None] + found.stretches[:, None] * self._offsets)
        bits = levels[:, len(DELIMITER) :: 2] > levels[:, len(DELIMITER) + 1 :: 2]
        ids = bits[:, :-1] @ (1 << np.arange(bits.shape[1] - 2, -1, -1, dtype=np.int64))
        good = (bits.sum(1) % 2 == 0) & np.array([led in self._slot_of for led in ids.tolist()], bool)
        good &= self._shares(missing, found.middles) <= _MAX_MISSING
        good[good] = self._in_company(ids[good], found.middles[good]) | (found.fits[good] > self._fit_alone)
        sizes = levels.std(1) * good
        good &= sizes > _FAINTEST_PACKET * ((ids == ids[:, None]) * sizes).max(1, initial=0.0)
        signs = np.empty(levels.shape)
        signs[:, : len(DELIMITER)] = DELIMITER
        signs[:, len(DELIMITER) :: 2], signs[:, len(DELIMITER) + 1 :: 2] = bits, ~bits
        return _Packets(
            ids[good], found.middles[good], found.stretches[good], 2 * signs[good] - 1, found.noise
        )

    def _in_company(self, ids: Array, middles: Array) -> Array:
        """(K,) bool: the same id comes one or two packets earlier or later, as it does within a slot."""
        steps = np.diff(middles) / self._chips
        paired = (np.diff(ids) == 0) & (
            np.abs(steps - np.clip(np.rint(steps), 1, 2)) < 0.4 / self._chips + CLOCK_TOLERANCE * steps
        )
        return np.r_[paired, False][: len(ids)] | np.r_[False, paired][: len(ids)]

    def _shares(self, marked: Array, middles: Array) -> Array:
        """(K,) share of each packet's samples that are marked."""
        if not marked.any():
            return np.zeros(len(middles))
        ends = (middles[:, None] + (-self._chips / 2 + 0.5, self._chips / 2 - 0.5)) * self._per_chip
        return np.diff(np.searchsorted(np.flatnonzero(marked), ends))[:, 0] / (self._chips * self._per_chip)

    def _weigh(self, light: ChipLight, packets: _Packets, clipped: Array, middle: float) -> list[Heard]:
        """Keeps the ids that are beyond doubt, and measures them."""
        leds, owner = np.unique(packets.ids, return_inverse=True)
        members = (owner == np.arange(len(leds))[:, None]).astype(float)
        stretches = self._stretches(packets, members)[:, None]
        middles = _retimed(light, packets, stretches * self._offsets)[:, None]
        times = middles + stretches * self._offsets
        levels = light.at(times)
        sure = self._are_sure(levels, packets, members)
        if not sure.any():
            return []
        known = packets.signs * (levels * packets.signs).mean(1, keepdims=True)
        light.refit_ambient(
            np.c_[times[:, 0] - 0.5, times, times[:, -1] + 0.5], np.pad(known, ((0, 0), (1, 1)))
        )
        shapes = light.at(middles + stretches * self._gauge_offsets)
        cut = members @ self._shares(clipped, packets.middles) > 0
        counts = members.sum(1)
        for index in np.flatnonzero(sure & (counts == 1)):
            sure[index] = self._trusts_lone(packets, int(members[index].argmax()))
        if not sure.any():
            return []
        swings, errors = self._strengths(leds[sure].tolist(), members[sure], shapes, packets.noise, cut[sure])
        length = self._repeats * self._chips * self._per_chip
        heard = []
        for index, swing, error in zip(np.flatnonzero(sure), swings.tolist(), errors.tolist()):
            if swing > 0:
                led = int(leds[index])
                centre = self._slot_middle(packets.middles[owner == index].tolist(), middle, len(clipped))
                heard.append(Heard(self._slot_of[led], led, swing, error, centre, length, bool(cut[index])))
        return heard

    def _stretches(self, packets: _Packets, members: Array) -> Array:
        """(K,) each sender's clock, from the spacing of its packets where they follow one another."""
        spacings = np.diff(packets.middles) / self._chips
        follows = (np.diff(packets.ids) == 0) & (np.abs(spacings - 1) < 2 * CLOCK_TOLERANCE)
        counts, sums = members[:, 1:] @ follows @ members, members[:, 1:] @ (spacings * follows) @ members
        return np.where(counts > 0, sums / np.maximum(counts, 1), packets.stretches)

    def _are_sure(self, levels: Array, packets: _Packets, members: Array) -> Array:
        """(I,) bool for each id: not noise, not a misread neighbour, not two LEDs at once."""
        levels = levels - levels.mean(1, keepdims=True)
        aligned = levels * packets.signs
        size = aligned.mean(1)
        own_noise = aligned.var(1) + 1e-12 * size**2 + 1e-300
        by_own_noise = (self._chips - 3) / 2 * np.log1p(size**2 / own_noise)
        by_window_noise = self._chips / 2 * size**2 / np.maximum(own_noise, packets.noise)
        evidence = members @ np.maximum(np.maximum(by_own_noise, by_window_noise) - _SEARCH, 0.0)
        sums = members @ aligned
        pairs = sums[:, len(DELIMITER) :].reshape(len(sums), -1, 2).sum(-1)
        weakest = np.sort(pairs, axis=1)[:, :2]
        rival = 2 * weakest.sum(1) * (members @ size) / (members @ own_noise)
        delimited = (sums[:, 1] + sums[:, 4] > _WEAKEST_BIT * pairs.mean(1)) & (sums[:, 2] + sums[:, 5] > 0)
        return (
            (evidence > _EVIDENCE)
            & (rival > _RIVAL)
            & (weakest[:, 0] > _WEAKEST_BIT * pairs.mean(1))
            & delimited
        )

    def _trusts_lone(self, packets: _Packets, index: int) -> bool:
        """Dropped samples can splice two packets into a third id, but not twice, and not on schedule."""
        if packets.ids[index] in self._heard_before:
            return True
        if self._repeats > 1:
            return False
        near = slice(max(index - 1, 0), index + 2)
        slots = np.array([self._slot_of[led] for led in packets.ids[near].tolist()])
        elapsed = np.diff(packets.middles[near]) / self._chips
        slips = (elapsed - np.diff(slots) + self._slots / 2) % self._slots - self._slots / 2
        return bool((np.abs(slips) < 1 / self._chips + CLOCK_TOLERANCE * elapsed).all())

    def _strengths(
        self, leds: list[int], members: Array, shapes: Array, noise: float, clipped: Array
    ) -> tuple[Array, Array]:
        """Swings (I,) and their errors from (K, T) packets. Zero where another LED's light is mixed in."""
        patterns = [pattern(self._site.signal.packet(led)) for led in leds]
        counts = members.sum(1)
        means = members @ shapes / counts[:, None]
        noises, misfits = np.full(len(leds), noise), np.zeros(len(leds))
        for index, (one, own, count) in enumerate(zip(patterns, members, counts.tolist())):
            left = shapes[own > 0] @ one.unexplained
            common = means[index] @ one.unexplained
            power = float(common @ common) / len(common)
            if count > 1:
                spread = max(float(np.vdot(left, left)) / left.size - power, 0.0)
                noises[index] = spread * count / (count - 1) / one.noise_left
            misfits[index] = max(power - _NOISE_MARGIN * noises[index] * one.noise_left / count, 0.0) ** 0.5
        shared = np.array([self._site.sole_led_on(self._slot_of[led]) is None for led in leds]) & ~clipped
        limits = np.where(shared, _MAX_MISFIT_SHARED, _MAX_MISFIT) + _EDGE_JITTER / self._per_chip
        pure = misfits <= limits * np.sqrt(means.var(1) / _CHIP_POWER)
        if not pure.any():
            return np.zeros(len(leds)), np.zeros(len(leds))
        swings = self._gauge.swings(patterns, means, pure * counts * np.where(clipped, 0.01, 1.0))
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
            cut_before, cut_after = (
                first < self.lead_in / self._per_chip + self._chips,
                last > end - 1.6 * self._chips,
            )
            centres.append((first + last + lacking * (cut_after - cut_before)) / 2 * self._per_chip)
        return min(centres, key=lambda centre: abs(centre - wanted))


def _retimed(light: ChipLight, packets: _Packets, offsets: Array) -> Array:
    """(K,) middles, moved to where the known chips at (K, chips) `offsets` match as well early as late."""
    times = packets.middles[:, None] + offsets + np.array([-_GATE, _GATE])[:, None, None]
    early, late = (light.at(times) * packets.signs).sum(-1)
    edges = np.count_nonzero(np.diff(packets.signs), axis=1) / packets.signs.shape[1]
    # Each edge costs the correlation two chips for every chip of error.
    shift = (late - early) / np.maximum(late + early, 1e-300) * (0.5 / edges - _GATE)
    return packets.middles + np.clip(shift, -_GATE, _GATE)
