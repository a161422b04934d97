"""How much of a line may be something other than an LED: a harmonic, an alias or mains flicker."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.front_end import ORDERS
from vlp_localizer.photodiode.heard import MAINS_FLICKER_HZ
from vlp_localizer.photodiode.spectrum import Lines, fold, leakage
from vlp_localizer.photodiode.square_waves import Waves

_ALL_ORDERS = np.concatenate([np.arange(2, 64), np.arange(65, 160, 2)])
_MODELLED = _ALL_ORDERS <= ORDERS[-1]
_LEAST_DOUBT = np.where(_MODELLED, 0.05, 0.6) / _ALL_ORDERS
"""Share of the fundamental that each harmonic may leave behind, however well the others were subtracted."""
_BINS_PER_ORDER = 0.01
"""An error in a tone's frequency moves its k-th harmonic k times as far."""
_FAINT = 0.06
_ABOVE_SPURS = 2.5
_NEAR = 3.0
_MAINS_TOLERANCE = 0.004
_COMB_NEIGHBOURS = np.array([-2, -1, 1, 2])


def harmonic_doubt(waves: Waves) -> Array:
    """(L,) amplitude that the other waves' harmonics may have left on each fundamental."""
    sizes, length = np.abs(waves.amplitudes), 2 * (len(waves.residual) - 1)
    landings = fold(waves.positions[:, None] * _ALL_ORDERS, length)
    distances = np.abs(landings - waves.positions[:, None, None]) - _BINS_PER_ORDER * _ALL_ORDERS
    victims, parents, columns = np.nonzero(distances < _NEAR)
    other = victims != parents
    victims, parents, columns = victims[other], parents[other], columns[other]
    doubt = sizes[parents] * _LEAST_DOUBT[columns]
    modelled = np.flatnonzero(_MODELLED[columns])
    if len(modelled):
        doubt[modelled] += _left_by_neighbours(waves, parents[modelled], _ALL_ORDERS[columns[modelled]])
    doubt *= leakage(np.maximum(distances[victims, parents, columns], 0.0))
    return np.sqrt(np.bincount(victims, doubt * doubt, len(sizes)))


def _left_by_neighbours(waves: Waves, parents: Array, orders: Array) -> Array:
    """What is left of a harmonic cannot be seen under a tone, so it is judged by the harmonics beside it."""
    beside = orders[:, None] + np.where(orders[:, None] > 3, (-2, 2, 4), (2, 4, 6))
    lines = Lines((waves.positions[parents, None] * beside).ravel(), len(waves.residual))
    hidden = (np.abs(lines.positions[:, None] - waves.positions) < 1.5).any(1).reshape(beside.shape)
    left = np.abs(lines.measure(waves.residual)).reshape(beside.shape)
    odd = orders % 2 == 1
    left *= np.where(odd[:, None], beside / orders[:, None], 1.0)
    whole = np.abs(waves.amplitudes[parents]) / orders * np.where(odd, 1.0, 0.2)
    seen = (~hidden).sum(1)
    typical = np.sqrt((left * left * ~hidden).sum(1) / np.maximum(seen, 1))
    return np.where(seen > 0, np.minimum(typical, whole), whole / 2)


def flicker_doubt(waves: Waves, spectrum: Array, bin_hz: float) -> Array:
    """(L,) amplitude that a harmonic of mains flicker may have under each fundamental.

    Flicker is a comb, so the teeth on either side tell how tall the hidden one is.
    """
    spacings = np.array(MAINS_FLICKER_HZ)[:, None] / bin_hz
    teeth = np.maximum(np.rint(waves.positions / spacings), 1)
    distances = np.maximum(np.abs(waves.positions - teeth * spacings) - _MAINS_TOLERANCE * waves.positions, 0)
    on_tooth = np.where(distances > 0, teeth * spacings, waves.positions)
    beside = np.rint(on_tooth[..., None] + spacings[..., None] * _COMB_NEIGHBOURS).astype(np.intp)
    beside = np.clip(beside, 0, len(spectrum) - 1)
    # A tooth may have been taken for a tone and subtracted, but then the first tooth is there as well.
    first = np.abs(spectrum[np.minimum(np.rint(spacings).astype(np.intp), len(spectrum) - 1)])
    heights = np.minimum(np.abs(spectrum[beside]), (first / teeth)[..., None])
    heights = np.maximum(heights, np.abs(waves.residual[beside])) * (beside > 1)
    return (np.sort(heights, axis=-1)[..., -2] * leakage(distances)).max(0)


def stands_out(waves: Waves, wanted: Array) -> Array:
    """(L,) bool: not one of the many faint lines that strong tones leave all over the spectrum."""
    sizes = np.abs(waves.amplitudes)
    clear = sizes > _FAINT * sizes.max()
    for index in np.flatnonzero(wanted & ~clear):
        centre, reach = round(waves.positions[index]), len(waves.residual) // 16
        around = np.abs(waves.residual[max(centre - reach, centre * 2 // 3) : centre + reach + 2])
        clear[index] = sizes[index] > _ABOVE_SPURS * np.sort(around)[-min(len(around), 3)]
    return clear
