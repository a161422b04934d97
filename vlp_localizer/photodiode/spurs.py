"""How much of a line may be something other than an LED: a harmonic, an alias, flicker or a skirt."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.front_end import ORDERS
from vlp_localizer.photodiode.heard import MAINS_FLICKER_HZ
from vlp_localizer.photodiode.spectrum import LINE_BINS, Lines, fold, leakage, peak_shifts
from vlp_localizer.photodiode.square_waves import Waves

_ALL_ORDERS = np.concatenate([np.arange(2, 64), np.arange(65, 160, 2)])
_MODELLED = np.isin(_ALL_ORDERS, np.arange(ORDERS[-1] + 1))
_LEAST_DOUBT = np.where(_MODELLED, 0.05, 0.6) / _ALL_ORDERS
"""Share of the fundamental that each harmonic may leave behind, however well the others were subtracted."""
_BINS_PER_ORDER = 0.01
"""An error in a tone's frequency moves its k-th harmonic k times as far."""
_SKIRT = np.arange(-24, 25)
"""Bins around a line that hold nearly all the power which a phase jump scatters."""
_CORE = slice(21, 28)
_SCATTER_NOISES = 20.0
_SCATTER_SPREAD = 3.0
_ABOVE_SKIRTS = 2.5
_SMEARED = 0.3
_STRANGER = 2.0
"""A line must be this many times a tone for its harmonics to pass for that tone."""
_MOST_STRANGERS = 12
_STRANGE_ORDERS = np.r_[1, _ALL_ORDERS]
_STRANGE_DOUBT = 0.7
_SMEARED_ORDERS = ORDERS[:3]
_NEAR = 3.0
_MAINS_TOLERANCE = 0.004
_COMB_NEIGHBOURS = np.array([-2, -1, 1, 2])


def doubts(waves: Waves, spectrum: Array, bin_hz: float) -> Array:
    """(L,) amplitude of each fundamental that may not be its LED's."""
    lamps = np.hypot(_harmonic_doubt(waves), _stranger_doubt(waves, spectrum, bin_hz))
    return np.hypot(lamps, _flicker_doubt(waves, spectrum, bin_hz))


def _harmonic_doubt(waves: Waves) -> Array:
    """(L,) amplitude that the other waves' harmonics may have left on each fundamental."""
    sizes, length = np.abs(waves.amplitudes), 2 * (len(waves.residual) - 1)
    landings = fold(waves.positions[:, None] * _ALL_ORDERS, length)
    fences = (waves.positions[1:] + waves.positions[:-1]) / 2
    nearest = fences.searchsorted(landings)
    distances = np.abs(landings - waves.positions[nearest]) - _BINS_PER_ORDER * _ALL_ORDERS
    parents, columns = np.nonzero((distances < _NEAR) & (nearest != np.arange(len(sizes))[:, None]))
    if not len(parents):
        return np.zeros(len(sizes))
    victims = nearest[parents, columns]
    doubt = sizes[parents] * _LEAST_DOUBT[columns]
    modelled, left = np.flatnonzero(_MODELLED[columns]), np.zeros(len(parents))
    if len(modelled):
        left[modelled] = _left_by_neighbours(waves, parents[modelled], _ALL_ORDERS[columns[modelled]])
    doubt = (doubt + left) * leakage(np.maximum(distances[parents, columns], 0.0))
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


