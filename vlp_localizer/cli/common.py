"""Arguments and the progress bar that several commands share."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterable, Sized
from pathlib import Path
from typing import TypeVar

from vlp_localizer.executable import INTERRUPTED as INTERRUPTED

T = TypeVar("T")

_QUIET_SECONDS = 2.0


def finite(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text} is not a finite number")
    return value


def positive(text: str) -> float:
    value = finite(text)
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above zero")
    return value


def add_site_and_receiver(parser: argparse.ArgumentParser, need_site: bool = True) -> None:
    parser.add_argument("--site", type=Path, required=need_site, help="the site file: LEDs and their signals")
    parser.add_argument("--receiver", type=Path, required=True, help="the receiver file: camera, photodiode")


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """`items`, with a bar once the work has taken two seconds, if standard error is a terminal."""
    from tqdm import tqdm

    if total is None and isinstance(items, Sized):
        total = len(items)
    rest, due = iter(items), time.monotonic() + _QUIET_SECONDS  # Humble's tqdm has no `delay`.
    for done, item in enumerate(rest, 1):
        yield item
        if time.monotonic() > due:
            yield from tqdm(rest, what, total, leave=False, mininterval=0.5, disable=None, initial=done)
