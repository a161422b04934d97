"""Finds `tdm` packets in samples, with no clock and without knowing who sends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from vlp_localizer.model.signal import DELIMITER
from vlp_localizer.model.types import Array
from vlp_localizer.photodiode.chip_light import STEPS, ChipLight
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE

_MIN_FIT = 0.5
"""Share of the light's variance that a packet must explain to be looked at further."""
_BEYOND_CHANCE = 12.0
"""Nats of fit that noise seldom reaches."""
_MAX_SLIP = 0.26
"""Chips by which a clock error may move a packet's ends before a second rate is tried."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """K stretches that look like a packet, in order of time."""

    middles: Array  # (K,) in chips
    stretches: Array  # (K,) length of the sender's chip over the nominal
    fits: Array  # (K,) share of the variance that each explains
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
    peaks = np.concatenate([peaks[:1], peaks[1:][peaks[1:] - peaks[:-1] > half]])  # Ties come in runs.
    below, top, above = score[peaks - 1], score[peaks], score[peaks + 1]
    shift = (above - below) / np.maximum(2 * (2 * top - below - above), np.abs(above - below) + 1e-300)
    idle = np.arange(STEPS * chips // 2, len(fit), STEPS * chips)
    idle = idle[peaks.searchsorted(idle - STEPS * chips) == peaks.searchsorted(idle + STEPS * chips)]
    # Noise fits short packets quite well. Taking those fits out would make it seem smaller than it is.
    explained = fit[peaks] * (fit[peaks] > 1 - np.exp(-2 * _BEYOND_CHANCE / (chips - 3)))
    left = np.concatenate([variance[idle], variance[peaks] * np.maximum(1 - explained, 0.0)])
    noise = float(np.sort(left)[len(left) // 2]) if len(left) else 0.0
    return Candidates((peaks + shift) / STEPS + 0.5, stretches[scores[:, peaks].argmax(0)], fit[peaks], noise)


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
