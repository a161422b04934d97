"""A stream of photodiode samples in, one epoch of readings per window out."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError, nanoseconds
from vlp_localizer.photodiode.clipping import clipped_samples
from vlp_localizer.photodiode.heard import Heard
from vlp_localizer.photodiode.tdm import TdmDecoder
from vlp_localizer.photodiode.tones import ToneDecoder
from vlp_localizer.photodiode.windows import Window, Windows

DEFAULT_WINDOW = 0.1
MAX_WINDOW_SAMPLES = 4_000_000
_CLIPPED_SIGMA = 0.3
_LARGEST_SAMPLE = 1e30
"""Anything larger is corrupt, and its square would overflow."""


class Demodulator:
    """Measures each LED's on-off swing, in the unit of the samples.

    `window` is in seconds, and is lengthened to one cycle for `tdm`. Windows abut unless `rate` asks for so
    many a second. `model_sigma` is the relative error of the light model, which each reading's `sigma`
    includes. `clip` is the ADC's lowest and highest value, when they are known.
    """

    def __init__(
        self,
        site: Site,
        sample_rate: float,
        window: float = DEFAULT_WINDOW,
        rate: float | None = None,
        model_sigma: float = 0.05,
        clip: tuple[float, float] | None = None,
    ) -> None:
        check_signals(site)
        _check_rates(sample_rate, window, rate)
        if clip is not None and not clip[0] < clip[1]:
            raise InputError(
                f"the ADC's range must run from low to high, not from {clip[0]:g} to {clip[1]:g}"
            )
        tdm = site.signal.scheme == "tdm"
        length = round(min(window * sample_rate, MAX_WINDOW_SAMPLES + 1))
        if tdm:
            length = max(length, math.ceil(site.signal.cycle_duration * sample_rate - 1e-6))
        if length > MAX_WINDOW_SAMPLES:
            raise InputError(f"a window may hold at most {MAX_WINDOW_SAMPLES:,} samples; shorten it")
        self.sample_rate = sample_rate
        self.window = length / sample_rate
        """Seconds, as used."""
        self._model_sigma, self._clip = model_sigma, clip
        self._decoder = TdmDecoder(site, sample_rate) if tdm else ToneDecoder(site, sample_rate, length)
        abutting = window * sample_rate if length == round(window * sample_rate) else length
        hop = abutting if rate is None else sample_rate / rate
        self._windows = Windows(sample_rate, length, hop, self._decoder.lead_in)

    def push(self, t_first_sample_ns: int, samples: ArrayLike) -> list[Epoch]:
        """One epoch for each window that these samples complete. It has no readings if nothing was heard.

        NaN marks a missing sample. A stamp that jumps back starts a new stream.
        """
        values = np.array(samples, dtype=float).ravel()
        return [self._epoch(window) for window in self._windows.push(int(t_first_sample_ns), values)]

    def _epoch(self, window: Window) -> Epoch:
        samples = window.samples
        if not -_LARGEST_SAMPLE < samples.min() <= samples.max() < _LARGEST_SAMPLE:
            samples = np.where(np.abs(samples) < _LARGEST_SAMPLE, samples, np.nan)
        heard = self._decoder.decode(samples, clipped_samples(samples, self._clip), window.middle)
        return Epoch(window.t, readings=tuple(self._reading(one, window) for one in heard))

    def _reading(self, heard: Heard, window: Window) -> Reading:
        return Reading(
            t=window.t + nanoseconds((heard.middle - window.middle) / self.sample_rate),
            rss=heard.swing,
            led=heard.led,
            channel=heard.channel,
            sigma=math.hypot(self._model_sigma, heard.error / heard.swing, _CLIPPED_SIGMA * heard.clipped),
            duration=heard.length / self.sample_rate,
            clipped=heard.clipped,
        )


def check_signals(site: Site) -> None:
    """Refuses a site whose LEDs send nothing that a photodiode can tell apart."""
    scheme = site.signal.scheme
    if scheme not in ("tones", "tdm"):
        why = "codes are read by the camera" if scheme == "codes" else "its LEDs send nothing to demodulate"
        raise InputError(f"the site's signal scheme is {scheme}: {why}. A photodiode needs tones or tdm")
    if not site.channels:
        key = "tone_hz" if scheme == "tones" else "slot"
        raise InputError(f"no LED of the site has a {key}; vlp plan assigns them")


def _check_rates(sample_rate: float, window: float, rate: float | None) -> None:
    for name, value in (("sample rate", sample_rate), ("window", window), ("rate", rate)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"the {name} must be a number above zero, not {value}")
    if rate is not None and rate > sample_rate:
        raise InputError(f"{rate:g} windows a second is more than the {sample_rate:g} samples a second")
