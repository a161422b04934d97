"""Refits the tones as true square waves, for an ADC that has no filter before it.

Such an ADC folds every harmonic into the band, and at a low sample rate the thousands that are too high to
model one by one make a noise floor. But each sample is then simply on or off, so finding which side of an
edge the samples fall on removes them all at once.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.heard import MAINS_FLICKER_HZ
from vlp_localizer.photodiode.spectrum import transform
from vlp_localizer.photodiode.square_waves import Bands, Waves, ideal_harmonics

_ROUNDS = 5
_GRID = np.stack(np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-2, 2, 9))).reshape(2, -1)
"""Trial changes of phase at the middle and of phase across the window, in units of the search's reach."""
_REACH = (0.006, 0.06)
"""Least and most cycles of the first search."""
_NARROWING = 0.6
_TAPER = 0.05
_OUTLIER = 1.5
"""Standard deviations past which a sample counts less: it was probably taken during an edge."""
_FUNDAMENTAL = 4 / np.pi


def fit_edges(samples: Array, waves: Waves, bands: Bands) -> Waves:
    """`waves` come from the spectrum of the same samples."""
    valid = ~np.isnan(samples)
    times = np.arange(len(samples)) / len(samples) - 0.5
    weights = np.minimum((0.5 - np.abs(times)) / _TAPER, 1.0) * valid
    light = np.where(valid, samples - samples[valid].mean(), 0.0)
    ambient = _ambient_terms(times, waves.positions, bands.bin_hz)
    phases, positions = np.angle(waves.amplitudes) / (2 * np.pi), waves.positions.copy()
    reaches = np.clip(waves.noise / np.abs(waves.amplitudes) / 2, *_REACH)
    levels = _level(phases[:, None] + positions[:, None] * times)
    for _ in range(_ROUNDS):
        sizes, left = _solve(light, levels, ambient, weights)
        variance = max(weights @ left**2 / weights.sum(), 1e-6 * sizes.max() ** 2, 1e-300)
        for index in np.argsort(-sizes):
            cycles = phases[index] + positions[index] * times
            left += sizes[index] * levels[index]
            votes = sizes[index] * left * weights / variance
            levels[index], (turn, speed) = _likely_levels(cycles, times, votes, reaches[index])
            left -= sizes[index] * levels[index]
            phases[index] += turn
            positions[index] += speed
        reaches *= _NARROWING
    for _ in range(2):
        trust = 1 / np.maximum(np.abs(left) / (_OUTLIER * np.sqrt(variance)), 1.0)
        sizes, left = _solve(light, levels, ambient, weights * trust)
    amplitudes = _FUNDAMENTAL * np.maximum(sizes, 1e-12 * np.abs(sizes).max()) * np.exp(2j * np.pi * phases)
    residual = transform(left * valid)
    ideal = ideal_harmonics(amplitudes)
    return Waves(waves.bands, positions, amplitudes, ideal, ideal, residual, bands.noise(residual))


def _level(cycles: Array) -> Array:
    return np.where((cycles + 0.25) % 1 < 0.5, 1.0, -1.0)


def _likely_levels(cycles: Array, times: Array, votes: Array, reach: float) -> tuple[Array, Array]:
    """The wave (N,) and its change of phase and frequency, averaged over `_GRID` by likelihood."""
    levels = _level(cycles)
    near = np.flatnonzero(np.abs(cycles % 0.5 - 0.25) < 2 * reach)
    trials = _level(cycles[near] + reach * (_GRID[0, :, None] + _GRID[1, :, None] * times[near]))
    scores = trials @ votes[near]
    odds = np.exp(scores - scores.max())
    odds /= odds.sum()
    levels[near] = odds @ trials
    return levels, reach * (_GRID @ odds)


def _solve(light: Array, levels: Array, ambient: Array, weights: Array) -> tuple[Array, Array]:
    """Each wave's half swing (L,), and what is left of the light (N,)."""
    design = np.vstack([levels, ambient])
    weighted = design * weights
    sizes = np.linalg.lstsq(weighted @ design.T, weighted @ light, rcond=1e-9)[0]
    return sizes[: len(levels)], light - sizes @ design


def _ambient_terms(times: Array, tones: Array, bin_hz: float) -> Array:
    """(M, N) slow drift, and the flicker harmonics that are not under a tone."""
    flicker = np.unique(np.outer(MAINS_FLICKER_HZ, np.arange(1, 9))) / bin_hz
    apart = (np.abs(flicker[:, None] - tones) > 0.4).all(1) & (flicker < len(times) / 2)
    angles = 2 * np.pi * flicker[apart, None] * times
    return np.vstack([times ** np.arange(4)[:, None], np.cos(angles), np.sin(angles)])
