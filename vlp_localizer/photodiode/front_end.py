"""Learns the receiver's frequency response from the harmonics of the tones.

A square wave's k-th harmonic has 1 / k of its amplitude and k times its phase. What is measured instead
is the work of the amplifier, the coupling capacitor and the ADC's filter. Knowing those, harmonics and
aliases can be subtracted, and high tones restored to their true strength.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.signal import buttap

from vlp_localizer.model.types import Array

ORDERS = np.arange(3, 33, 2)
"""The harmonics that are modelled."""
_FITTED_HARMONICS = 32
_CORNER_STEP = 1.06
_SIGNIFICANT = 12.0
"""Chi-square that one more filter stage must save."""
_MODEL_ERROR = 0.01
"""No harmonic is taken to be known better than this share of its ideal amplitude."""
_MAX_MISFIT = 0.15
"""Share of the harmonics' amplitude left unexplained, above which the gain is not corrected."""
_PASSBAND = 0.25
_FORGET = 0.7

Response = Callable[[Array], Array]
"""Frequencies in cycles per sample -> complex gains."""


def _flat(f: Array) -> Array:
    return np.ones(f.shape, complex)


def _butterworth(order: int, corner: Array | float, f: Array) -> Array:
    s = 1j * (f / corner)
    return np.asarray(1 / math.prod(s - pole for pole in buttap(order)[1]))


def _digital_butterworth(order: int, corner: Array | float, f: Array) -> Array:
    return _butterworth(order, np.tan(np.pi * np.minimum(corner, 0.499)), np.tan(np.pi * f))


def _running_average(corner: Array | float, f: Array) -> Array:
    keep = np.exp(-2 * np.pi * corner)
    return (1 - keep) / (1 - keep * np.exp(-2j * np.pi * f))


def _coupling(corner: float, f: Array) -> Array:
    return 1j * f / (corner + 1j * f)


def _linear_phase(corner: float, steepness: float, f: Array) -> Array:
    return 1 / (1 + np.minimum(f / corner, 4.0) ** steepness) + 0j


def _integrating(f: Array) -> Array:
    return np.sinc(f) + 0j


_LOW_PASSES = (
    partial(_butterworth, 1),
    _running_average,
    partial(_butterworth, 2),
    partial(_digital_butterworth, 1),
    partial(_digital_butterworth, 2),
)
_ADC_FILTERS: tuple[Response, ...] = (
    _flat,
    _integrating,
    partial(_linear_phase, 0.5, 200.0),
    partial(_linear_phase, 0.5, 24.0),
    partial(_linear_phase, 0.42, 24.0),
    *(partial(_butterworth, order, corner) for order in (4, 6, 8) for corner in (0.33, 0.4, 0.45)),
)


@dataclass(frozen=True)
class _Chain:
    low_pass: Response = _flat
    coupling: Response = _flat
    adc: Response = _flat
    square: bool = True
    """False: the light shows no harmonics at all, so it tells nothing about the gain."""

    def __call__(self, f: Array) -> Array:
        return self.low_pass(f) * self.coupling(f) * self.adc(f)


def _relative(response: Response, tones: Array, orders: Array) -> Array:
    """A harmonic over its ideal value, when that is reckoned from the fundamental as received."""
    fundamental = response(tones)
    gain = np.maximum(np.abs(fundamental), 1e-9)
    return response(tones * orders) * (fundamental.conj() / gain) ** orders / gain


class FrontEnd:
    def __init__(self, tones: Array) -> None:
        """(B,) tones in cycles per sample."""
        self._tones = tones
        self._weights = np.zeros((len(tones), len(ORDERS)))
        self._sums = np.zeros(self._weights.shape, complex)
        self.harmonics = np.ones(self._weights.shape, complex)
        """(B, len(ORDERS)): each harmonic over that of an ideal square wave."""
        self.gains = np.ones(len(tones))
        """(B,) at each tone."""
        self.is_open = True
        """Whether even the highest harmonics reach the ADC."""

    @property
    def evidence(self) -> float:
        """Grows with every harmonic noted."""
        return float(self._weights.sum())

    def note(self, bands: Array, ratios: Array, weights: Array) -> None:
        """Adds measured `harmonics` of the tones `bands`, with their inverse variances."""
        self._weights[bands] += weights
        self._sums[bands] += weights * ratios

    def fit(self) -> None:
        """Chooses the simplest chain of filters that explains the harmonics noted so far."""
        best = np.argsort(-self._weights, axis=None)[:_FITTED_HARMONICS]
        bands, columns = np.unravel_index(best[self._weights.flat[best] > 0], self._weights.shape)
        if not len(bands):
            return
        weights = self._weights[bands, columns]
        ratios = self._sums[bands, columns] / weights
        weights = 1 / (1 / weights + (_MODEL_ERROR * ORDERS[columns]) ** 2)
        chain = self._search(self._tones[bands], ORDERS[columns], ratios, weights)
        self.harmonics = _relative(chain, self._tones[:, None], ORDERS) * chain.square
        self.is_open = bool(np.abs(self.harmonics[:, -1]).max() > 0.4)
        # Near half the sample rate an ADC's filter may be of any kind, and it has no bearing on the tones.
        weights = weights * (
            self._tones[bands] * ORDERS[columns] < max(_PASSBAND, 3.1 * self._tones[bands].min())
        )
        cost = weights @ np.abs(ratios - self.harmonics[bands, columns]) ** 2 - 2 * np.count_nonzero(weights)
        explained = cost < _MAX_MISFIT**2 * (weights @ np.abs(ratios) ** 2)
        self.gains = np.abs(chain(self._tones)) if explained else np.ones(len(self._tones))
        self._weights *= _FORGET
        self._sums *= _FORGET

    def _search(self, tones: Array, orders: Array, ratios: Array, weights: Array) -> _Chain:
        """Tries every chain. The stages multiply, so all the costs come from two matrix products."""
        lowest, highest = self._tones.min(), self._tones.max()
        corners = np.exp(np.arange(np.log(lowest / 3), np.log(highest * 40), np.log(_CORNER_STEP)))
        low_passes = [_flat] + [partial(kind, corner) for kind in _LOW_PASSES for corner in corners]
        couplings = [_flat] + [partial(_coupling, corner) for corner in lowest * np.geomspace(0.02, 1, 14)]
        lows = np.vstack(
            [_flat(tones)]
            + [_relative(partial(kind, corners[:, None]), tones, orders) for kind in _LOW_PASSES]
        )
        highs = np.array([_relative(stage, tones, orders) for stage in couplings])
        adcs = np.array([_relative(stage, tones, orders) for stage in _ADC_FILTERS])
        rest = (highs[:, None] * adcs).reshape(-1, len(tones))
        silence = float(weights @ np.abs(ratios) ** 2)
        cross = (lows * (weights * ratios.conj())).view(float) @ rest.conj().view(float).T
        costs = silence + (np.abs(lows) ** 2 * weights) @ (np.abs(rest) ** 2).T - 2 * cross
        costs = costs.reshape(len(lows), len(highs), len(adcs))
        price = _SIGNIFICANT * max(1.0, costs.min() / len(tones))
        priced = costs + price * (np.arange(len(highs)) > 0)[:, None] + price / 2 * (np.arange(len(adcs)) > 0)
        priced[1:] += price
        low, high, adc = np.unravel_index(priced.argmin(), priced.shape)
        if silence + price / 4 < priced[low, high, adc]:
            return _Chain(square=False)
        return _Chain(low_passes[low], couplings[high], _ADC_FILTERS[adc])
