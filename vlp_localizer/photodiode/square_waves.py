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
from vlp_localizer.photodiode.spectrum import REACH, Lines, leakage, strongest_lines

_IDEAL = (-1.0) ** (ORDERS // 2) / ORDERS
_WITH_FUNDAMENTAL = np.r_[1, ORDERS]
_MAX_ROUNDS = 8
_SETTLED = 0.002
"""Rounds end when no amplitude changes by more than this share."""
_BAND_MARGIN = 0.3
"""Bins by which noise may move a weak line."""
_NOISE_REACH = 64
_STANDS_OUT = 4.0
_CANDIDATE = 4.5
"""Times the noise that a line must reach to be modelled. Whether it is reported is decided later."""
_FAINTEST = 0.004
"""Share of the strongest tone below which a line cannot be told from what that tone leaves behind."""
_FAINT = 0.06
_ABOVE_SPURS = 2.5
"""A line under `_FAINT` of the strongest must stand this far above the lines that are left everywhere."""
_SPUR_SHARE = 0.005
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
        self.low = np.maximum(centres - reach, fences[:-1])
        self.high = np.minimum(centres + reach, fences[1:])
        self.fences = fences
        self.first = np.rint(self.low).astype(np.intp) - REACH - 1
        last = np.rint(self.high).astype(np.intp)
        bins = self.first[:, None] + np.arange((last - self.first).max() + REACH + 2)
        self.allowed = (bins > self.first[:, None] + REACH) & (bins <= last[:, None])
        self.bins = np.clip(bins, 0, self.size - 1)
        width = min(2 * _NOISE_REACH + 1, self.size - 2)
        starts = np.clip(np.rint(centres).astype(np.intp) - _NOISE_REACH, 2, self.size - width)
        self._around = starts[:, None] + np.arange(width)
        self._among = slice(int(centres[0] * 2 / 3), int(centres[-1]) + self.size // 16 + 2)
        self.flicker = [self._flicker_beside(hz / self.bin_hz) for hz in MAINS_FLICKER_HZ]

    def noise(self, spectrum: Array) -> Array:
        """RMS of a bin near each band, from the median, which lines do not move."""
        levels = np.abs(spectrum[self._around])
        middle = levels.shape[1] // 2
        return np.partition(levels, middle, axis=1)[:, middle] / np.sqrt(np.log(2))

    def spurs(self, spectrum: Array) -> float:
        """The level that the few tallest bins among the tones reach."""
        levels = np.abs(spectrum[self._among])
        rank = max(len(levels) - 3 - int(_SPUR_SHARE * len(levels)), 0)
        return float(np.partition(levels, rank)[rank])

    def _flicker_beside(self, spacing: float) -> Array:
        """The flicker harmonics that are close enough to a band to leak in, yet can be told apart."""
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
    floors: Array  # (B,) `Bands.noise` of the residual

    @property
    def noise(self) -> Array:
        """(L,) RMS of a bin near each wave."""
        return self.floors[self.bands]


def fit_waves(spectrum: Array, bands: Bands, harmonics: Array, expected: Array) -> Waves:
    """`harmonics` is `FrontEnd.harmonics`. The fit starts from the (B,) bool `expected` bands."""
    flicker = _flicker_lines(spectrum, bands)
    rows = spectrum[bands.bins]
    positions, amplitudes, sizes = _strongest(rows, bands)
    sizes *= expected & (sizes > _FAINT * sizes.max())
    for _ in range(_MAX_ROUNDS):
        found = np.flatnonzero(sizes)
        waves = _subtract(
            spectrum, bands, found, positions[found], amplitudes[found], harmonics[found], flicker
        )
        rows = waves.residual[bands.bins]
        if len(found):
            own = Lines(waves.positions - bands.first[found] + found * rows.shape[1], rows.size)
            rows += own.draw(waves.amplitudes).reshape(rows.shape)
        previous = sizes
        positions, amplitudes, sizes = _strongest(rows, bands)
        top = sizes.max()
        floor = max(_FAINTEST * top, min(_FAINT * top, _ABOVE_SPURS * bands.spurs(waves.residual)))
        bar = np.minimum(
            _CANDIDATE * waves.floors,
            _SURELY_MODELLED * top if top > _STANDS_OUT * waves.floors.min() else np.inf,
        )
        sizes *= sizes > np.maximum(bar, floor)
        if (np.abs(sizes - previous) <= _SETTLED * sizes + 0.3 * waves.floors).all():
            break
    return waves


def _strongest(rows: Array, bands: Bands) -> tuple[Array, Array, Array]:
    """Each band's best line: (B,) positions, amplitudes and sizes. A neighbour's line has size zero."""
    positions, amplitudes = strongest_lines(rows, bands.allowed)
    positions += bands.first
    own = (positions >= bands.fences[:-1]) & (positions < bands.fences[1:])
    return positions, amplitudes, np.abs(amplitudes) * own


def ideal_harmonics(amplitudes: Array) -> Array:
    """(L,) fundamentals -> (L, len(ORDERS)) harmonics of the square waves that have them."""
    return np.abs(amplitudes)[:, None] * _IDEAL * np.exp(1j * np.angle(amplitudes)[:, None] * ORDERS)


def _subtract(
    spectrum: Array,
    bands: Bands,
    found: Array,
    positions: Array,
    amplitudes: Array,
    harmonics: Array,
    flicker: Lines | None,
) -> Waves:
    ideal = ideal_harmonics(amplitudes)
    lines = Lines((positions[:, None] * _WITH_FUNDAMENTAL).ravel(), len(spectrum))
    # An alias on its own fundamental would feed its phase error back, times its order.
    landings = lines.positions.reshape(len(found), len(_WITH_FUNDAMENTAL))[:, 1:]
    drawn = ideal * harmonics * (np.abs(landings - positions[:, None]) > _OWN_LOBE)
    residual = spectrum - lines.draw(np.concatenate([amplitudes[:, None], drawn], axis=1).ravel())
    if flicker is not None:
        residual -= flicker.draw(flicker.measure(residual))
    return Waves(found, positions, amplitudes, ideal, drawn, residual, bands.noise(residual))


def measure_harmonics(waves: Waves) -> tuple[Array, Array]:
    """(L, len(ORDERS)) each harmonic over its ideal value, and the inverse of that ratio's variance."""
    sizes, ideal = np.abs(waves.amplitudes), np.abs(waves.ideal).ravel()
    lines = Lines((waves.positions[:, None] * ORDERS).ravel(), len(waves.residual))
    measured = waves.drawn + lines.measure(waves.residual).reshape(waves.ideal.shape)
    other_harmonics = np.abs(lines.measure(lines.draw(ideal + 0j))) - ideal
    tones = leakage(lines.positions[:, None] - waves.positions) @ sizes
    # Noise in the fundamental's phase comes back times the order.
    noise = (waves.noise[:, None] * ORDERS / 3) ** 2 + (1e-4 * sizes[:, None]) ** 2
    inside = (lines.positions > 3) & (lines.positions < len(waves.residual) - 4)
    weights = ideal**2 * inside / (other_harmonics**2 + tones**2 + noise.ravel())
    return measured / waves.ideal, weights.reshape(measured.shape)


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