def _stranger_doubt(waves: Waves, spectrum: Array, bin_hz: float) -> Array:
    """(L,) amplitude that lamps which the site does not list may put on each fundamental."""
    sizes, levels = np.abs(waves.amplitudes), np.abs(waves.residual)
    levels[: round(max(MAINS_FLICKER_HZ) / bin_hz) + 3] = 0.0
    peaks = np.flatnonzero(levels[:-1] > np.maximum(_STRANGER * sizes.min(), levels[1:]))
    peaks = peaks[levels[peaks] >= levels[peaks - 1]]
    for spacing in np.array(MAINS_FLICKER_HZ) / bin_hz if len(peaks) else ():
        teeth = np.rint(peaks / spacing)
        off_comb = np.abs(peaks - teeth * spacing) > 1 + _MAINS_TOLERANCE * peaks
        peaks = peaks[
            off_comb | (levels[peaks] * teeth > 1.5 * abs(spectrum[min(round(spacing), len(levels) - 1)]))
        ]
    if not len(peaks):
        return np.zeros(len(sizes))
    peaks = peaks[np.argsort(-levels[peaks])[:_MOST_STRANGERS]]
    positions = peaks + peak_shifts(*waves.residual[peaks + np.array([[-1], [0], [1]])])
    landings = fold(positions[:, None] * _STRANGE_ORDERS, 2 * (len(levels) - 1))
    distances = np.abs(landings - waves.positions[:, None, None]) - _BINS_PER_ORDER * _STRANGE_ORDERS
    heights = levels[peaks, None] / _STRANGE_ORDERS * leakage(np.maximum(distances, 0.0))
    return _STRANGE_DOUBT * np.maximum(heights.sum(2).max(1), levels[peaks[0]] / _STRANGE_ORDERS[-1] * 2)


def _flicker_doubt(waves: Waves, spectrum: Array, bin_hz: float) -> Array:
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
    first, second = (
        np.abs(spectrum[np.minimum(np.rint(tooth * spacings).astype(np.intp), len(spectrum) - 1)])
        for tooth in (1, 2)
    )
    heights = np.minimum(np.abs(spectrum[beside]), (first / teeth)[..., None])
    heights = np.maximum(heights, np.abs(waves.residual[beside])) * (beside > 1)
    # The teeth of |sin|, whose second is a fifth of its first. A smooth ripple has none.
    rectified = np.minimum(first, 6.0 * second) * (teeth > 1) * 3 / (4 * teeth**2 - 1)
    return (np.maximum(np.sort(heights, axis=-1)[..., -2], rectified) * leakage(distances)).max(0)


def scatter(waves: Waves, real: Array) -> tuple[Array, Array]:
    """What dropped samples did: the (L,) amplitude that lies around each line instead of in it.

    Also returns those of the (L,) `real` lines that stand well above what the others scatter onto them.
    """
    sizes = np.abs(waves.amplitudes)
    bins = np.minimum(
        np.abs(np.rint(waves.positions).astype(np.intp)[:, None] + _SKIRT), len(waves.residual) - 1
    )
    noise = waves.noise**2
    excess = np.abs(waves.residual[bins]) ** 2 - 2 * noise[:, None]
    if not (real & (excess[:, _CORE].sum(1) > np.maximum(_SCATTER_NOISES * noise, 1e-3 * sizes**2))).any():
        return np.zeros(len(sizes)), real
    # Skirts fall with the square of the distance, which is how each bin is shared out among the lines.
    claims = (sizes * real) ** 2 / (1 + (bins[..., None] - waves.positions) ** 2)
    each = np.arange(len(sizes))
    excess *= claims[each, :, each] / claims.sum(-1)
    core = excess[:, _CORE].sum(1)
    scattered = np.sqrt(np.clip(excess.sum(1), core, 2 * core) * (core > _SCATTER_NOISES * noise) / LINE_BINS)
    distances = np.abs(waves.positions[:, None] - waves.positions)
    np.fill_diagonal(distances, np.inf)
    real = real & (sizes > _ABOVE_SKIRTS * (scattered / (1 + distances)).sum(1))
    # A jump scatters every tone. Power beside only a few of them is some other light.
    usual = np.median((scattered / sizes)[real]) if real.any() else 0.0
    real &= sizes > min(usual, _SMEARED) * sizes.max()
    return np.minimum(scattered, _SCATTER_SPREAD * usual * sizes), real


def smeared_harmonics(waves: Waves) -> Array:
    """(L,) amplitude that strong harmonics can put on each line once phase jumps have broken them up."""
    landings = fold(waves.positions[:, None] * _SMEARED_ORDERS, 2 * (len(waves.residual) - 1))
    reached = np.abs(landings - waves.positions[:, None, None]) < _SKIRT[-1] / 2
    reached[np.diag_indices(len(landings))] = False
    return (np.abs(waves.amplitudes)[:, None] / _SMEARED_ORDERS * reached).max((1, 2))
