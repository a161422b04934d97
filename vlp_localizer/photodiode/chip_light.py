"""The light as a chip-long average, with ambient drift and mains flicker taken out."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.heard import MAINS_FLICKER_HZ

STEPS = 4
"""Points per chip at which the light is looked at."""
_DRIFT_TERMS = 5
_FLICKER_HARMONICS = 12
_WANDERING_HARMONICS = 3
"""These also get terms for a mains frequency that is a little off."""
_FLICKERS = 0.1
"""Share of the light's RMS that 100 or 120 Hz must have for its harmonics to be fitted."""
_BY_CHANCE = 20.0
"""Over the number of chips: the share of their power that packets may put on one frequency."""
_CHIPS_PER_TERM = 8


class ChipLight:
    """Times are in chips from the first sample, and name the start of the average."""

    def __init__(self, samples: Array, chip_rate: float, sample_rate: float, packet_chips: int) -> None:
        """`samples` must be finite."""
        total = np.zeros(len(samples) + 1)
        np.cumsum(samples - samples[0], out=total[1:])
        per_chip = sample_rate / chip_rate
        whole, part = _grid(len(samples), per_chip)
        sums = total[whole]
        sums += part * (total[whole + 1] - sums)
        self._raw = (sums[STEPS:] - sums[:-STEPS]) / per_chip
        self._raw -= self._raw.sum() / len(self._raw)
        self._ambient = _ambient_basis(len(self._raw), chip_rate, self._mains(chip_rate))
        light = self._raw - self._ambient_in(self._raw)
        # A packet is half on, so its mean is ambient light, whoever sends.
        self.values = light - uniform_filter1d(light, STEPS * packet_chips)
        """At `STEPS` points per chip."""

    def at(self, times: Array) -> Array:
        steps = np.minimum(np.maximum(times * STEPS, 0), len(self.values) - 1.001)
        whole = steps.astype(np.intp)
        before = self.values[whole]
        return before + (steps - whole) * (self.values[whole + 1] - before)

    def refit_ambient(self, times: Array, packets: Array) -> None:
        """Fits again without the packets, of which it took a part: (K, chips) levels at rising `times`."""
        knots, levels = np.empty((2, len(times), times.shape[1] + 2))
        knots[:, 1:-1], knots[:, 0], knots[:, -1] = times, times[:, 0] - 0.5, times[:, -1] + 0.5
        levels[:, 1:-1], levels[:, 0], levels[:, -1] = packets, 0.0, 0.0
        known = np.interp(np.arange(len(self._raw)) / STEPS, knots.ravel(), levels.ravel(), 0.0, 0.0)
        self.values = self._raw - self._ambient_in(self._raw - known)

    def _ambient_in(self, light: Array) -> Array:
        return (self._ambient @ light.astype(np.float32)) @ self._ambient

    def _mains(self, chip_rate: float) -> float | None:
        """The frequency at which the light flickers, if it does."""
        light = self._raw.astype(np.float32)
        drift = _ambient_basis(len(light), chip_rate, None)
        light -= (drift @ light) @ drift
        powers = ((_fundamentals(len(light), chip_rate) @ light) ** 2).reshape(2, -1).sum(0)
        share = max(_FLICKERS**2, _BY_CHANCE * STEPS / len(light))
        return MAINS_FLICKER_HZ[powers.argmax()] if powers.max() > share * (light @ light) else None


@lru_cache(maxsize=4)
def _grid(length: int, per_chip: float) -> tuple[Array, Array]:
    places = np.arange(0.0, length - 1e-6, per_chip / STEPS)
    return places.astype(np.intp), places % 1.0


def _sinusoids(hertz: Array, length: int, chip_rate: float) -> Array:
    angles = 2 * np.pi * hertz[:, None] * np.arange(length) / (STEPS * chip_rate)
    return np.vstack([np.cos(angles), np.sin(angles)]) * np.sqrt(2 / length)


@lru_cache(maxsize=4)
def _fundamentals(length: int, chip_rate: float) -> Array:
    return _sinusoids(np.array(MAINS_FLICKER_HZ), length, chip_rate).astype(np.float32)


@lru_cache(maxsize=6)
def _ambient_basis(length: int, chip_rate: float, mains: float | None) -> Array:
    """(M, length) orthonormal rows: slow drift, and the harmonics of `mains` under half the chip rate."""
    most = max(length // (STEPS * _CHIPS_PER_TERM), 2)
    across = np.linspace(-1, 1, length)
    terms = np.polynomial.legendre.legvander(across, min(_DRIFT_TERMS, most // 2) - 1).T
    if mains is not None:
        hertz = mains * np.arange(1, _FLICKER_HARMONICS + 1)
        hertz = hertz[hertz < chip_rate / 2][: most // 2]
        wandering = _sinusoids(hertz[: min(_WANDERING_HARMONICS, most // 16)], length, chip_rate) * across
        terms = np.vstack([terms, _sinusoids(hertz, length, chip_rate), wandering])
    return np.ascontiguousarray(np.linalg.qr(terms.T)[0].T, dtype=np.float32)
