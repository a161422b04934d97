"""Whether a site's signals can be told apart by a given photodiode and camera.

`vlp plan` uses these to choose signals and to judge the user's own; `vlp doctor` to explain a recording.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array
from vlp_localizer.model.words import name_some
from vlp_localizer.photodiode.demodulator import DEFAULT_WINDOW
from vlp_localizer.photodiode.heard import MAINS_FLICKER_HZ
from vlp_localizer.photodiode.spectrum import fold
from vlp_localizer.photodiode.tdm import MIN_SAMPLES_PER_CHIP

CLOCK_ERROR = 0.01
STRIPE_ERROR = 0.05
CAMERA_RATIO = (1 + STRIPE_ERROR) / (1 - STRIPE_ERROR)
"""Tones nearer than this ratio can show the same stripes."""
MIN_STRIPES = 3.0
MIN_ROWS_PER_STRIPE = 2.0
"""Rows in each half of a tone's period, or in each chip."""
STRONG_HARMONICS = (3, 5)
_RESOLVED_BINS = 2.0
_FLICKER_HARMONICS = 6


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str
    """What is wrong and what to do."""
    leds: tuple[int, ...] = ()


def tones_of(site: Site) -> Array:
    """(B,) the site's distinct tones in hertz, rising."""
    if site.signal.scheme != "tones":
        return np.zeros(0)
    return np.array(sorted(leds[0].tone_hz or 0.0 for leds in site.channels.values()))


def lands_on(
    sources: Array, targets: Array, order: int, sample_rate: float | None, window: float, worst: bool = False
) -> Array:
    """Whether a harmonic of `sources`, or its alias, falls on `targets`, with which they broadcast.

    Within the target's clock error counts, or within what the window resolves. An alias moves as many hertz
    as its harmonic does, which `worst` allows for too. The demodulator subtracts harmonics, so a clash costs
    precision and hides a weak LED; it does not make one up.
    """
    landings = order * sources if sample_rate is None else fold(order * sources, sample_rate)
    margins = CLOCK_ERROR * (targets + (order * sources if worst else targets)) + _RESOLVED_BINS / window
    return np.abs(landings - targets) < margins


def on_flicker(tones: Array, window: float) -> Array:
    """(B,) bool: a strong harmonic of 100 or 120 Hz flicker can fall on the tone."""
    teeth = np.outer(MAINS_FLICKER_HZ, np.arange(1, _FLICKER_HARMONICS + 1)).ravel()
    return np.abs(tones[:, None] - teeth).min(1) < CLOCK_ERROR * tones + 1 / window


def photodiode_clashes(
    site: Site, sample_rate: float | None, window: float = DEFAULT_WINDOW
) -> list[Finding]:
    """With no `sample_rate`, only what holds for any ADC is checked."""
    chip_rate, tones = site.signal.chip_rate_hz, tones_of(site)
    if (
        site.signal.scheme == "tdm"
        and chip_rate
        and sample_rate
        and sample_rate < 2 * MIN_SAMPLES_PER_CHIP * chip_rate
    ):
        advice = f"sample at {4 * chip_rate:g} Hz or more, or lower chip_rate_hz"
        return [
            Finding("sample_rate_low", f"a chip has only {sample_rate / chip_rate:.2g} samples; {advice}")
        ]
    findings = []
    too_high = tones[tones * (1 + CLOCK_ERROR) >= (sample_rate or np.inf) / 2]
    if len(too_high):
        text = f"{_hertz(too_high)} reach half the sample rate; sample faster than {2.1 * tones[-1]:g} Hz"
        findings.append(_about(site, too_high, "sample_rate_low", text))
    near = np.flatnonzero(np.diff(tones) < np.maximum(2 * CLOCK_ERROR * tones[1:], _RESOLVED_BINS / window))
    if len(near):
        pairs = name_some(f"{tones[n]:g} and {tones[n + 1]:g} Hz" for n in near)
        text = (
            f"the photodiode can mix up {pairs}; keep tones at least {2 * CLOCK_ERROR:.0%} apart, "
            f"and {_RESOLVED_BINS / window:.3g} Hz with windows of {window:g} s"
        )
        findings.append(_about(site, np.r_[tones[near], tones[near + 1]], "tones_unresolved", text))
    clashes = list(_harmonic_clashes(tones, sample_rate, window))
    if clashes:
        text = f"{name_some(words for _, words in clashes)}; that hides a weak LED, so move those tones"
        findings.append(_about(site, np.array([tone for tone, _ in clashes]), "tone_on_harmonic", text))
    flickering = tones[on_flicker(tones, window)]
    if len(flickering):
        text = f"{_hertz(flickering)} lie on harmonics of mains flicker; move them, or above 800 Hz"
        findings.append(_about(site, flickering, "tone_on_flicker", text))
    return findings


