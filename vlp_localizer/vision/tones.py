"""The `tones` scheme: the frequency of a lamp's stripes, and which of the site's tones that may be."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array
from vlp_localizer.vision.stripes import Identity, Stripes, crossings

_MIN_PERIODS = 1.45  # lit, dark, lit
_MIN_PERIODS_TO_NAME = 1.7  # under this, a bar across a steady lamp looks the same
_SHORT = 8  # rows, in which the two dim tips of a lamp can pass for stripes
_AMPLE_PERIODS = 3.0
_MIN_CONTRAST = 0.03
_MIN_EXPLAINED = 0.55  # share of the variance; a square wave has 0.81 in its fundamental
_SLOWEST = 1 / 300  # cycles a row; slower stripes would join lamps far apart
_OVERSAMPLING = 8
_MAX_ERROR = 0.06  # a row rate 5 % off, and a driver's clock 1 % off
_CONFIDENT = 0.98
_WORTH_LISTING = 1e-4
_UNKNOWN_TONE = 0.05  # density, per unit of relative error, of stripes that are not the site's
_OWN_ERROR, _COMMON_ERROR = (0.007, 0.025), (0.01, 0.04)  # usual and rare, of a driver and of the row rate
_COMMON_ERRORS = np.linspace(-_MAX_ERROR, _MAX_ERROR, 25)


@dataclass(frozen=True)
class Tone:
    frequency: float
    """Cycles a row."""
    sigma: float
    """Relative error."""
    periods: float
    """How many were seen."""


class Tones:
    periodic, takes_turns = True, False

    def __init__(self, site: Site, row_rate_hz: float) -> None:
        self._site, self._row_rate = site, row_rate_hz
        sent = np.array([leds[0].tone_hz for leds in site.channels.values()], float) / row_rate_hz
        # A tone over half the row rate shows as its alias, and an error of its rate shows magnified.
        offsets = sent - np.round(sent)
        self._shown, self._channels = np.abs(offsets), list(site.channels)
        self._gains = np.where(offsets < 0, -1.0, 1.0) / sent
        self.cycle_rows = (1.0 + _MAX_ERROR) / max(float(self._shown.min()), _SLOWEST)
        self.dark_rows = self.cycle_rows / 2 + 1.0

    def read(self, stripes: Stripes) -> Tone | None:
        levels, count = stripes.levels, len(stripes.levels)
        if stripes.contrast < _MIN_CONTRAST:
            return None
        mean = float(levels.sum()) / count
        wave = levels - mean
        frequency, energy = _strongest_sine(wave)
        total = float(wave @ wave)
        amplitude, periods = math.sqrt(2.0 * energy / count), frequency * count
        if energy < _MIN_EXPLAINED * total or energy < 30.0 * stripes.noise**2 or periods < _MIN_PERIODS:
            return None
        if count < _SHORT and periods < _MIN_PERIODS_TO_NAME:
            return None
        if amplitude < _MIN_CONTRAST / 2 or stripes.contrast < amplitude:
            return None
        scatter = math.sqrt(max(total - energy, 0.0) / (count - 4) + stripes.noise**2)
        sigma = 0.78 * scatter / (amplitude * periods * math.sqrt(count))  # Cramér-Rao, for a sine
        tone = Tone(frequency, math.hypot(sigma, 0.05 / periods**2), periods)
        return _from_edges(levels, mean, tone) if periods < 4 and frequency < 1 / 5 else tone

    def is_ample(self, evidence: Tone) -> bool:
        return evidence.periods >= _AMPLE_PERIODS

    def merge(self, old: Tone, new: Tone) -> Tone | None:
        if abs(new.frequency / old.frequency - 1.0) > 0.02 + 4.0 * math.hypot(old.sigma, new.sigma):
            return None
        share = old.sigma**2 / (old.sigma**2 + new.sigma**2)
        # Frames can repeat one phase, and so one bias: averaging at most halves the error.
        sigma = max(math.sqrt(share) * new.sigma, min(old.sigma, new.sigma / 2))
        frequency = old.frequency + share * (new.frequency - old.frequency)
        return Tone(frequency, sigma, max(old.periods, new.periods))

    def identify(self, lamps: Sequence[Tone]) -> list[Identity]:
        measured = np.array([[lamp.frequency, lamp.sigma * lamp.frequency] for lamp in lamps]).reshape(-1, 2)
        errors = (measured[:, :1] - self._shown) * self._gains  # (lamps, tones)
        sigmas = measured[:, 1:] * np.abs(self._gains)
        near = np.abs(errors) < _MAX_ERROR + 2.0 * sigmas
        owners, tones = (index.tolist() for index in near.nonzero())
        contested = len(set(owners)) < len(owners)
        chances = _chances(near, errors, sigmas).tolist() if contested else [1.0] * len(owners)
        ranked: list[list[tuple[float, int, float]]] = [[] for _ in lamps]
        for owner, tone, chance in zip(owners, tones, chances):
            ranked[owner].append((chance, self._channels[tone], errors.item(owner, tone)))
        return [self._identity(tone, sorted(entries, reverse=True)) for tone, entries in zip(lamps, ranked)]

    def _identity(self, tone: Tone, ranked: list[tuple[float, int, float]]) -> Identity:
        channels = tuple(channel for chance, channel, _ in ranked if chance > _WORTH_LISTING)
        sure = bool(channels) and ranked[0][0] > _CONFIDENT and abs(ranked[0][2]) < _MAX_ERROR + 0.005
        led = self._site.sole_led_on(channels[0]) if sure and tone.periods >= _MIN_PERIODS_TO_NAME else None
        return Identity(led, channels, tone.frequency * self._row_rate)


def _chances(near: Array, errors: Array, sigmas: Array) -> Array:
    """For each `near` pair of lamp and tone, the chance that the lamp sends it.

    The error that all lamps share is summed out, so lamps with one clear tone settle it for the rest.
    """
    owners = near.nonzero()[0]
    densities = _mixture(errors[near, None] - _COMMON_ERRORS, sigmas[near, None], *_OWN_ERROR)
    members = (owners == np.arange(len(near))[:, None]).astype(float)
    any_tone = members @ densities + _UNKNOWN_TONE
    common = _mixture(_COMMON_ERRORS, 0.0, *_COMMON_ERROR) * (any_tone / any_tone.max(1, keepdims=True)).prod(
        0
    )
    weights = (densities / any_tone[owners]) @ common
    return weights / np.maximum(members @ weights, 1e-300)[owners]


def _mixture(errors: Array, sigmas: Array | float, usual: float, rare: float) -> Array:
    """Density of errors that are usually small and one time in six large, measured to `sigmas`."""
    narrow, wide = np.hypot(sigmas, usual), np.hypot(sigmas, rare)
    squares = -0.5 * errors * errors
    return np.exp(squares / narrow**2) / (3.0 * narrow) + np.exp(squares / wide**2) / (15.0 * wide)


def _strongest_sine(wave: Array) -> tuple[float, float]:
    """Cycles a row, and energy, of the least-squares sine with an offset through a zero-mean wave."""
    size, centring, cosine_gain, sine_gain = _periodogram_terms(len(wave))
    padded = np.zeros((1, size))
    padded[0, : len(wave)] = wave
    # Older NumPy plans each transform anew, which takes longer than the transform.
    spectrum = cv2.dft(padded, flags=cv2.DFT_COMPLEX_OUTPUT).view(complex)[0, : len(centring), 0] * centring
    energies = spectrum.real**2 * cosine_gain + spectrum.imag**2 * sine_gain
    peak = int(energies[1:-1].argmax()) + 1
    before, at, after = energies[peak - 1 : peak + 2].tolist()
    shift = 0.5 * (after - before) / max(2.0 * at - before - after, 1e-12)
    return (peak + min(max(shift, -1.0), 1.0)) / size, at


@lru_cache(maxsize=256)
def _periodogram_terms(count: int) -> tuple[int, Array, Array, Array]:
    """About the middle row, sines and cosines are orthogonal; over few periods their norms differ."""
    size = 1 << math.ceil(math.log2(_OVERSAMPLING * count))
    angles = 2.0 * np.pi * np.arange(size // 2 + 1) / size
    times = count * np.sinc(count * angles / (2 * np.pi)) / np.sinc(angles / (2 * np.pi))
    twice = np.sin(count * angles) / np.where(np.abs(np.sin(angles)) < 1e-9, np.inf, np.sin(angles))
    cosines, sines = (count + twice) / 2 - times**2 / count, (count - twice) / 2
    floor = count / 8  # near zero and half the row rate one of the two vanishes
    centring = np.exp(0.5j * (count - 1) * angles)
    return size, centring, 1.0 / np.maximum(cosines, floor), 1.0 / np.maximum(sines, floor)


def _from_edges(levels: Array, mean: float, tone: Tone) -> Tone:
    """Over few periods a square wave's harmonics bias a sine, but not the spacing of like edges."""
    places = crossings(levels, (mean + 0.5 * float(levels.max() + levels.min())) / 2)[0].tolist()
    periods = [later - earlier for earlier, later in zip(places, places[2:])]
    if not periods or max(abs(period * tone.frequency - 1.0) for period in periods) > 0.2:
        return Tone(tone.frequency, 1.5 * tone.sigma, tone.periods)
    period = sum(periods) / len(periods)
    spread = (max(periods) - min(periods)) / 2
    sigma = math.hypot(0.2, spread) / (period * len(periods))
    return Tone(1.0 / period, min(sigma, 1.5 * tone.sigma), tone.periods)
