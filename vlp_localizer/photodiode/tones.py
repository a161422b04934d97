"""The `tones` scheme: the strength of every square wave in a window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.photodiode.front_end import ORDERS, FrontEnd
from vlp_localizer.photodiode.heard import Heard
from vlp_localizer.photodiode.sharp_edges import fit_edges
from vlp_localizer.photodiode.spectrum import Lines, leakage, transform
from vlp_localizer.photodiode.spurs import flicker_doubt, harmonic_doubt, stands_out
from vlp_localizer.photodiode.square_waves import Bands, Waves, fit_waves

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
_LONG_HOLE = 0.005
"""Share of a window. Across a longer hole the phase is not trusted to carry on."""
_SKIRT = 24
"""Bins on each side of a line that hold nearly all the power which a phase jump scatters."""
_BROKEN = 0.1
"""Scattered amplitude, as a share of the tones', above which samples were probably dropped."""
_SCATTER_SPREAD = 3.0
_LINE_BINS = 1.5
"""The power of a line under a Hann window, over that of its peak."""
_FAST_ADC = 50_000.0
"""Hertz. Above it aliases are spread so thin that fitting edges is not worth its cost."""
_WORTH_REFITTING = 0.008
_SHARP_ALLOWANCE = 1.5
"""The edge fit weighs all samples alike, so it is the more precise even with a slightly larger residual."""
_TEACHER_DOUBTS = 8.0
_REFIT_EVERY = 100
_REFIT_GROWTH = 5.0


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
        self.reset()

    def reset(self) -> None:
        self._front_end = FrontEnd(self._tones / self._rate)
        self._fitted_evidence, self._since_fit = 0.0, 0

    def decode(self, samples: Array, clipped: Array, middle: float) -> list[Heard]:
        """Measures the longest unbroken stretch. If that hides a phase jump, a sound part of it serves."""
        start, stop = _longest_stretch(samples)
        if stop - start < self._shortest:
            return []
        best = self._measure(samples, clipped, start, stop)
        for parts in (2, 3):
            size = (stop - start) // parts
            if best.scatter < _BROKEN or size < self._shortest:
                break
            for begin in range(start, stop - size + 1, size):
                piece = self._measure(samples, clipped, begin, begin + size)
                if piece.heard and piece.scatter < best.scatter / 2:
                    best = piece
        return best.heard

    def _measure(self, samples: Array, clipped: Array, start: int, stop: int) -> _Piece:
        length = (stop - start) // 2 * 2
        piece, is_clipped = samples[start : start + length], bool(clipped[start:stop].any())
        if np.count_nonzero(np.isnan(piece)) > length / 2:
            return _Piece([], 0.0)
        bands = self._bands if length == self._length else Bands(self._tones, self._rate, length)
        spectrum = transform(piece)
        waves = fit_waves(spectrum, bands, self._front_end.harmonics)
        noise = bands.noise(waves.residual, waves.bands)
        strong = np.abs(waves.amplitudes) > _DETECTION * noise
        if len(waves.bands) and not is_clipped and self._learn(waves, noise, strong):
            waves = fit_waves(spectrum, bands, self._front_end.harmonics)
            noise = bands.noise(waves.residual, waves.bands)
        if self._is_alias_limited(waves, noise):
            sharp = fit_edges(piece, waves, noise, bands.bin_hz)
            if _power(sharp.residual) < _SHARP_ALLOWANCE * _power(waves.residual):
                waves, noise = sharp, bands.noise(sharp.residual, sharp.bands)
        sizes = np.abs(waves.amplitudes)
        real = sizes > np.maximum(_DETECTION * noise, _FAINTEST_OF_LIGHT * abs(np.fmax.reduce(piece)))
        if not real.any():
            return _Piece([], 0.0)
        doubt = np.hypot(harmonic_doubt(waves), flicker_doubt(waves, spectrum, bands.bin_hz))
        real &= stands_out(waves, real)
        real &= sizes > np.maximum(_DOUBTS * doubt, is_clipped * _CLIPPED_FAINTEST * sizes.max())
        scattered = _scattered(waves, noise, real)
        real &= _clear_of_skirts(waves, scattered)
        # A jump scatters every tone. Power beside only a few of them is some other light.
        scatter = float(np.median((scattered / sizes)[real])) if real.any() else 0.0
        scattered = np.minimum(scattered, _SCATTER_SPREAD * scatter * sizes)
        slack = scattered / sizes * 2  # A phase jump moves the peak as well.
        real &= (waves.positions > bands.low[waves.bands] - slack) & (
            waves.positions < bands.high[waves.bands] + slack
        )
        scale = _SWING / self._front_end.gains[waves.bands]
        swings = np.hypot(sizes, scattered) * scale
        errors = np.sqrt((noise**2 + doubt**2) / 2 + (scattered**2 / sizes / 2) ** 2) * scale
        heard = [
            Heard(
                self._channels[band], self._leds[band], swing, error, start + length / 2, length, is_clipped
            )
            for band, swing, error in zip(waves.bands[real], swings[real].tolist(), errors[real].tolist())
        ]
        return _Piece(heard, float(np.linalg.norm(scattered[real]) / np.linalg.norm(sizes)))

    def _is_alias_limited(self, waves: Waves, noise: Array) -> bool:
        """Whether the harmonics beyond `ORDERS` reach the ADC, and matter to the weakest tone."""
        sizes = np.abs(waves.amplitudes)
        if self._rate > _FAST_ADC or not len(sizes) or not self._front_end.is_open:
            return False
        floor = np.sqrt(sizes @ sizes / (2 * ORDERS[-1]) * _LINE_BINS / len(waves.residual))
        return bool(floor > max(_WORTH_REFITTING * sizes.min(), noise.min() / 4))

    def _learn(self, waves: Waves, noise: Array, strong: Array) -> bool:
        """Shows the harmonics to the front end. True if that made it revise its response."""
        sizes, ideal = np.abs(waves.amplitudes), np.abs(waves.ideal).ravel()
        strong = strong | (sizes > sizes.max() / 2) & (sizes > _DETECTION / 1.5 * noise)
        self._since_fit += 1
        if not strong.any() or (self._since_fit > 16 and self._since_fit % 4):
            return False
        strong &= sizes > _TEACHER_DOUBTS * harmonic_doubt(waves)  # A leftover harmonic is no square wave.
        lines = Lines((waves.positions[:, None] * ORDERS).ravel(), len(waves.residual))
        measured = waves.drawn + lines.measure(waves.residual).reshape(waves.ideal.shape)
        crowd = lines.draw(ideal + 0j)
        others = np.abs(np.abs(lines.measure(crowd)) - ideal)
        under_tones = leakage(lines.positions[:, None] - waves.positions) @ sizes
        at_edge = (lines.positions < 3) | (lines.positions > len(waves.residual) - 4)
        variances = (others**2 + under_tones**2).reshape(measured.shape) + (noise[:, None] * ORDERS / 3) ** 2
        variances += (1e-4 * sizes[:, None]) ** 2
        weights = (ideal**2 * ~at_edge).reshape(measured.shape) / variances
        self._front_end.note(waves.bands[strong], (measured / waves.ideal)[strong], weights[strong])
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


