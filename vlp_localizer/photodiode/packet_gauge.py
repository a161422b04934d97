"""Measures known packets so that their pattern of chips does not matter.

A slow or AC-coupled front end dims `0101` more than `0011`, so plain correlation favours some ids. Here a
packet is a mix of a few filtered copies of itself. The mix is the front end's response: it is learnt from
all the LEDs together, and each LED then has only its strength to fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.types import Array

_FINE = 12
"""Points per chip of the filtered copies."""
_DELAYS = np.array([0.0, -0.5, -0.25, 0.25, 0.5])
_KEEPS = np.exp(-1 / (_FINE * np.array([0.5, 1.5, 5.0])))
"""One-pole filters. Their time constants and the delays are in chips."""
_COPIES = len(_DELAYS) + len(_KEEPS)
_TURN = -2j * np.pi * 0.25
"""Strength is that at a quarter of the chip rate, where every id has some of its power."""
_RESPONSES = np.r_[np.exp(_TURN * _DELAYS), (1 - _KEEPS) / (1 - _KEEPS * np.exp(_TURN / _FINE))]
_RIDGE = 1e-4 * np.eye(_COPIES)
_MEMORY = 0.9
"""Share of what is known about the front end that outlives a window."""


def gauge_times(chips: int) -> Array:
    """(T,) starts of the chip-long averages that are used, in chips from the packet's start."""
    return np.arange(0.5, chips - 1.25, 1 / 3)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The packets of I ids at `gauge_times`, less whatever ambient light could mimic."""

    copies: Array  # (I, C, T) filtered copies
    slopes: Array  # (I, C, T) how they change with an error in timing
    grams: Array  # (I, C, C) products of the copies
    bases: Array  # (I, T, M) orthonormal columns that span all that a front end and ambient light can make
    noise_left: Array  # (I,) sum of squares that noise leaves outside them, when a chip has variance one


@lru_cache(maxsize=32)
def patterns(signal: Signal, leds: tuple[int, ...]) -> Patterns:
    return Patterns(*map(np.array, zip(*(_pattern(signal.packet(led)) for led in leds))))


@lru_cache(maxsize=256)
def _pattern(packet: tuple[int, ...]) -> tuple[Array, Array, Array, Array, float]:
    times = gauge_times(len(packet))
    wave = np.convolve(np.repeat(np.array(packet) - 0.5, _FINE), np.full(_FINE, 1 / _FINE))
    places = np.rint(times * _FINE).astype(int) + _FINE - 1
    delayed = [wave[places - round(delay * _FINE)] for delay in _DELAYS]
    copies = np.array(delayed + [lfilter([1 - keep], [1, -keep], wave)[places] for keep in _KEEPS])
    across = times / len(packet) - 0.5
    # Ambient light, the tail of whatever was sent before, and a slip of the clock.
    others = np.array([across**0, across, across**2, np.exp(-times), across * (copies[2] - copies[3])])
    basis = np.linalg.qr(np.vstack([others, copies]).T)[0]
    slopes = np.gradient(copies, axis=1)
    copies, slopes = (
        rows - rows @ basis[:, : len(others)] @ basis[:, : len(others)].T for rows in (copies, slopes)
    )
    overlap = np.maximum(1 - np.abs(times[:, None] - times), 0.0)
    return copies, slopes, copies @ copies.T, basis, len(times) - float(np.vdot(basis, overlap @ basis))


class Gauge:
    def __init__(self) -> None:
        self._mix = np.eye(_COPIES)[0]
        self._gram, self._moment = np.zeros((_COPIES, _COPIES)), np.zeros(_COPIES)

    def swings(self, known: Patterns, shapes: Array, weights: Array) -> Array:
        """(I,) from each id's mean light (I, T). `weights` (I,) say how much each may teach."""
        moments = (known.copies @ shapes[..., None])[..., 0]
        for _ in range(1 if self._moment.any() else 4):
            swings = moments @ self._mix / (known.grams @ self._mix @ self._mix)
            gram = _MEMORY * self._gram + known.grams.T @ (weights * swings**2)
            moment = _MEMORY * self._moment + (weights * swings) @ moments
            mix = np.linalg.solve(gram + gram[0, 0] * _RIDGE, moment)
            gain = abs(mix @ _RESPONSES)
            self._mix = mix / gain
        self._gram, self._moment = gram * gain**2, moment * gain
        # What an error in timing takes from a packet reappears along its slope.
        waves, slopes = self._mix @ known.copies, self._mix @ known.slopes
        powers = _dots(waves, waves)
        slopes -= (_dots(slopes, waves) / powers)[:, None] * waves
        along = _dots(waves, shapes) ** 2 / powers + _dots(slopes, shapes) ** 2 / _dots(slopes, slopes)
        return np.sqrt(along / powers)


def unexplained(known: Patterns, members: Array, shapes: Array, means: Array) -> tuple[Array, Array]:
    """Sums of squares (I,) that no front end explains: in each id's mean, and on average in its packets.

    `members` (I, K) marks each id's rows of `shapes` (K, T), and `means` (I, T) are their averages.
    """
    explained = (means[:, None] @ known.bases)[:, 0]
    each = _dots(shapes, shapes) - ((shapes @ known.bases) ** 2).sum(-1)
    return _dots(means, means) - _dots(explained, explained), _dots(each, members) / members.sum(1)


def _dots(first: Array, second: Array) -> Array:
    return (first * second).sum(1)
