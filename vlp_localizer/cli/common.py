"""Arguments and the progress bar that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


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
    """`items`, with a bar on standard error once the work has taken two seconds."""
    from tqdm import tqdm

    return tqdm(items, desc=what, total=total, delay=2.0, mininterval=0.5, leave=False)
