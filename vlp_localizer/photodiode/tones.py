"""The `tones` scheme: the strength of every square wave in a window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.photodiode.front_end import ORDERS, FrontEnd
from vlp_localizer.photodiode.heard import Heard
from vlp_localizer.photodiode.sharp_edges import fit_edges
from vlp_localizer.photodiode.spectrum import LINE_BINS, transform
from vlp_localizer.photodiode.spurs import doubts, scatter, smeared_harmonics
from vlp_localizer.photodiode.square_waves import Bands, Waves, fit_waves, measure_harmonics

_SWING = np.pi / 2
"""A square wave's on-off swing over the amplitude of its fundamental."""
_DETECTION = 6.0
"""Times the noise. Noise alone passes it in about one band in ten thousand million."""
_DOUBTS = 2.5
_CLIPPED_FAINTEST = 0.2
"""Share of the strongest tone that clipping can put on a sum or difference of tones."""
_FAINTEST_OF_LIGHT = 1e-9
"""Share of the steady light below which a line is rounding error."""
_MIN_PERIODS = 3
_MIN_SAMPLES = 32
_MIN_PIECE = 0.25
_BRIDGED_PERIODS = 0.4
_LONG_HOLE = 0.005
"""Share of a window. Across a longer hole the phase is not trusted to carry on."""
_BROKEN = 0.1
"""Scattered amplitude, as a share of the tones', above which samples were probably dropped."""
_ABOVE_SMEAR = 1.2
_FAST_ADC = 50_000.0
"""Hertz. Above it aliases are spread so thin that fitting edges is not worth its cost."""
_WORTH_REFITTING = 0.008
_SHARP_ALLOWANCE = 1.5
"""The edge fit weighs all samples alike, so it is the more precise even with a slightly larger residual."""
_TEACHER_DOUBTS = 8.0
_EAGER, _NOTE_EVERY, _REFIT_EVERY = 4, 10, 300
"""In windows. The front end does not change, so it is looked at less often once it is known."""
_REFIT_GROWTH = 4.0


@dataclass(frozen=True)
class _Piece:
    heard: list[Heard]
    scatter: float


