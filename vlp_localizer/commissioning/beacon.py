"""The line that sets a beacon, and what a beacon can send. firmware/beacon/setting.h reads it."""

from __future__ import annotations

from binascii import crc_hqx
from collections.abc import Sequence

from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError

PINS = ("D9", "D10", "D11", "D3")
TONES_HZ = (50, 12_000)
CHIP_RATES_HZ = (100, 30_000)
_COUNTS = (1, 65_535)
_CODE_CHIPS = (1, 112)  # Four of them fit the board's line.


def setting(site: Site, leds: Sequence[Led]) -> str:
    """Makes a board send these LEDs' signals on `PINS`. Raises for what it cannot make."""
    if len(leds) > len(PINS):
        raise InputError(
            f"a beacon drives {len(PINS)} lamps, not {len(leds)}; give the rest to another board"
        )
    signal, words = site.signal, ["tones"]
    if signal.scheme in ("codes", "tdm"):
        words = [signal.scheme, _within("chip_rate_hz", signal.chip_rate_hz, CHIP_RATES_HZ)]
    if signal.scheme == "tdm":
        words += [_within(key, getattr(signal, key), _COUNTS) for key in ("slots", "packets_per_slot")]
    text = " ".join([*words, *(_word(site, led) for led in leds), ""])
    return f"{text}*{crc_hqx(text.encode(), 0):04X}"


def check_signals(site: Site) -> None:
    """Raises unless beacons can send all of the site's signals. The planner's own choices are in range."""
    try:
        for led in site.leds:
            setting(site, [led])
    except InputError as error:
        raise InputError(f"{error}; change it, or leave it out for the plan to choose") from None


def _word(site: Site, led: Led) -> str:
    if site.channel_of(led) is None:
        return "on"
    if site.signal.scheme == "tones":
        return _within(f"LED {led.id}: tone_hz", led.tone_hz, TONES_HZ)
    if site.signal.scheme == "tdm":
        return f"{led.slot}:{''.join(map(str, site.signal.packet(led.id)))}"
    _within(f"LED {led.id}: the code's length", len(str(led.code)), _CODE_CHIPS)
    return str(led.code)


def _within(what: str, value: float | None, limits: tuple[int, int]) -> str:
    assert value is not None
    if not limits[0] <= value <= limits[1]:
        raise InputError(f"{what} is {value:g}, but a beacon takes {limits[0]} to {limits[1]}")
    return f"{value:.7g}"
