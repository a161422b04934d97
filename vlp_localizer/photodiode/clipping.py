"""Finds the samples that the ADC or the amplifier cut off."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array

_MIN_PILE = 6
_MIN_PILE_SHARE = 0.004
"""Fewer samples than this on one value can be chance, and would change no amplitude by much."""
_LOPSIDED = 4
_NOISY_TURNS = 0.3
"""Share of samples that are a peak or a dip. White noise has two thirds; a clean square wave has none."""
_NEAR = 0.2
_CLOSE = 0.02


def clipped_samples(samples: Array, limits: tuple[float, float] | None) -> Array:
    """(N,) bool: at the known `limits`, or on a flat top or bottom. NaN is not clipped.

    Flat tops count even when the limits are known, since an amplifier can saturate inside the ADC's range.
    """
    low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
    clipped = np.zeros(len(samples), bool)
    if limits is not None and (low <= limits[0] or high >= limits[1]):
        clipped = (samples <= limits[0]) | (samples >= limits[1])
    if low < high:
        for rail, other in ((high, low), (low, high)):
            if _is_rail(samples, rail, other):
                clipped |= samples == rail
    return clipped


def _is_rail(samples: Array, extreme: float, other: float) -> bool:
    """Whether samples pile up on `extreme` in a way that neither noise nor a clean square wave explains."""
    pile = np.count_nonzero(samples == extreme)
    if pile < max(_MIN_PILE, _MIN_PILE_SHARE * len(samples)):
        return False
    depths = np.abs(samples - extreme)
    step = depths[depths > 0].min()
    near = depths[(depths > 0) & (depths < _NEAR * abs(other - extreme))]
    if len(near) and pile <= 2 * np.unique(near, return_counts=True)[1].max():
        return False  # Just the last of the ADC's steps that the noise reaches.
    if pile > _LOPSIDED * np.count_nonzero(samples == other) and pile > _LOPSIDED * _MIN_PILE:
        return True
    slopes = np.diff(samples)
    free = (samples[1:-1] != extreme) & (samples[1:-1] != other)
    turns = np.count_nonzero((slopes[:-1] * slopes[1:] < 0) & free)
    return bool(step < _CLOSE * abs(other - extreme) and turns > _NOISY_TURNS * np.count_nonzero(free))
