"""Photodiode samples written straight from the signal definitions, apart from the product's simulator."""

import numpy as np
from scipy import signal as dsp

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.photodiode.demodulator import Demodulator

FINE = 8


def tone_site(tones):
    return Site(tuple(Led(i + 1, tone_hz=tone) for i, tone in enumerate(tones)), Signal("tones"))


def tdm_site(slots_by_id, chip_rate=10_000, id_bits=8, packets=4):
    leds = tuple(Led(led, slot=slot) for led, slot in slots_by_id.items())
    return Site(leds, Signal("tdm", chip_rate, id_bits, max(slots_by_id.values()) + 1, packets))


def tones(swings_by_hz, rng, clock=0.01, duty=0.5):
    """Light as a function of time. Each tone has its own phase, and its own clock error up to `clock`."""
    waves = [
        (hz * (1 + rng.uniform(-clock, clock)), rng.random(), swing) for hz, swing in swings_by_hz.items()
    ]
    return lambda t: sum(swing * ((hz * t + phase) % 1 < duty) for hz, phase, swing in waves) + 0 * t


def packet(led, id_bits):
    bits = format(led, f"0{id_bits}b")
    bits += str(bits.count("1") % 2)
    return np.array([int(chip) for chip in "000111" + "".join("10" if bit == "1" else "01" for bit in bits)])


def slots(site, swings_by_id, clock=0.0, start=0.0):
    """Light as a function of time. Slot 0 begins at `start`."""
    signal = site.signal

    def light(t):
        chip = np.floor((t - start) * signal.chip_rate_hz * (1 + clock)).astype(int)
        total = np.zeros(len(t))
        for led, swing in swings_by_id.items():
            chips = packet(led, signal.id_bits)
            sending = chip // (len(chips) * signal.packets_per_slot) % signal.slots == site.by_id[led].slot
            total += swing * np.where(sending, chips[chip % len(chips)], 0.5)
        return total

    return light


def flicker(t, hz, size):
    """A lamp on rectified mains."""
    return size * np.abs(np.sin(np.pi * hz * t + 0.4))


def sample(light, rate, seconds, low_pass=None, high_pass=None, adc="point"):
    """Through analogue one-pole filters at the given corners, then an ADC of the given kind."""
    count, settle = round(rate * seconds), round(rate * 0.05)
    if adc == "point" and low_pass is None and high_pass is None:
        return light(np.arange(count) / rate)
    fine = rate * FINE
    values = light(np.arange(-settle * FINE, (count + 32) * FINE) / fine)
    for corner, kind in ((low_pass, "low"), (high_pass, "high")):
        if corner:
            values = dsp.lfilter(*dsp.butter(1, corner, kind, fs=fine), values)
    if adc == "integrating":
        values = np.convolve(values, np.ones(FINE) / FINE, "same")
    elif adc == "sigma-delta":
        values = dsp.fftconvolve(values, dsp.firwin(32 * FINE + 1, 0.45 * rate, fs=fine), "same")
    elif adc == "elliptic":
        values = dsp.sosfilt(dsp.ellip(6, 0.1, 70, 0.4 * rate, fs=fine, output="sos"), values)
    return values[settle * FINE :: FINE][:count]


def demodulate(site, samples, rate, **options):
    return Demodulator(site, rate, **options).push(0, samples)


def table(epochs, leds):
    """(epochs, leds) RSS, NaN where an LED was not heard."""
    rows = [{reading.led: reading.rss for reading in epoch.readings} for epoch in epochs]
    return np.array([[row.get(led, np.nan) for led in leds] for row in rows])


def heard(epochs):
    return {reading.led for epoch in epochs for reading in epoch.readings}


def ratio_errors(epochs, swings_by_id):
    """Relative error of every pair's ratio in every epoch; infinite where either LED was not heard."""
    scaled = table(epochs, swings_by_id) / list(swings_by_id.values())
    first, second = np.triu_indices(len(swings_by_id), 1)
    return np.nan_to_num(np.abs(scaled[:, first] / scaled[:, second] - 1), nan=np.inf)
