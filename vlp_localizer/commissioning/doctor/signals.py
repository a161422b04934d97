"""Signals that clash. Those that cannot work are faults; those that only cost margin are advice."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from vlp_localizer.commissioning import signal_checks
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.model.site import Site
from vlp_localizer.model.words import capitalized, led_list, name_some
from vlp_localizer.photodiode.spectrum import fold

_NEIGHBOURS = 1.5
"""In spacings of the LEDs: the next lamp of a grid, or the one diagonally across."""
_SAME_TONE = 2 * signal_checks.CLOCK_ERROR
_ON_HARMONIC = 0.0025
_REMEDY = "Give one of them another signal, in its driver and the site file; `vlp plan` assigns them"


def check_signals(chart: Chart, recording: Recording, site: Site, sample_rate: float | None) -> None:
    if site.signal.scheme == "none":
        return
    chart.checked.add("signals")
    _check_neighbours(chart, site, bool(recording.rss), sample_rate)
    camera, risks = recording.receiver.camera, []
    if recording.receiver.photodiode is not None:
        risks += signal_checks.photodiode_clashes(site, sample_rate)
    if camera is not None:
        risks += signal_checks.camera_clashes(site, camera)
    for risk in risks:
        problem, _, remedy = risk.message.rpartition("; ")
        if risk.kind == "sample_rate_low":
            chart.fault(
                risk.kind, f"The photodiode is sampled too slowly: {problem}", capitalized(remedy), risk.leds
            )
        elif not chart.has("clashing_tones"):
            chart.advice.append(capitalized(risk.message))


def _check_neighbours(chart: Chart, site: Site, heard: bool, sample_rate: float | None) -> None:
    leds = site.map
    # In a small room every lamp shines on every place.
    small = len(leds) <= 6
    pairs = (
        combinations(range(len(leds)), 2)
        if small
        else sorted(leds.tree.query_pairs(_NEIGHBOURS * leds.spacing))
    )
    clashes: dict[tuple[int, int], str] = {}
    for first, second in pairs:
        channels = leds.channels[first], leds.channels[second]
        if channels[0] is not None and channels[1] is not None:
            words = _clash(site.signal.scheme, channels[0], channels[1], heard, sample_rate)
            if words:
                clashes[int(leds.ids[first]), int(leds.ids[second])] = words
    if clashes:
        told = name_some(f"{led_list(pair)} {words}" for pair, words in clashes.items())
        chart.fault("clashing_tones", f"Signals of neighbours clash: {told}", _REMEDY, set().union(*clashes))


def _clash(scheme: str, first: int, second: int, heard: bool, sample_rate: float | None) -> str:
    if first == second:
        return "send the same " + {"tones": f"tone, {first} Hz", "codes": "code", "tdm": "slot"}[scheme]
    low, high = sorted((first, second))
    if scheme != "tones":
        return ""
    if high - low < _SAME_TONE * low:
        return f"send the tones {first} and {second} Hz, which their clocks' errors can make one"
    for source, target in ((low, high), (high, low)) if heard else ():
        for order in signal_checks.STRONG_HARMONICS:
            landing = float(fold(np.array(order * source), sample_rate) if sample_rate else order * source)
            if abs(landing - target) < _ON_HARMONIC * target:
                return f"send tones of which {order} x {source} Hz lands on {target} Hz"
    return ""
