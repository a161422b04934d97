"""The light as a chip-long average, with ambient drift and mains flicker taken out."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.heard import MAINS_FLICKER_HZ

STEPS = 4
"""Points per chip at which the light is looked at."""
_DRIFT_TERMS = 5
_FLICKER_HARMONICS = 12
_WANDERING_HARMONICS = 4
"""These also get terms for a mains frequency that is a little off."""
_FLICKERS = 0.1
"""Share of the light's RMS that 100 or 120 Hz must have for its harmonics to be fitted."""
_BY_CHANCE = 20.0
"""Over the number of chips: the share of their power that packets may put on one frequency."""
_CHIPS_PER_TERM = 8
_QUIETEST = 0.02
"""Share of the strongest packets under which a slot is trusted no further."""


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
        self._packet = STEPS * packet_chips
        trust = self._trust(self._raw)
        self.mains = self._mains(chip_rate, trust)
        """The frequency at which the light flickers, if it does."""
        self._ambient = _ambient_basis(len(self._raw), chip_rate, self.mains)
        self.values = self._raw - self._ambient_in(self._raw, trust)
        """At `STEPS` points per chip."""
        self._known: Array | float = 0.0
        self.level()

    def level(self) -> None:
        """A packet is half on, so its mean is ambient light, whoever sends. Known ones are left out of it."""
        self.values = self.values - uniform_filter1d(self.values - self._known, self._packet)

    def at(self, times: Array) -> Array:
        steps = np.minimum(np.maximum(times * STEPS, 0), len(self.values) - 1.001)
        whole = steps.astype(np.intp)
        before = self.values[whole]
        return before + (steps - whole) * (self.values[whole + 1] - before)

    def refit_ambient(self, times: Array, packets: Array, members: Array) -> None:
        """Fits again without the packets, of which it took a part: (K, chips) levels at rising `times`.

        `members` (I, K) marks each sender's.
        """
        knots, levels = np.empty((2, len(times), times.shape[1] + 2))
        knots[:, 1:-1], knots[:, 0], knots[:, -1] = times, times[:, 0] - 0.5, times[:, -1] + 0.5
        levels[:, 1:-1], levels[:, 0], levels[:, -1] = packets, 0.0, 0.0
        known = np.interp(np.arange(len(self._raw)) / STEPS, knots.ravel(), levels.ravel(), 0.0, 0.0)
        self._known, rest = known, self._raw - known
        if not self.mains:
            self.values = self._raw - self._ambient_in(rest, None)
            return
        # The flicker also took a part of each sender's strength, so that is fitted with it.
        nearest = np.searchsorted((knots[1:, 0] + knots[:-1, -1]) / 2, np.arange(len(rest)) / STEPS)
        senders = (members[:, nearest] * known).astype(np.float32)
        self.values = self._raw - self._ambient_in(rest, self._trust(rest), senders)

    def _trust(self, light: Array) -> Array:
        """One over the size of the chips around each point.

        Packets can repeat at a harmonic of the mains. A fit that trusted all slots alike would take a strong
        LED for flicker, and subtract it from the slots of the weak ones.
        """
        bends = np.zeros(len(light), np.float32)
        bends[STEPS:-STEPS] = 2.0 * light[STEPS:-STEPS] - light[: -2 * STEPS] - light[2 * STEPS :]
        power = maximum_filter1d(uniform_filter1d(bends * bends, self._packet // 2), self._packet // 2)
        return (power / (power.max() + 1e-30) + _QUIETEST**2) ** -0.5

    def _ambient_in(self, light: Array, trust: Array | None, *others: Array) -> Array:
        light = light.astype(np.float32)
        if trust is None or not self.mains:
            return (self._ambient @ light) @ self._ambient
        terms = np.vstack([self._ambient, *others]) * trust
        gram = (terms @ terms.T).astype(float)
        gram[np.diag_indices(len(gram))] *= 1.0 + 1e-5
        return (
            np.linalg.solve(gram, terms @ (light * trust))[: len(self._ambient)].astype("f4") @ self._ambient
        )

    def _mains(self, chip_rate: float, trust: Array) -> float | None:
        light, drift = self._raw.astype(np.float32), _ambient_basis(len(trust), chip_rate, None)
        light = (light - (drift @ light) @ drift) * trust
        terms = _fundamentals(len(light), chip_rate) * trust
        powers = ((terms @ light) ** 2).reshape(2, -1).sum(0) * len(trust) / (trust @ trust)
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
        hertz = mains * np.r_[1, 0.5, 2, 3, 1.5, 4 : _FLICKER_HARMONICS + 1]  # Half-wave lamps add halves.
        hertz = hertz[hertz < chip_rate / 2][: most // 2]
        wandering = _sinusoids(hertz[: min(_WANDERING_HARMONICS, most // 16)], length, chip_rate) * across
        terms = np.vstack([terms, _sinusoids(hertz, length, chip_rate), wandering])
    return np.ascontiguousarray(np.linalg.qr(terms.T)[0].T, dtype=np.float32)