class ToneDecoder:
    lead_in = 0

    def __init__(self, site: Site, sample_rate: float, length: int) -> None:
        """`length` is the number of samples in a window."""
        tones = {channel: leds[0].tone_hz for channel, leds in sorted(site.channels.items())}
        self._channels = list(tones)
        self._leds = [site.sole_led_on(channel) for channel in tones]
        self._tones, self._rate = np.array(list(tones.values()), dtype=float), sample_rate
        if self._tones[-1] >= sample_rate / 2:
            raise InputError(
                f"the site's {self._tones[-1]:g} Hz tone needs a sample rate above "
                f"{2 * self._tones[-1]:g} Hz, and the samples come at {sample_rate:g} Hz"
            )
        self._shortest = max(_MIN_SAMPLES, int(_MIN_PERIODS * sample_rate / self._tones[0]))
        if length < self._shortest:
            raise InputError(
                f"a window of {length / sample_rate:g} s is too short for the {self._tones[0]:g} Hz tone; "
                f"use at least {(self._shortest + 1) / sample_rate:.2g} s"
            )
        self._shortest = max(self._shortest, int(_MIN_PIECE * length))
        self._length = length - length % 2
        self._bands = Bands(self._tones, sample_rate, self._length)
        self._front_end = FrontEnd(self._tones / self._rate)
        self._fitted_evidence, self._since_fit = 0.0, 0
        self._expected = np.ones(len(self._tones), bool)

    def decode(self, samples: Array, clipped: Array, middle: float) -> list[Heard]:
        """Measures the longest unbroken stretch. If that hides a phase jump, a sound part of it serves."""
        samples = self._bridged(samples)
        start, stop = _longest_stretch(samples)
        if stop - start < self._shortest:
            return []
        best = self._measure(samples, clipped, start, stop)
        for parts in (2, 3):
            size = (stop - start) // parts
            if best.scatter < _BROKEN or size < self._shortest:
                break
            for begin in range(start, stop - size + 1, size):
                piece = self._measure(samples, clipped, begin, begin + size, jumpy=True)
                if piece.heard and piece.scatter < best.scatter / 2:
                    best = piece
        return best.heard

    def _bridged(self, samples: Array) -> Array:
        """With straight lines across the holes that are short beside the highest tone's period."""
        missing = np.isnan(samples)
        if not missing.any() or missing.all():
            return samples
        valid, holes = np.flatnonzero(~missing), np.flatnonzero(missing)
        widths = np.diff(valid, prepend=-np.inf, append=np.inf)[valid.searchsorted(holes)]
        holes = holes[widths <= _BRIDGED_PERIODS * self._rate / self._tones[-1]]
        bridged = samples.copy()
        bridged[holes] = np.interp(holes, valid, samples[valid])
        return bridged

    def _measure(self, samples: Array, clipped: Array, start: int, stop: int, jumpy: bool = False) -> _Piece:
        length = (stop - start) // 2 * 2
        piece, is_clipped = samples[start : start + length], bool(clipped[start:stop].any())
        if np.count_nonzero(np.isnan(piece)) > length / 2:
            return _Piece([], 0.0)
        bands = self._bands if length == self._length else Bands(self._tones, self._rate, length)
        spectrum = transform(piece)
        waves = self._fit(piece, spectrum, bands, is_clipped)
        sizes, noise = np.abs(waves.amplitudes), waves.noise
        real = sizes > np.maximum(_DETECTION * noise, _FAINTEST_OF_LIGHT * abs(np.fmax.reduce(piece)))
        if not real.any():
            return _Piece([], 0.0)
        doubt = doubts(waves, spectrum, bands.bin_hz)
        real &= sizes > np.maximum(_DOUBTS * doubt, is_clipped * _CLIPPED_FAINTEST * sizes.max())
        scattered, real = scatter(waves, real)
        if jumpy or (scattered > _BROKEN / 2 * sizes).any():
            real &= np.hypot(sizes, scattered) > _ABOVE_SMEAR * smeared_harmonics(waves)
        slack = 2 * scattered / sizes  # A phase jump moves the peak as well.
        in_band = np.clip(waves.positions, bands.low[waves.bands], bands.high[waves.bands])
        real &= np.abs(waves.positions - in_band) <= slack
        self._expected = np.zeros(len(self._tones), bool)
        self._expected[waves.bands[real]] = True
        scale = _SWING / self._front_end.gains[waves.bands]
        swings = np.hypot(sizes, scattered) * scale
        errors = np.sqrt(np.maximum(noise, doubt) ** 2 / 2 + (scattered**2 / sizes / 2) ** 2) * scale
        heard = [
            Heard(
                self._channels[band], self._leds[band], swing, error, start + length / 2, length, is_clipped
            )
            for band, swing, error in zip(
                waves.bands[real].tolist(), swings[real].tolist(), errors[real].tolist()
            )
        ]
        return _Piece(heard, float(np.sqrt((scattered * real) @ scattered / (sizes @ sizes))))

    def _fit(self, piece: Array, spectrum: Array, bands: Bands, is_clipped: bool) -> Waves:
        waves = fit_waves(spectrum, bands, self._front_end.harmonics, self._expected)
        if not len(waves.bands):
            return waves
        if not is_clipped and self._learn(waves, spectrum, bands.bin_hz):
            waves = fit_waves(spectrum, bands, self._front_end.harmonics, self._expected)
        if self._is_alias_limited(waves):
            sharp = fit_edges(piece, waves, bands)
            if _power(sharp.residual) < _SHARP_ALLOWANCE * _power(waves.residual):
                return sharp
        return waves

    def _is_alias_limited(self, waves: Waves) -> bool:
        """Whether the harmonics beyond `ORDERS` reach the ADC, and matter to the weakest tone."""
        sizes = np.abs(waves.amplitudes)
        if self._rate > _FAST_ADC or not len(sizes) or not self._front_end.is_open:
            return False
        floor = np.sqrt(sizes @ sizes / (2 * ORDERS[-1]) * LINE_BINS / len(waves.residual))
        return bool(floor > max(_WORTH_REFITTING * sizes.min(), waves.noise.min() / 4))

    def _learn(self, waves: Waves, spectrum: Array, bin_hz: float) -> bool:
        """Shows the harmonics to the front end. True if that made it revise its response."""
        self._since_fit += 1
        if self._fitted_evidence and self._since_fit > _EAGER and self._since_fit % _NOTE_EVERY:
            return False
        sizes = np.abs(waves.amplitudes)
        bar = np.where(sizes > sizes.max() / 2, _DETECTION / 1.5, _DETECTION) * waves.noise
        # A leftover harmonic is no square wave.
        teachers = sizes > np.maximum(bar, _TEACHER_DOUBTS * doubts(waves, spectrum, bin_hz))
        if not teachers.any():
            return False
        ratios, weights = measure_harmonics(waves)
        self._front_end.note(waves.bands[teachers], ratios[teachers], weights[teachers])
        evidence = self._front_end.evidence
        if evidence <= _REFIT_GROWTH * self._fitted_evidence and self._since_fit < _REFIT_EVERY:
            return False
        self._front_end.fit()
        self._fitted_evidence, self._since_fit = evidence, 0
        return True


def _power(spectrum: Array) -> float:
    return float(np.vdot(spectrum[3:], spectrum[3:]).real)


def _longest_stretch(samples: Array) -> tuple[int, int]:
    """Start and stop of the longest run of samples with no long hole in it."""
    missing = np.isnan(samples)
    if not missing.any():
        return 0, len(samples)
    valid = np.flatnonzero(~missing)
    if not len(valid):
        return 0, 0
    breaks = np.flatnonzero(np.diff(valid) > max(4, _LONG_HOLE * len(samples)))
    starts, stops = valid[np.r_[0, breaks + 1]], valid[np.r_[breaks, -1]] + 1
    longest = (stops - starts).argmax()
    return int(starts[longest]), int(stops[longest])