def _scattered(waves: Waves, noise: Array, real: Array) -> Array:
    """(L,) amplitude that lies around each line instead of in it, as after a phase jump."""
    offsets = np.arange(-_SKIRT, _SKIRT + 1)
    bins = np.clip(np.rint(waves.positions).astype(np.intp)[:, None] + offsets, 0, len(waves.residual) - 1)
    sizes = np.abs(waves.amplitudes)
    # Skirts fall with the square of the distance, which is how each bin is shared out among the lines.
    claims = (sizes * real + 1e-300) ** 2 / (1 + (bins[..., None] - waves.positions) ** 2) + 1e-300
    each = np.arange(len(sizes))
    shares = claims[each, :, each] / claims.sum(-1)
    excess = (np.abs(waves.residual[bins]) ** 2 - 2 * noise[:, None] ** 2) * shares
    near, whole = excess[:, _SKIRT - 3 : _SKIRT + 4].sum(1), excess.sum(1)
    significant = near > 20 * noise**2
    return np.sqrt(np.clip(whole, near, 2 * near) * significant / _LINE_BINS)


def _clear_of_skirts(waves: Waves, scattered: Array) -> Array:
    """(L,) bool: the line stands well above what the other lines scatter onto it."""
    distances = np.abs(waves.positions[:, None] - waves.positions)
    np.fill_diagonal(distances, np.inf)
    return np.abs(waves.amplitudes) > _DOUBTS * (scattered / (1 + distances)).sum(1)
