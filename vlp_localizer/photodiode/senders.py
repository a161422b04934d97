"""Reads the ids of `tdm` packets, and decides which of them are beyond doubt."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.signal import DELIMITER
from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.chip_light import ChipLight
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE
from vlp_localizer.photodiode.packets import Candidates

_EVIDENCE = 26.0
"""Nats against noise that an id needs, after `_SEARCH`."""
_SEARCH = 8.0
"""Nats that each packet forfeits for having been picked from thousands of places."""
_ALONE, _SURE_FIT = 16.0, 0.85
"""Nats, or else the fit, that a packet needs to count when no neighbour repeats it."""
_FAINTEST_PACKET = 0.5
"""Share of an id's strongest packet. A fainter one is noise that happens to spell the same id."""
_RIVAL = 18.0
"""Nats by which an id must beat the nearest other id of the same parity."""
_WEAKEST_BIT = 0.4
"""Share of the mean bit. Where two colliding ids differ, their bits cancel."""
_GATE = 0.3
"""Chips early and late at which the timing is probed."""
_GATES = np.array([-_GATE, _GATE])[:, None, None]
_TIMING_ERROR = 0.4
_ID = len(DELIMITER)
"""The first chip of the id."""


@dataclass(frozen=True, eq=False)
class Packets:
    """K packets with good parity from I LEDs of the site, in order of time. Times are in chips."""

    leds: list[int]  # (I,) rising
    ids: Array  # (K,)
    members: Array  # (I, K) one where the packet is that LED's
    paired: Array  # (K,) bool: a neighbour repeats it
    middles: Array  # (K,)
    stretches: Array  # (K,) length of the sender's chip over the nominal
    times: Array  # (K, chips) start of each chip
    signs: Array  # (K, chips) +1 for on, -1 for off


def read_packets(
    light: ChipLight, found: Candidates, chips: int, known: Container[int], usable: Array
) -> Packets | None:
    """Of the (K,) `usable` candidates, those that spell a `known` id."""
    offsets = np.arange(chips) - chips / 2
    levels = light.at(found.middles[:, None] + found.stretches[:, None] * offsets)
    bits = levels[:, _ID::2] > levels[:, _ID + 1 :: 2]
    ids = bits[:, :-1] @ (1 << np.arange(bits.shape[1] - 2, -1, -1, dtype=np.int64))
    good = usable & (bits.sum(1) % 2 == 0) & np.array([led in known for led in ids.tolist()], bool)
    alone = min(1 - math.exp(-2 * _ALONE / (chips - 3)), _SURE_FIT)
    paired = good.copy()
    paired[good] = _in_company(ids[good], found.middles[good], chips)
    good &= paired | (found.fits > alone)
    if not good.any():
        return None
    signs = np.empty(levels.shape)
    signs[:, :_ID], signs[:, _ID::2], signs[:, _ID + 1 :: 2] = DELIMITER, bits, ~bits
    signs = 2 * signs - 1
    leds, sizes = sorted(set(ids[good].tolist())), (levels * signs).sum(1) * good
    members = (ids == np.array(leds)[:, None]).astype(float)
    good &= sizes > _FAINTEST_PACKET * (members * sizes).max(1) @ members
    ids, members, signs, middles = ids[good], members[:, good], signs[good], found.middles[good]
    stretches = _stretches(ids, middles / chips, members, found.stretches[good])
    spread = stretches[:, None] * offsets
    middles = middles + _timing_errors(light, middles[:, None] + spread, signs)
    return Packets(leds, ids, members, paired[good], middles, stretches, middles[:, None] + spread, signs)


def _in_company(ids: Array, middles: Array, chips: int) -> Array:
    """(K,) bool: the same id comes one or two packets earlier or later, as it does within a slot."""
    steps = (middles[1:] - middles[:-1]) / chips
    slips = np.abs(steps - np.where(steps < 1.5, 1, 2))
    paired = np.zeros(len(ids) + 1, bool)
    paired[1:-1] = (ids[1:] == ids[:-1]) & (slips < _TIMING_ERROR / chips + CLOCK_TOLERANCE * steps)
    return paired[1:] | paired[:-1]


def _stretches(ids: Array, places: Array, members: Array, guesses: Array) -> Array:
    """(K,) each sender's clock, from the spacing of its packets, at `places` counted in packets."""
    spacings = places[1:] - places[:-1]
    follows = (ids[1:] == ids[:-1]) & (np.abs(spacings - 1) < 2 * CLOCK_TOLERANCE)
    counts, sums = members[:, 1:] @ follows @ members, members[:, 1:] @ (spacings * follows) @ members
    return np.where(counts > 0, sums / np.maximum(counts, 1), guesses)


def _timing_errors(light: ChipLight, times: Array, signs: Array) -> Array:
    """(K,) shifts after which the known chips match as well early as late."""
    early, late = (light.at(times + _GATES) * signs).sum(-1)
    edges = (signs[:, 1:] != signs[:, :-1]).sum(1) / signs.shape[1]
    # Each edge costs the correlation two chips for every chip of error.
    shifts = (late - early) / np.maximum(late + early, 1e-300) * (0.5 / edges - _GATE)
    return np.minimum(np.maximum(shifts, -_GATE), _GATE)


def weigh(light: ChipLight, packets: Packets, noise: float) -> tuple[Array, Array]:
    """(I,) bool: not noise, not misread, not two LEDs at once. Also each packet's half swing (K,)."""
    levels, members, chips = light.at(packets.times), packets.members, packets.times.shape[1]
    aligned = (levels - levels.sum(1, keepdims=True) / chips) * packets.signs
    sizes = aligned.sum(1) / chips
    powers = sizes * sizes
    own_noise = np.maximum((aligned * aligned).sum(1) / chips - powers, 1e-12 * powers + 1e-300)
    by_own_noise = (chips - 3) / 2 * np.log1p(powers / own_noise)
    by_window_noise = chips / 2 * powers / np.maximum(own_noise, noise)
    evidence = members @ np.maximum(np.maximum(by_own_noise, by_window_noise) - _SEARCH, 0.0)
    sums = members @ aligned
    bits = np.sort(sums[:, _ID::2] + sums[:, _ID + 1 :: 2], axis=1)
    least = _WEAKEST_BIT * bits.sum(1) / bits.shape[1]
    rival = 2 * (bits[:, 0] + bits[:, 1]) * (members @ sizes) / (members @ own_noise)
    delimited = (sums[:, 1] + sums[:, 4] > least) & (sums[:, 2] + sums[:, 5] > 0)
    return (evidence > _EVIDENCE) & (rival > _RIVAL) & (bits[:, 0] > least) & delimited, sizes
