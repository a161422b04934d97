"""Sinusoids in a Hann-windowed spectrum.

A *line* is a position in bins and a complex amplitude, whose phase is that at the middle of the samples.
Each line touches only a few bins, so hundreds can be measured and subtracted for the price of one FFT.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.fft

from vlp_localizer.model.types import Array

REACH = 5
"""Bins on each side of a line that it touches. Beyond them it leaks under 0.2 %."""
LINE_BINS = 1.5
"""The power of a line, over that of its peak."""
_OFFSETS = np.arange(-REACH, REACH + 1)
_SIGNS = -((-1.0) ** _OFFSETS) / np.pi


@lru_cache(maxsize=8)
def _tables(length: int) -> tuple[Array, Array, Array]:
    """The window, a ramp of unit norm, and what scales each bin and moves its phase to the middle."""
    ramp = np.arange(length) - (length - 1) / 2
    hann = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)
    return hann, ramp / np.linalg.norm(ramp), 4 / length * (-1.0) ** np.arange(length // 2 + 1) + 0j


def transform(samples: Array) -> Array:
    """(N,) samples, N even -> (N / 2 + 1,) bins, in which a sinusoid peaks at its amplitude.

    The mean and the slope are removed. NaN counts as the mean, and the other samples make up for it.
    """
    hann, ramp, scale = _tables(len(samples))
    level = samples - samples.mean()
    if np.isnan(level[0]):
        valid = ~np.isnan(samples)
        level = np.where(valid, samples - samples[valid].mean(), 0.0)
        hann = hann * valid * (hann.sum() / (hann @ valid))
    level -= (level @ ramp) * ramp
    level *= hann
    spectrum = scipy.fft.rfft(level, overwrite_x=True)
    spectrum *= scale
    return spectrum


def fold(frequencies: Array, sample_rate: float) -> Array:
    """Where frequencies appear once sampled: between zero and half the sample rate."""
    return np.abs(frequencies - sample_rate * np.rint(frequencies / sample_rate))


def leakage(distances: Array) -> Array:
    """An upper bound on the share of a line's amplitude that is measured `distances` bins from it."""
    squares = distances * distances
    return 1.0 / (1.0 + squares * (0.6 + 0.25 * squares))


class Lines:
    """The footprints of lines at (L,) positions, which may lie beyond half the sample rate."""

    def __init__(self, positions: Array, size: int) -> None:
        """`size` is the number of bins in the spectrum."""
        half = size - 1
        signed = positions - 2 * half * np.rint(positions / (2 * half))
        self.positions = np.abs(signed)
        self._size, self._mirrored = size, signed < 0
        nearest = np.rint(self.positions)
        fraction = self.positions - nearest
        fraction += np.copysign(1e-7, fraction)  # The kernel is 0 / 0 on a bin.
        distances = _OFFSETS - fraction[:, None]
        self.bins = np.minimum(np.abs(nearest.astype(np.intp)[:, None] + _OFFSETS), half)
        self._sinc = np.sin(np.pi * fraction)[:, None] * _SIGNS / distances
        self.shapes = self._sinc / (1.0 - distances * distances)
        """(L, 2 REACH + 1): what a line of amplitude one adds to its `bins`."""

    def measure(self, spectrum: Array) -> Array:
        """(L,) complex amplitudes, each as if its line were alone."""
        return self._unmirror((spectrum[self.bins] * self._sinc).sum(1))

    def draw(self, amplitudes: Array) -> Array:
        """The spectrum of these lines with (L,) complex amplitudes."""
        parts = (self._unmirror(amplitudes)[:, None] * self.shapes).ravel().view(float)
        places = (2 * self.bins).repeat(2)
        places[1::2] += 1
        return np.bincount(places, parts, 2 * self._size).astype(float, copy=False).view(complex)

    def _unmirror(self, amplitudes: Array) -> Array:
        return np.where(self._mirrored, amplitudes.conj(), amplitudes)


def peak_shifts(below: Array, peak: Array, above: Array) -> Array:
    """How far a line lies from its highest bin, given that bin and its neighbours. Exact for one sinusoid."""
    total = below + 2 * peak + above
    shifts = 2 * ((above - below) * total.conj()).real / (np.abs(total) ** 2 + 1e-300)
    return np.minimum(np.maximum(shifts, -1.0), 1.0)


def strongest_lines(rows: Array, allowed: Array) -> tuple[Array, Array]:
    """The position (B,) and amplitude (B,) of the highest peak in each of (B, W) stretches of spectrum.

    Peaks are sought where `allowed` (B, W), which must stay `REACH` + 1 bins from both ends.
    """
    each = np.arange(len(rows))
    top = np.where(allowed, np.abs(rows), -1.0).argmax(1)
    positions = top + peak_shifts(rows[each, top - 1], rows[each, top], rows[each, top + 1])
    return positions, Lines(positions + each * rows.shape[1], rows.size).measure(rows.ravel())
