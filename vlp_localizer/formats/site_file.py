"""The site file: the LEDs and their signals. docs/files.md lists the keys."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vlp_localizer.formats.keys import FORMAT, REQUIRED, Section
from vlp_localizer.formats.led_list import read_led_list
from vlp_localizer.formats.limits import MAX_LEDS
from vlp_localizer.formats.site_checks import KEY_OF_SCHEME, check_site
from vlp_localizer.formats.yaml_file import OneLine, save_yaml
from vlp_localizer.model.pose import FARTHEST
from vlp_localizer.model.signal import SCHEMES, Signal
from vlp_localizer.model.site import Led, Site

_SITE_KEYS = ("format", "frame_id", "signal", "position_sigma", "leds")
_SIGNAL_KEYS = tuple(field.name for field in dataclasses.fields(Signal))
_LED_KEYS = tuple(field.name for field in dataclasses.fields(Led))
_INT32_MAX = 2**31 - 1  # Messages carry ids and tones as int32.
_MAX_CODE_CHIPS = 256
_LONGEST_LAMP = 100.0  # Metres. A size in millimetres is past it.


def load_site(path: Path | str, need_positions: bool = True, need_signals: bool = True) -> Site:
    """A site yet to be surveyed may lack positions, and one yet to be planned its tones, codes or slots."""
    return parse_site(Section.load(path, _SITE_KEYS), path, need_positions, need_signals)


def parse_site(
    top: Section, path: Path | str, need_positions: bool = True, need_signals: bool = True
) -> Site:
    """From a mapping within any file. Files that it names are relative to `path`."""
    top.allow(_SITE_KEYS)
    leds: list[Led] = []
    for entry in _entries(top, path):
        if len(leds) == MAX_LEDS:
            raise top.error(f"more LEDs than the limit of {MAX_LEDS}")
        leds.append(_led(entry))
    site = Site(
        leds=tuple(leds),
        signal=_signal(top, leds, need_signals),
        frame_id=top.text("frame_id", Site.frame_id).strip().lstrip("/") or Site.frame_id,
        position_sigma=top.number("position_sigma", Site.position_sigma, least=0, most=FARTHEST),
    )
    check_site(site, top.where, need_positions, need_signals)
    return site


def save_site(site: Site, path: Path | str | None) -> None:
    """One self-contained file with an LED a line. None is standard output."""
    document = {
        "format": FORMAT,
        "frame_id": site.frame_id,
        "signal": OneLine({"scheme": site.signal.scheme} | _changed(site.signal)),
        "position_sigma": site.position_sigma,
        "leds": [OneLine(_changed(led)) for led in site.leds],
    }
    save_yaml(document, path)


def _changed(value: Led | Signal) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {
        field.name: item
        for field, item in fields
        if item is not None and (field.default is None or _plain(item) != field.default)
    }


def _plain(item: Any) -> Any:
    return tuple(item) if getattr(item, "ndim", 0) else item


def _entries(top: Section, path: Path | str) -> Iterator[Section]:
    if isinstance(top.values.get("leds"), str):
        return read_led_list(top.file("leds", path))
    if "leds" not in top.values:
        raise top.error("leds is missing")
    return iter(top.sections("leds", None))


def _led(entry: Section) -> Led:
    if "id" not in entry:
        entry.allow(_LED_KEYS)
    led_id = entry.integer("id", least=-_INT32_MAX - 1, most=_INT32_MAX)
    if led_id == -1:
        raise entry.error("the id -1 means 'unknown' in messages; choose another")
    entry.where += f" (LED {led_id})"
    entry.allow(_LED_KEYS)
    position = entry.vector("position", None)
    if position and max(map(abs, position)) > FARTHEST:
        raise entry.error(f"position {list(position)} is not on Earth; positions are in metres")
    size, yaw_deg = entry.numbers("size", None, length=2), entry.number("yaw_deg", None)
    if size and not 0 < min(size) <= max(size) <= _LONGEST_LAMP:
        raise entry.error(f"size must be [length, width] in metres, not {list(size)}")
    if size and size[0] < size[1]:  # The same fitting, with its longer side as the length.
        size, yaw_deg = size[::-1], None if yaw_deg is None else (yaw_deg + 90) % 180
    return Led(
        id=led_id,
        position=position,
        tone_hz=entry.number("tone_hz", None, least=1, most=_INT32_MAX),
        code=_code(entry),
        slot=entry.integer("slot", None, least=0),
        gain=entry.number("gain", Led.gain, above=0),
        semi_angle_deg=entry.number("semi_angle_deg", Led.semi_angle_deg, least=0.1, below=90),
        normal=entry.direction("normal", Led.normal),
        diameter=entry.number("diameter", None, above=0),
        position_sigma=entry.number("position_sigma", None, least=0, most=FARTHEST),
        enabled=entry.flag("enabled", Led.enabled),
        name=entry.text("name", None),
        meta=entry.values.get("meta"),
        steady=entry.flag("steady", Led.steady),
        size=size,
        yaw_deg=yaw_deg,
    )


def _code(entry: Section) -> str | None:
    code = entry.text("code", None)
    if code is None:
        return None
    if set(code) - {"0", "1"}:
        raise entry.error(
            f'code must be 0s and 1s in quotes, such as "0010111", not {code[:40]!r}; '
            "without quotes, other programs turn a code into an octal or rounded number"
        )
    if len(set(code)) < 2 or len(code) > _MAX_CODE_CHIPS:
        raise entry.error(f"code must have both 0s and 1s, and at most {_MAX_CODE_CHIPS} chips")
    return code


def _signal(top: Section, leds: list[Led], complete: bool) -> Signal:
    if isinstance(top.values.get("signal"), str):  # `signal: tones` can mean only one thing.
        section = Section({"scheme": top.values["signal"]}, f"{top.where}: signal", _SIGNAL_KEYS)
    else:
        section = top.section("signal", _SIGNAL_KEYS)
    scheme = section.choice("scheme", SCHEMES, None) or _implied_scheme(section, leds)
    for_chips = REQUIRED if complete and scheme in ("codes", "tdm") else None
    for_tdm = REQUIRED if complete and scheme == "tdm" else None
    section.where += f" (scheme {scheme})"
    return Signal(
        scheme=scheme,
        chip_rate_hz=section.number("chip_rate_hz", for_chips, least=1),
        id_bits=section.integer("id_bits", for_tdm, least=1, most=31),
        slots=section.integer("slots", for_tdm, least=1, most=MAX_LEDS),
        packets_per_slot=section.integer("packets_per_slot", for_tdm, least=1, most=_INT32_MAX),
    )


def _implied_scheme(section: Section, leds: list[Led]) -> str:
    leds = [led for led in leds if not led.steady]
    given = {s: key for s, key in KEY_OF_SCHEME.items() if any(getattr(led, key) is not None for led in leds)}
    if len(given) > 1:
        raise section.error(f"scheme is missing, and the LEDs have {' and '.join(given.values())}")
    return next(iter(given), "none")
