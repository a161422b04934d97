"""Demodulation at 96 kHz, beside real time and beside one FFT a window."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks.timing import Row, cpu_seconds, side_by_side
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array, nanoseconds
from vlp_localizer.photodiode.demodulator import Demodulator

RATE, SECONDS, WINDOW, CHUNK = 96_000, 10, 9_600, 960
SWINGS = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3)
TONES = np.round(2100 * 1.05 ** np.arange(36))
TDM = Signal("tdm", 10_000, 14, 6, 4)


def _tone_site(leds: int, channels: int) -> Site:
    tones = TONES[:: len(TONES) // channels]
    return Site(tuple(Led(n, tone_hz=tones[n % channels]) for n in range(leds)), Signal("tones"))


def _tdm_site(leds: int) -> Site:
    return Site(tuple(Led(n, slot=n % len(SWINGS)) for n in range(leds)), TDM)


def _tone_light(t: Array) -> Array:
    return sum(swing * ((1.004 * hz * t + swing) % 1 < 0.5) for hz, swing in zip(TONES[::6], SWINGS))


def _tdm_light(t: Array) -> Array:
    cycle = np.concatenate([swing * (np.array(TDM.packet(n) * 4) - 0.5) for n, swing in enumerate(SWINGS)])
    return cycle[(t * 10_040).astype(int) % len(cycle)]


def _demodulate(site: Site, samples: Array) -> None:
    """From a cold start, in chunks of 10 ms as a driver sends them."""
    demodulator, readings = Demodulator(site, RATE), 0
    for start in range(0, len(samples), CHUNK):
        epochs = demodulator.push(nanoseconds(start / RATE), samples[start : start + CHUNK])
        readings += sum(len(epoch.readings) for epoch in epochs)
    if readings < 0.99 * len(SWINGS) * (len(samples) // round(demodulator.window * RATE)):
        raise RuntimeError("LEDs were missed, so the time means nothing")


def run() -> list[Row]:
    t = np.arange(RATE * SECONDS) / RATE
    ambient = 5 + np.abs(np.sin(100 * np.pi * t)) + np.random.default_rng(0).normal(0, 0.03, len(t))
    hann = np.hanning(WINDOW)
    fft = cpu_seconds(lambda: [np.fft.rfft(window * hann) for window in ambient.reshape(-1, WINDOW)], 0.3)
    rows, unit = [], 1000 / SECONDS
    for scheme, light, small, large in (
        ("tones", _tone_light(t), _tone_site(6, 6), _tone_site(10_000, 36)),
        ("tdm", _tdm_light(t), _tdm_site(6), _tdm_site(10_000)),
    ):
        jobs = [partial(_demodulate, site, light + ambient) for site in (small, large)]
        few, many = (unit * seconds for seconds in side_by_side(jobs))
        name = f"Demodulate 1 s of {scheme} at 96 kHz, 6 LEDs heard"
        rows += [
            Row(name, few, "ms", "real time", 1000.0, 1 / 50),
            Row(name, few, "ms", "a plain FFT of each window", unit * fft),
            Row(f"{name} of 10,000", many, "ms", "a site of 6", few, 1.5),
        ]
    return rows
