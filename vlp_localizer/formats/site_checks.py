"""Faults of a site that no single key shows."""

from __future__ import annotations

import logging

import numpy as np

from vlp_localizer.model.signal import as_seen
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError

logger = logging.getLogger(__name__)

KEY_OF_SCHEME = {"tones": "tone_hz", "codes": "code", "tdm": "slot"}
_WIDEST_SPACING = 35.0  # Metres. High-bay lamps are 5 to 15 m apart.
_HIGHEST_CEILING = 60.0
_SAME_PLACE = 1e-3


def check_site(site: Site, where: str, need_positions: bool, need_signals: bool) -> None:
    """Raises for what cannot work, and warns of what is unlikely to be meant."""
    if need_positions and not any(led.enabled for led in site.leds):
        raise InputError(f"{where}: {'every LED is disabled' if site.leds else 'leds is empty'}")
    seen = set()
    for led in site.leds:
        fault = "the id is given twice" if led.id in seen else _fault(site, led, need_positions, need_signals)
        if fault:
            raise InputError(f"{where}: LED {led.id}: {fault}")
        seen.add(led.id)
    if site.signal.scheme == "codes":
        _check_codes(site, where)
    _check_geometry(site, where)


def _fault(site: Site, led: Led, need_positions: bool, need_signals: bool) -> str | None:
    signal = site.signal
    key = None if led.steady else KEY_OF_SCHEME.get(signal.scheme)
    if led.enabled and need_positions and led.position is None:
        return "position is missing; give it, find it with `vlp survey`, or set `enabled: false`"
    if led.enabled and need_signals and key and getattr(led, key) is None:
        return f"{key} is missing, which the scheme {signal.scheme} needs unless the LED has `steady: true`"
    if key == "slot" and led.slot is not None:
        if signal.id_bits is not None and not 0 <= led.id < 2**signal.id_bits:
            return f"the id does not fit id_bits: {signal.id_bits}, which holds 0 to {2**signal.id_bits - 1}"
        if signal.slots is not None and led.slot >= signal.slots:
            return (
                f"slot {led.slot} is out of range; the {signal.slots} slots run from 0 to {signal.slots - 1}"
            )
    return None


def _check_codes(site: Site, where: str) -> None:
    """LEDs may share a code. Codes that differ as written must differ on the air, and as channels."""
    led_with = {led.code: led for led in site.leds if led.code is not None and not led.steady}
    on_air: dict[str, Led] = {}
    on_channel: dict[int | None, Led] = {}
    for code, led in led_with.items():
        twin = on_air.setdefault(as_seen(code), led)
        cause = "are rotations or repeats of each other, so they look the same on the air"
        if twin is led:
            twin = on_channel.setdefault(site.channel_of(led), led)
            cause = "differ only in leading zeros, so they are one channel; rotate one of them"
        if twin is not led:
            raise InputError(
                f"{where}: the codes of LED {led.id} ({code}) and LED {twin.id} ({twin.code}) {cause}"
            )


def _check_geometry(site: Site, where: str) -> None:
    leds = site.map
    if len(leds) < 2:
        return
    spacing, height = leds.spacing, np.median(leds.positions[:, 2])
    whole = len(leds) == len(site.leds)  # A few surveyed anchors may be any distance apart.
    if (whole and spacing > _WIDEST_SPACING) or (height > _HIGHEST_CEILING and spacing > _WIDEST_SPACING / 3):
        units = "millimetres" if max(spacing, height) > 800 else "centimetres, inches or millimetres"
        logger.warning(
            "%s: the LEDs are %.0f m apart and %.0f m up; are the positions in %s? They must be in metres",
            *(where, spacing, height, units),
        )
    distances, rows = leds.tree.query(leds.positions, k=2, distance_upper_bound=_SAME_PLACE)
    if distances[:, 1].min() < _SAME_PLACE:
        first, second = sorted(leds.ids[rows[distances[:, 1].argmin()]])
        logger.warning("%s: LED %d and LED %d are in the same place", where, first, second)
