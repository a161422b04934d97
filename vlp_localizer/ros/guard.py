"""A bug that one message finds must not leave a moving robot without a localizer."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

logger = logging.getLogger(__name__)


class Guard:
    def __init__(self) -> None:
        self.failures = 0
        """Calls that ended in an exception."""

    def __call__(self, work: Callable[..., None], *args: Any) -> None:
        try:
            work(*args)
        except Exception:
            self.failures += 1
            if self.failures.bit_count() == 1:  # Ever more rarely, should it hit every message.
                logger.exception("internal error; please report it")
