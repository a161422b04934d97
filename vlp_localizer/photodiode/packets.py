"""Finds `tdm` packets in samples, with no clock and without knowing who sends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from vlp_localizer.model.signal import DELIMITER
from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE, MAINS_FLICKER_HZ

STEPS = 4
"""Points per chip at which the light is looked at."""
_MIN_FIT = 0.5
"""Share of the light's variance that a packet must explain to be looked at further."""
_MAX_SLIP = 0.26
"""Chips by which a clock error may move a packet's ends before a second rate is tried."""
_FLICKER_HARMONICS = 5


class ChipLight:
    """The light averaged over one chip, from any time on. Times are in chips from the first sample."""

    def __init__(self, samples: Array, chip_rate: float, sample_rate: float, packet_chips: int) -> None:
        """`samples` must be finite."""
        total = np.concatenate([[0.0], np.cumsum(samples - samples.mean())])
        per_chip = sample_rate / chip_rate
        whole, part = _grid(len(samples), per_chip)
        sums = total[whole]
        sums += part * (total[whole + 1] - sums)
        light = (sums[STEPS:] - sums[:-STEPS]) / per_chip
        # A packet is half on, so its mean is the ambient light, whoever sends.
        light -= uniform_filter1d(light, STEPS * packet_chips)
        self._flicker = _flicker_basis(len(light), chip_rate)
        self._raw = light
        self.values = light - self._flicker_in(light)
        """At `STEPS` points per chip."""

    def at(self, times: Array) -> Array:
        steps = np.clip(times * STEPS, 0, len(self.values) - 1.001)
        whole = steps.astype(np.intp)
        before = self.values[whole]
        return before + (steps - whole) * (self.values[whole + 1] - before)

    def refit_flicker(self, times: Array, packets: Array) -> None:
        """Fits the flicker again without the `packets` known to lie at rising `times`, which it took a part of."""
        known = np.interp(np.arange(len(self._raw)) / STEPS, times.ravel(), packets.ravel(), 0.0, 0.0)
        self.values = self._raw - self._flicker_in(self._raw - known)

    def _flicker_in(self, light: Array) -> Array:
        return (self._flicker @ light.astype(np.float32)) @ self._flicker


@lru_cache(maxsize=4)
def _grid(length: int, per_chip: float) -> tuple[Array, Array]:
    places = np.arange(0.0, length - 1e-6, per_chip / STEPS)
    return places.astype(np.intp), places % 1.0


@lru_cache(maxsize=4)
def _flicker_basis(length: int, chip_rate: float) -> Array:
    """(M, length) orthonormal rows that span the flicker harmonics well below the chip rate."""
    hertz = np.unique(np.outer(MAINS_FLICKER_HZ, np.arange(1, _FLICKER_HARMONICS + 1)))
    hertz = hertz[hertz < chip_rate / 6][: length // (16 * STEPS)]
    angles = 2 * np.pi * hertz[:, None] * np.arange(length) / (STEPS * chip_rate)
    if not len(hertz):
        return np.zeros((0, length), np.float32)
    _, sizes, rows = np.linalg.svd(np.vstack([np.cos(angles), np.sin(angles)]), full_matrices=False)
    return rows[sizes > 0.01 * sizes[0]].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Candidates:
    """K stretches that look like a packet, in order of time."""

    middles: Array  # (K,) in chips
    stretches: Array  # (K,) length of the sender's chip over the nominal
    noise: float
    """Typical variance of a chip, once packets are taken out."""


def find_packets(light: ChipLight, chips: int) -> Candidates:
    """Slides a delimiter and a row of Manchester pairs of either sign along the light."""
    extra = int(np.ceil(chips / 2 * CLOCK_TOLERANCE / _MAX_SLIP / 2 - 0.5))
    stretches = 1 + np.arange(-extra, extra + 1) * CLOCK_TOLERANCE / (extra + 0.5)
    margin = int(np.ceil(STEPS * chips / 2 * stretches[-1]))
    padded = np.concatenate([np.zeros(margin), light.values, np.zeros(margin + STEPS)])
    scores = np.array([_scores(padded, chips, stretch, margin) for stretch in stretches])
    score = scores.max(0)
    power = uniform_filter1d(light.values**2, STEPS * chips, mode="constant")
    variance = np.maximum(power, 1e-12 * power.max() + 1e-300)
    fit = score * np.abs(score) / (chips * chips * variance)
    peaks = np.flatnonzero((fit == maximum_filter1d(fit, int(1.5 * STEPS * chips))) & (fit > _MIN_FIT))
    half = STEPS * (chips - 1) / 2
    peaks = peaks[(peaks >= half - 1) & (peaks <= len(fit) - half)]
    peaks = peaks[np.diff(peaks, prepend=-len(fit)) > half]
    below, top, above = score[peaks - 1], score[peaks], score[peaks + 1]
    shift = np.clip((above - below) / np.maximum(2 * (2 * top - below - above), 1e-300), -1, 1)
    idle = np.arange(STEPS * chips // 2, len(fit), STEPS * chips)
    idle = idle[np.searchsorted(peaks, idle - STEPS * chips) == np.searchsorted(peaks, idle + STEPS * chips)]
    left = np.concatenate([variance[idle], variance[peaks] * np.maximum(1 - fit[peaks], 0.0)])
    noise = float(np.median(left)) if len(left) else 0.0
    return Candidates((peaks + shift) / STEPS + 0.5, stretches[scores[:, peaks].argmax(0)], noise)


def _scores(padded: Array, chips: int, stretch: float, margin: int) -> Array:
    """Correlation with the best-fitting packet whose middle chip boundary is half a chip after each point."""
    count = len(padded) - 2 * margin - STEPS
    offsets = (margin + np.rint((np.arange(chips) - (chips - 1) / 2) * STEPS * stretch)).astype(int).tolist()
    pairs = np.abs(padded[:-STEPS] - padded[STEPS:])
    score = np.zeros(count)
    for offset, chip in zip(offsets, DELIMITER):
        (np.add if chip else np.subtract)(score, padded[offset : offset + count], out=score)
    for offset in offsets[len(DELIMITER) :: 2]:
        score += pairs[offset : offset + count]
    return score