def _harmonic_clashes(tones: Array, sample_rate: float | None, window: float) -> Iterator[tuple[float, str]]:
    for order in STRONG_HARMONICS:
        for source, target in zip(*np.nonzero(lands_on(tones[:, None], tones, order, sample_rate, window))):
            verb = "aliases onto" if sample_rate and order * tones[source] > sample_rate / 2 else "falls on"
            yield tones[target], f"{order} x {tones[source]:g} Hz {verb} {tones[target]:g} Hz"


def stripe_rate(site: Site, led: Led) -> float | None:
    """Stripes a second, dark and light counted apart: twice the tone, or the chip rate."""
    if led.steady:
        return None
    if site.signal.scheme == "tones":
        return 2 * led.tone_hz if led.tone_hz else None
    return site.signal.chip_rate_hz if site.signal.scheme != "none" else None


def rows_across(camera: Camera, diameter: Array | float, distance: Array | float) -> Array | float:
    """How many lines of the readout cross a lamp that is `distance` away along the optical axis."""
    assert camera.lens is not None
    return (camera.lens.fy if camera.readout.startswith("rows") else camera.lens.fx) * diameter / distance


def stripe_periods(site: Site, led: Led, camera: Camera, distance: float) -> float | None:
    """Pairs of a light and a dark stripe, or of chips, on a lamp. None when that cannot be known."""
    rate = stripe_rate(site, led)
    if rate is None or led.diameter is None or camera.lens is None or camera.row_rate_hz is None:
        return None
    return float(rows_across(camera, led.diameter, distance)) * rate / 2 / camera.row_rate_hz


def periods_needed(site: Site, led: Led) -> float:
    """How many `stripe_periods` name a lamp in one picture: a few of a tone, or a whole code or packet."""
    if site.signal.scheme == "tones":
        return MIN_STRIPES
    return (site.signal.packet_chips if site.signal.scheme == "tdm" else len(led.code or "")) / 2


def camera_clashes(site: Site, camera: Camera) -> list[Finding]:
    """Faults of tones or chips against the camera's row rate and exposure."""
    rates = [rate for leds in site.channels.values() if (rate := stripe_rate(site, leds[0]))]
    if camera.row_rate_hz is None or not rates:
        return []
    findings, fastest, tones = [], max(rates), tones_of(site)
    if camera.row_rate_hz / fastest < MIN_ROWS_PER_STRIPE:
        most = camera.row_rate_hz / MIN_ROWS_PER_STRIPE
        limit = f"tones under {most / 2:g} Hz" if len(tones) else f"chip_rate_hz under {most:g}"
        text = f"the narrowest stripes are only {camera.row_rate_hz / fastest:.2g} rows high; keep {limit}"
        findings.append(_about(site, tones[2 * tones > most], "stripes_too_fine", text))
    if camera.exposure is not None and camera.exposure * fastest > 1:
        text = (
            f"an exposure of {camera.exposure * 1e6:.0f} us blurs the stripes; "
            f"shorten it to {1e6 / fastest:.0f} us or less"
        )
        findings.append(Finding("exposure_long", text))
    shown = fold(tones, camera.row_rate_hz)
    alike = np.abs(shown[:, None] - shown) < STRIPE_ERROR * (tones[:, None] + tones)
    first, second = np.nonzero(np.triu(alike, 1))
    if len(first):
        pairs = name_some(f"{tones[a]:g} and {tones[b]:g} Hz" for a, b in zip(first, second))
        text = (
            f"stripes can read {STRIPE_ERROR:.0%} off, so the camera can mix up {pairs}; "
            f"keep tones {CAMERA_RATIO - 1:.0%} apart"
        )
        findings.append(_about(site, np.r_[tones[first], tones[second]], "stripes_alike", text))
    return findings


def too_few_stripes(site: Site, camera: Camera, distances: dict[int, float]) -> list[Finding]:
    """`distances` maps LED ids to metres from the camera, along its axis."""
    if site.signal.scheme not in ("tones", "codes"):  # With tdm the photodiode names the lamps.
        return []
    short = {}
    for led_id, distance in distances.items():
        led = site.by_id[led_id]
        periods = stripe_periods(site, led, camera, distance)
        needed = periods_needed(site, led)
        if periods is not None and periods < needed:
            short[led_id] = (periods, needed)
    if not short:
        return []
    periods, needed = min(short.values())
    text = (
        f"LEDs {name_some(short)} show as few as {periods:.1f} stripe periods, and a frame needs {needed:g} "
        "to name a lamp; use larger lamps, a longer lens, a lower row rate or faster signals"
    )
    return [Finding("few_stripes", text, tuple(short))]


def _hertz(tones: Array) -> str:
    return f"the tones {name_some(f'{tone:g}' for tone in tones)} Hz"


def _about(site: Site, tones: Array, kind: str, message: str) -> Finding:
    leds = (led.id for tone in np.unique(tones).tolist() for led in site.channels[round(tone)])
    return Finding(kind, message, tuple(leds))
