"""Reading a source that has no end, or that may fail half way."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from vlp_localizer.model.types import InputError


@contextmanager
def keeping_what_was_read() -> Iterator[Callable[[Iterable[Any]], Iterator[Any]]]:
    """Gives a wrapper that ends a source in good order at Ctrl-C, or when it fails.

    The results can then be finished. The failure is raised after the block, and a second Ctrl-C at once.
    """
    failures: list[InputError] = []
    stopping = False

    def stop(*_: Any) -> None:
        nonlocal stopping
        if stopping:
            raise KeyboardInterrupt
        stopping = True

    def until_stopped(source: Iterable[Any]) -> Iterator[Any]:
        try:
            for item in source:
                yield item
                if stopping:
                    return
        except InputError as error:
            failures.append(error)

    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield until_stopped
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if failures:
            raise failures[0]
