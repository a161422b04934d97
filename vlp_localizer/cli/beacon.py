"""`vlp beacon`: the line that makes a board send some LEDs' signals."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import serial

from vlp_localizer.commissioning.beacon import PINS, setting
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.types import InputError, blaming

logger = logging.getLogger(__name__)

_BAUD_RATE = 115_200
_GREETINGS = 8  # Half a second each. Opening the port restarts an Arduino, whose boot loader takes two.
_STORING = 5.0  # Seconds. The EEPROM takes 3.4 ms a byte.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, help="the site file; LEDs need no position")
    parser.add_argument(
        "--led", type=int, nargs="+", action="extend", metavar="ID", help=f"those on {', '.join(PINS)}"
    )
    parser.add_argument(
        "--port", metavar="P", help="sends the line there; alone, prints what the board holds"
    )


def run(args: argparse.Namespace) -> None:
    if bool(args.site) != bool(args.led) or not (args.site or args.port):
        raise InputError("give --site and --led to set a board, or only --port to read it")
    line = _line(args.site, args.led) if args.site else None
    if args.port:
        try:
            with serial.Serial(args.port, _BAUD_RATE, timeout=0.5, write_timeout=2, exclusive=True) as port:
                line = _exchange(port, line)
        except OSError as error:  # pyserial's own exception is one.
            raise InputError(
                f"{args.port}: is the board plugged in, and free for you to use? {error}"
            ) from None
    print(line)
    if args.led:
        wiring = ", ".join(f"LED {led} on {pin}" for led, pin in zip(args.led, PINS))
        logger.info("%s%s", wiring, "; stored and read back" if args.port else "")


def _line(path: Path, ids: list[int]) -> str:
    site = load_site(path, need_positions=False)
    for led in ids:
        if led not in site.by_id:
            raise InputError(f"{path}: has no LED {led}")
        if ids.count(led) > 1:
            raise InputError(f"--led names LED {led} twice")
    with blaming(path):
        return setting(site, [site.by_id[led] for led in ids])


def _exchange(port: serial.Serial, line: str | None) -> str:
    """Sends the line, if any, and gives what the board then holds."""
    answers = (_ask(port, "?") for _ in range(_GREETINGS))
    held = next((text for text in answers if text.startswith(("unset", "tones ", "codes ", "tdm "))), None)
    if held is None:
        raise InputError(f"{port.port}: no beacon answers; flash firmware/beacon onto the board")
    if line is None:
        return held
    port.timeout = _STORING
    if (answer := _ask(port, line)) != "ok":
        raise InputError(f"{port.port}: the board answers {answer!r} to the setting, and not 'ok'")
    if (held := _ask(port, "?")) != line:
        raise InputError(f"{port.port}: the board stored {held!r}, and not {line!r}")
    return held


def _ask(port: serial.Serial, line: str) -> str:
    port.reset_input_buffer()
    port.write(f"{line}\n".encode())
    return port.readline().decode("ascii", "replace").strip()
