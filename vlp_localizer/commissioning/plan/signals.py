"""Gives each LED that lacks one a tone, a code or a slot."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vlp_localizer.commissioning.plan.palette import Hardware, code_palette, tone_palette
from vlp_localizer.commissioning.plan.reuse import UNASSIGNED, nearest_sharers, spread
from vlp_localizer.commissioning.signal_checks import MIN_STRIPES, rows_across
from vlp_localizer.formats.site_checks import KEY_OF_SCHEME
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array, InputError

_MOST_CHANNELS = 48
_FEW_CHANNELS = 10
"""A site that must reuse tones gets this many, even if the lowest then show few stripes."""
_MOST_SLOTS = 128
_CHIP_RATE = 10_000.0
_SAMPLES_PER_CHIP = 4.0
_CHIPS_PER_STRIPE = 0.7
"""Share of the camera's finest stripes: chips have no period to average over, so they need more rows."""
_PACKETS = (2, 8)


def assign_signals(
    site: Site, hardware: Hardware, sensor_height: float, reach: float, afresh: bool = False
) -> Site:
    """Keeps what the site has, unless `afresh`. `reach` is how far along the floor an LED can be sensed."""
    key = KEY_OF_SCHEME.get(site.signal.scheme)
    if key is None or all(led.steady or not led.enabled for led in site.leds):
        return site
    if afresh:
        site = site.with_leds(**{key: {led.id: None for led in site.leds if led.enabled}})
    leds = [led for led in site.leds if led.position and (led.enabled or getattr(led, key) is not None)]
    leds = [led for led in leds if not led.steady]
    points = np.array([led.position for led in leds], dtype=float)[:, :2]
    values = [getattr(led, key) for led in leds]
    kept = sorted({value for value in values if value is not None})
    signal, wanted = site.signal, min(len(kept) + values.count(None), max(_MOST_CHANNELS, len(kept)))
    palette: list[Any] = kept
    if key == "slot":
        signal = _tdm(site, hardware, signal.slots or _slots_needed(points, values, 2 * reach))
        palette = list(range(signal.slots or 0))
    elif key == "code":
        signal = replace(
            signal, chip_rate_hz=signal.chip_rate_hz or _chip_rate(replace(hardware, sample_rate=None))
        )
        palette = code_palette(kept, wanted)
    elif None in values:
        striped = _striped_above(leds, hardware, sensor_height)
        palette = tone_palette(hardware, kept, wanted, min(wanted, _FEW_CHANNELS), striped)
        if not palette:
            raise InputError("no tone suits this receiver; check --sample-rate, row_rate_hz and exposure")
    channels = spread(points, _indices(values, palette), len(palette), 2 * reach, distinct=key != "slot")
    chosen = {led.id: palette[n] for led, n in zip(leds, channels.tolist())}
    return replace(site, signal=signal).with_leds(**{key: chosen})


def _indices(values: list[Any], palette: list[Any]) -> Array:
    index_of = {value: index for index, value in enumerate(palette)}
    return np.array([index_of.get(value, UNASSIGNED) for value in values])


def _striped_above(leds: list[Led], hardware: Hardware, sensor_height: float) -> float:
    """The tone from which every lamp of known size shows enough stripes."""
    camera = hardware.camera
    if camera is None or camera.row_rate_hz is None:
        return 0.0
    sized = [(led.diameter, led.position[2] - sensor_height) for led in leds if led.diameter and led.position]
    rows = [rows_across(camera, diameter, distance) for diameter, distance in sized if distance > 0]
    return MIN_STRIPES * camera.row_rate_hz / float(min(rows, default=math.inf))


def _slots_needed(points: Array, slots: list[int | None], apart: float) -> int:
    """The fewest that keep the LEDs of one slot from being heard together."""
    count = max((slot + 1 for slot in slots if slot is not None), default=1)
    given = np.array([UNASSIGNED if slot is None else slot for slot in slots])
    while count < _MOST_SLOTS:
        gaps = nearest_sharers(points, spread(points, given, count, apart, distinct=False))
        if (gaps[given == UNASSIGNED] >= apart).all():
            break
        count = max(count + 1, min(round(count * 1.15), len(points)))
    return count


def _chip_rate(hardware: Hardware) -> float:
    most = min(
        _CHIP_RATE,
        _CHIPS_PER_STRIPE * hardware.stripe_rate,
        (hardware.sample_rate or math.inf) / _SAMPLES_PER_CHIP,
    )
    return max(float(f"{most:.2g}"), 1.0)


def _tdm(site: Site, hardware: Hardware, slots: int) -> Signal:
    given = site.signal
    ids = [led.id for led in site.leds if (led.enabled and not led.steady) or led.slot is not None]
    bits = given.id_bits or max(max(ids).bit_length(), 4)
    for led_id in (min(ids), max(ids)):
        if not 0 <= led_id < 2**bits:
            raise InputError(
                f"LED {led_id}: tdm sends ids from 0 to {2**bits - 1}; renumber it or raise id_bits"
            )
    signal = Signal("tdm", given.chip_rate_hz or _chip_rate(hardware), bits, slots, 1)
    packets = int(np.clip(hardware.window // signal.cycle_duration, *_PACKETS))
    return replace(signal, packets_per_slot=given.packets_per_slot or packets)
