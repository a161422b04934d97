"""Fits one square wave to each tone's band of a spectrum, with harmonics tied to the fundamental.

Each round finds the strongest line in every band, after subtracting what all the other waves put there:
their fundamentals, harmonics and aliases, and mains flicker.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.front_end import ORDERS
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE, MAINS_FLICKER_HZ
from vlp_localizer.photodiode.spectrum import REACH, Lines, strongest_lines

_IDEAL = (-1.0) ** (ORDERS // 2) / ORDERS
_MAX_ROUNDS = 8
_SETTLED = 0.002
"""Rounds end when no amplitude changes by more than this share."""
_BAND_MARGIN = 0.3
"""Bins by which noise may move a weak line."""
_NOISE_REACH = 64
_CANDIDATE = 3.5
"""Times the noise that a line must reach to be modelled. Whether it is reported is decided later."""
_FAINTEST = 0.004
"""Share of the strongest tone below which a line cannot be told from what that tone leaves behind."""
_SURELY_MODELLED = 0.2
"""Share of the strongest line. Until harmonics are subtracted they can pass for a high noise floor."""
_OWN_LOBE = 2.0


class Bands:
    """The bins in which each of B tones is sought, for one length of window."""

    def __init__(self, tones_hz: Array, sample_rate: float, length: int) -> None:
        """`tones_hz` must be sorted."""
        self.size, self.bin_hz = length // 2 + 1, sample_rate / length
        centres = tones_hz / self.bin_hz
        reach = centres * CLOCK_TOLERANCE + _BAND_MARGIN
        fences = np.concatenate([[0.0], (centres[1:] + centres[:-1]) / 2, [np.inf]])
        self.low, self.high = (
            np.maximum(centres - reach, fences[:-1]),
            np.minimum(centres + reach, fences[1:]),
        )
        self.fences = fences
        self.first = np.rint(self.low).astype(np.intp) - REACH - 1
        last = np.rint(self.high).astype(np.intp)
        bins = self.first[:, None] + np.arange((last - self.first).max() + REACH + 2)
        self.allowed = (bins > self.first[:, None] + REACH) & (bins <= last[:, None])
        self.bins = np.clip(bins, 0, self.size - 1)
        width = min(2 * _NOISE_REACH + 1, self.size - 2)
        starts = np.clip(np.rint(centres).astype(np.intp) - _NOISE_REACH, 2, self.size - width)
        self._around = starts[:, None] + np.arange(width)
        self.flicker = [self._flicker_beside(hz / self.bin_hz) for hz in MAINS_FLICKER_HZ]

    def noise(self, spectrum: Array, bands: Array | slice = slice(None)) -> Array:
        """RMS of a bin near each band, from the median, which lines do not move."""
        levels = np.abs(spectrum[self._around[bands]])
        middle = levels.shape[1] // 2
        return np.partition(levels, middle, axis=1)[:, middle] / np.sqrt(np.log(2))

    def _flicker_beside(self, spacing: float) -> Array:
        """The first flicker harmonics, where they are close enough to a band to leak in yet can be told apart."""
        positions = spacing * np.arange(1, 13)
        outside = np.maximum(self.low - positions[:, None], positions[:, None] - self.high).min(1)
        return positions[(outside > 0.5) & (outside < 3.5) & (spacing > 4)]


@dataclass(frozen=True, eq=False)
class Waves:
    """The L square waves found in a spectrum."""

    bands: Array  # (L,)
    positions: Array  # (L,) in bins
    amplitudes: Array  # (L,) complex, of the fundamentals
    ideal: Array  # (L, len(ORDERS)) harmonics behind a perfect front end
    drawn: Array  # (L, len(ORDERS)) harmonics as subtracted
    residual: Array  # the spectrum without them


def fit_waves(spectrum: Array, bands: Bands, harmonics: Array) -> Waves:
    """`harmonics` is `FrontEnd.harmonics`."""
    flicker = _flicker_lines(spectrum, bands)
    noise = bands.noise(spectrum)
    rows = spectrum[bands.bins]
    previous = np.zeros(len(rows))
    waves = None
    for _ in range(_MAX_ROUNDS):
        positions, amplitudes = strongest_lines(rows, bands.allowed)
        positions += bands.first
        sizes = np.abs(amplitudes) * ((positions >= bands.fences[:-1]) & (positions < bands.fences[1:]))
        top = sizes.max()
        sizes *= sizes > np.maximum(np.minimum(_CANDIDATE * noise, _SURELY_MODELLED * top), _FAINTEST * top)
        if waves is not None and (np.abs(sizes - previous) <= _SETTLED * sizes + 0.1 * noise).all():
            break
        found = np.flatnonzero(sizes)
        waves = _subtract(spectrum, found, positions[found], amplitudes[found], harmonics[found])
        if not len(found):
            break
        if flicker is not None:
            waves.residual[:] -= flicker.draw(flicker.measure(waves.residual))
        previous, noise = sizes, bands.noise(waves.residual)
        rows = waves.residual[bands.bins]
        own = Lines(waves.positions - bands.first[found] + found * rows.shape[1], rows.size)
        rows += own.draw(waves.amplitudes).reshape(rows.shape)
    assert waves is not None
    return waves


def ideal_harmonics(amplitudes: Array) -> Array:
    """(L,) fundamentals -> (L, len(ORDERS)) harmonics of the square waves that have them."""
    return np.abs(amplitudes)[:, None] * _IDEAL * np.exp(1j * np.angle(amplitudes)[:, None] * ORDERS)


def _subtract(spectrum: Array, found: Array, positions: Array, amplitudes: Array, harmonics: Array) -> Waves:
    if not len(found):
        return Waves(found, positions, amplitudes, harmonics, harmonics, spectrum)
    ideal = ideal_harmonics(amplitudes)
    lines = Lines(np.concatenate([positions, (positions[:, None] * ORDERS).ravel()]), len(spectrum))
    # An alias on its own fundamental would feed its phase error back, times its order.
    apart = np.abs(lines.positions[len(found) :].reshape(ideal.shape) - positions[:, None]) > _OWN_LOBE
    drawn = ideal * harmonics * apart
    residual = spectrum - lines.draw(np.concatenate([amplitudes, drawn.ravel()]))
    return Waves(found, positions, amplitudes, ideal, drawn, residual)


def _flicker_lines(spectrum: Array, bands: Bands) -> Lines | None:
    """The flicker harmonics beside the bands, if the lighting flickers at 100 or 120 Hz."""
    if not any(map(len, bands.flicker)):
        return None
    levels = np.abs(Lines(np.array(MAINS_FLICKER_HZ) / bands.bin_hz, bands.size).measure(spectrum))
    mains = int(levels.argmax())
    floor = np.median(np.abs(spectrum[: round(10 * MAINS_FLICKER_HZ[mains] / bands.bin_hz)]))
    if levels[mains] < _CANDIDATE * floor or not len(bands.flicker[mains]):
        return None
    return Lines(bands.flicker[mains], bands.size)
