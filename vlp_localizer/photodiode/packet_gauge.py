"""Measures known packets so that their pattern of chips does not matter.

A slow or AC-coupled front end dims `0101` more than `0011`, so plain correlation favours some ids. Here a
packet is a mix of a few filtered copies of itself. The mix is the front end's response: it is learnt from
all the LEDs together, and each LED then has only its strength to fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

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
_RIDGE = 1e-4
_MEMORY = 0.9
"""Share of what is known about the front end that outlives a window."""


def gauge_times(chips: int) -> Array:
    """(T,) starts of the chip-long averages that are used, in chips from the packet's start."""
    return np.arange(0.5, chips - 1.25, 1 / 3)


@dataclass(frozen=True, eq=False)
class Pattern:
    """One id's packet at `gauge_times`."""

    copies: Array
    """(C, T) filtered copies, less whatever ambient light could mimic."""
    slopes: Array
    """(C, T) how the copies change with an error in timing."""
    gram: Array
    """(C, C) their products."""
    unexplained: Array
    """(T, T) takes the light to what no front end would make of this packet."""
    noise_left: float
    """Mean square of the unexplained part when a chip has variance one."""


@lru_cache(maxsize=256)
def pattern(packet: tuple[int, ...]) -> Pattern:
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
    unexplained = np.eye(len(times)) - basis @ basis.T
    overlap = np.maximum(1 - np.abs(times[:, None] - times), 0.0)
    return Pattern(
        copies, slopes, copies @ copies.T, unexplained, float(np.vdot(unexplained, overlap)) / len(times)
    )


class Gauge:
    def __init__(self) -> None:
        self._mix = np.eye(_COPIES)[0]
        self._gram, self._moment = np.zeros((_COPIES, _COPIES)), np.zeros(_COPIES)

    def swings(self, patterns: Sequence[Pattern], shapes: Array, weights: Array) -> Array:
        """(I,) from each id's mean light (I, T). `weights` (I,) say how much each may teach."""
        grams = np.array([one.gram for one in patterns])
        moments = np.array([one.copies @ shape for one, shape in zip(patterns, shapes)])
        for _ in range(1 if self._moment.any() else 4):
            swings = moments @ self._mix / (grams @ self._mix @ self._mix)
            gram = _MEMORY * self._gram + np.einsum("i,ijk->jk", weights * swings**2, grams)
            moment = _MEMORY * self._moment + (weights * swings) @ moments
            mix = np.linalg.solve(gram + _RIDGE * gram[0, 0] * np.eye(_COPIES), moment)
            gain = abs(mix @ _RESPONSES)
            self._mix = mix / gain
        self._gram, self._moment = gram * gain**2, moment * gain
        return np.array([self._swing(one, shape) for one, shape in zip(patterns, shapes)])

    def _swing(self, one: Pattern, shape: Array) -> float:
        """What an error in timing takes from the packet reappears along its slope."""
        wave, slope = self._mix @ one.copies, self._mix @ one.slopes
        power = wave @ wave
        slope -= (slope @ wave) / power * wave
        return float(np.sqrt(((wave @ shape) ** 2 / power + (slope @ shape) ** 2 / (slope @ slope)) / power))
