"""How every executable starts, and the signals that end it. It imports nothing slow."""

from __future__ import annotations

import importlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, and a terminal that closes, unless `nohup` has said to outlive it."""
    hang_up = getattr(signal, "SIGHUP", None)
    outlive = hang_up is None or signal.getsignal(hang_up) == signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM] + ([] if outlive else [signal.SIGHUP])


@contextmanager
def on_stop(handler: Callable[..., None]) -> Iterator[None]:
    """A signal that is ignored, as Ctrl-C is for a script's background job, stays so."""
    heeded = (number for number in stop_signals() if signal.getsignal(number) != signal.SIG_IGN)
    previous = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def load(module: str, interrupted: int = INTERRUPTED) -> ModuleType:
    """Imports one of ours. A signal ends the process at once, since libraries mangle an exception there."""
    with on_stop(lambda *_: os._exit(interrupted)):
        return importlib.import_module(f"vlp_localizer.{module}")


def run(module: str = "cli.main", interrupted: int = INTERRUPTED) -> None:
    """Exits with the status of the module's `main`. For a node, being stopped is no failure."""
    sys.exit(load(module, interrupted).main())
