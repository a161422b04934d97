"""Tells a late or repeated frame from a stream that has started again."""

from __future__ import annotations

from enum import Enum, auto

from vlp_localizer.tracking.timeline import RESTART

_RISING_OLD_STAMPS = 3
"""So many in a row mean a new start, however small the step back was."""


class Order(Enum):
    NEXT = auto()
    OLD = auto()
    RESTARTED = auto()


class StampOrder:
    def __init__(self) -> None:
        self._newest: int | None = None
        self._old: list[int] = []

    def check(self, t: int) -> Order:
        order = Order.NEXT
        if self._newest is not None and t <= self._newest:
            self._old = [*self._old, t] if self._old and t > self._old[-1] else [t]
            if t >= self._newest - RESTART and len(self._old) < _RISING_OLD_STAMPS:
                return Order.OLD
            order = Order.RESTARTED
        self._newest, self._old = t, []
        return order
