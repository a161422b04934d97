"""Measures a known packet's strength so that its pattern of chips does not matter.

A slow or AC-coupled front end dims `0101` more than `0011`, so plain correlation favours some ids. Here
each packet is fitted as the sum of a few filtered copies of itself, which gives the front end's response,
and that response is read at one frequency, the same for every id.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from vlp_localizer.model.types import Array

_FINE = 8
"""Points per chip of the filtered copies."""
_FREQUENCY = 0.3
"""Cycles per chip, near the middle of a Manchester packet's spectrum."""
_DELAYS = (-0.5, -0.25, 0.0, 0.25, 0.5)
_TIME_CONSTANTS = (0.5, 1.5, 5.0)
"""In chips, as are the delays."""
_RIDGE = 0.01
_FREE = 100.0
"""Scales the terms that the ridge must not hold back."""


def gauge_times(chips: int) -> Array:
    """(T,) starts of the chip-long averages that are used, in chips from the packet's start."""
    return np.arange(0.5, chips - 1.25, 0.5)


@dataclass(frozen=True, eq=False)
class Gauge:
    weights: Array
    """(T,) complex. The modulus of its product with the light at `gauge_times` is the swing."""
    unexplained: Array
    """(T, T) takes that light to what no front end would make of this packet."""
    noise_gain: float
    """Variance of the swing when a chip has variance one."""
    noise_left: float
    """Mean square of the unexplained part when a chip has variance one."""


@lru_cache(maxsize=256)
def gauge(packet: tuple[int, ...]) -> Gauge:
    times = gauge_times(len(packet))
    wave = np.convolve(np.repeat(np.array(packet) - 0.5, _FINE), np.full(_FINE, 1 / _FINE))
    places = np.rint(times * _FINE).astype(int) + _FINE - 1
    turn = -2j * np.pi * _FREQUENCY
    copies = [wave[places - round(delay * _FINE)] for delay in _DELAYS]
    responses = [np.exp(turn * delay) for delay in _DELAYS]
    for keep in np.exp(-1 / (_FINE * np.array(_TIME_CONSTANTS))):
        copies.append(lfilter([1 - keep], [1, -keep], wave)[places])
        responses.append((1 - keep) / (1 - keep * np.exp(turn / _FINE)))
    across = times / len(packet) - 0.5
    # Ambient light, the tail of whatever was sent before, and a slip of the clock.
    others = [
        _FREE * across**0,
        _FREE * across,
        _FREE * across**2,
        np.exp(-times),
        across * (copies[1] - copies[3]),
    ]
    design = np.array(copies + others).T
    solver = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T)
    weights = np.array(responses) @ solver[: len(responses)]
    weights /= abs(weights @ wave[places])
    unexplained = np.eye(len(times)) - design @ solver
    overlap = np.maximum(1 - np.abs(times[:, None] - times), 0.0)
    return Gauge(
        weights,
        unexplained,
        float((weights.conj() @ overlap @ weights).real / 2),
        float(np.trace(unexplained @ overlap @ unexplained.T) / len(times)),
    )
