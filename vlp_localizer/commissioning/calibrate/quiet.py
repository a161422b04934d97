"""An input is read several times, and what is wrong with it must be said once."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Holds the package's warnings back until the end, and then leaves out the repeats."""
    logger, held = logging.getLogger("vlp_localizer"), BufferingHandler(sys.maxsize)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [held], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before
        for record in {record.getMessage(): record for record in held.buffer}.values():
            logger.handle(record)


@contextmanager
def without_replay_warnings(quiet: bool = True) -> Iterator[None]:
    """For a look at an input whose warnings are told otherwise, or are about a sensor left out on purpose."""
    logger = logging.getLogger("vlp_localizer.replay")
    level = logger.level
    logger.setLevel(logging.ERROR if quiet else level)
    try:
        yield
    finally:
        logger.setLevel(level)
