"""The recent values of one stream, in order of time."""

from __future__ import annotations

from bisect import bisect_left
from typing import Generic, TypeVar

from vlp_localizer.model.types import SECOND

T = TypeVar("T")

RESTART = SECOND
"""A stamp this much before the newest means that its source started again, as a looping bag does."""
_KEEP = 10 * SECOND
_MAX_ENTRIES = 20_000


class Timeline(Generic[T]):
    def __init__(self) -> None:
        self.stamps: list[int] = []
        self.values: list[T] = []

    def add(self, t: int, value: T) -> None:
        """A late value takes its place in order; a repeated stamp replaces the earlier value."""
        if self.stamps and t < self.stamps[-1] - RESTART:
            self.stamps, self.values = [], []
        if not self.stamps or t > self.stamps[-1]:
            self.stamps.append(t)
            self.values.append(value)
        else:
            at = bisect_left(self.stamps, t)
            end = at + (self.stamps[at] == t)
            self.stamps[at:end], self.values[at:end] = [t], [value]
        if self.stamps[0] < t - _KEEP - SECOND // 2 or len(self.stamps) > _MAX_ENTRIES:  # Twice a second.
            old = max(bisect_left(self.stamps, t - _KEEP) - 1, len(self.stamps) - _MAX_ENTRIES)
            del self.stamps[:old], self.values[:old]

    @property
    def newest(self) -> int | None:
        return self.stamps[-1] if self.stamps else None

    def first_from(self, t: int) -> int:
        """Index of the first value at or after t; the length if there is none."""
        return bisect_left(self.stamps, t)
