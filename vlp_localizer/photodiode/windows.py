"""Cuts a stream of stamped chunks into windows that do not depend on where the chunks end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.photodiode.heard import CLOCK_TOLERANCE

_FIRST_JITTER = 0.001
"""Seconds of stamp jitter assumed until the stream has shown its own."""
_GAP_JITTERS = 5.0
_JUMP_BACK = 0.05
"""Seconds. A stamp this much earlier than jitter explains starts a new stream."""
_FOLLOW_TIME = 0.2
"""Seconds over which the sample clock is pulled towards the stamps: 2 ms of lag at a 1 % clock error."""
_EXACT = 1e-6
"""Seconds. Stamps this close to the sample clock differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Window:
    t: int
    """Its middle."""
    samples: Array
    """The lead-in, then the window itself. NaN where samples are missing."""
    middle: float
    """Index into `samples` of time `t`."""


class Windows:
    """Counts samples to keep time. Stamps only steer that clock, and show gaps and restarts."""

    def __init__(self, sample_rate: float, length: int, hop: float, lead_in: int) -> None:
        """All lengths are in samples."""
        self._rate, self._length, self._hop, self._lead_in = sample_rate, length, hop, lead_in
        self._jitter = _FIRST_JITTER
        self._restart()

    def _restart(self) -> None:
        self._origin: int | None = None
        self._chunks: list[Array] = [np.full(self._lead_in, np.nan)]
        self._first = -self._lead_in  # Index in the stream of the first sample kept.
        self._count = self._done = self._stamps = 0
        self._last_duration = 0.0
        self._last_t: int | None = None

    def push(self, t: int, samples: Array) -> list[Window]:
        if not len(samples):
            return []
        missing = self._follow(t)
        if missing:
            self._chunks.append(np.full(missing, np.nan))
        self._chunks.append(samples)
        self._count += missing + len(samples)
        self._last_duration = len(samples) / self._rate
        return self._cut() if self._start + self._length <= self._count else []

    @property
    def _start(self) -> int:
        return round(self._done * self._hop)

    def _time(self, index: float) -> int:
        assert self._origin is not None
        return self._origin + nanoseconds(index / self._rate)

    def _follow(self, t: int) -> int:
        """Takes a chunk's stamp, and returns how many samples are missing before the chunk."""
        if self._origin is None:
            self._origin = t
            return 0
        late = (t - self._time(self._count)) / SECOND
        allowed = _GAP_JITTERS * self._jitter + CLOCK_TOLERANCE * self._last_duration + 1.5 / self._rate
        self._stamps += 1
        self._jitter += (min(abs(late), allowed) - self._jitter) / min(self._stamps + 4, 32)
        if late < -allowed - _JUMP_BACK or late > allowed + self._length / self._rate:
            self._restart()
            self._origin = t
        elif late > allowed:
            return round(late * self._rate)
        elif abs(late) > _EXACT:
            pull = max(self._last_duration / _FOLLOW_TIME, 1 / (self._stamps + 1))
            self._origin += nanoseconds(late * min(pull, 1.0))
        return 0

    def _cut(self) -> list[Window]:
        kept = np.concatenate(self._chunks)
        windows = []
        while self._start + self._length <= self._count:
            t = self._time(self._start + self._length / 2)
            self._last_t = t if self._last_t is None else max(t, self._last_t + 1)
            begin = self._start - self._first
            samples = kept[begin - self._lead_in : begin + self._length]
            windows.append(Window(self._last_t, samples, self._lead_in + self._length / 2))
            self._done += 1
        first = min(self._start - self._lead_in, self._count)
        self._chunks, self._first = [kept[first - self._first :].copy()], first
        return windows
