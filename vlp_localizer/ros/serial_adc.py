"""Samples from an ADC on a serial port. docs/node.md gives the line format."""

from __future__ import annotations

import math
import re

import numpy as np
import serial

from vlp_localizer.model.types import SECOND, Array

_MAX_LINE = 65_536  # Bytes. A wrong baud rate may never produce a line end.
_MAX_READ = 1_000_000  # Bytes at a time, so that a flood cannot hold up the node.
_RETRY = SECOND // 2
_STALLED = 3 * SECOND  # A port that says nothing for this long is opened again.
_MAX_SLOWNESS = 0.02  # Twice the clock error that an ADC may have.
_MAX_LATENESS = SECOND // 4  # Samples that come later than this follow a pause of the ADC.
_LINE_END = re.compile(rb"[\r\n]")
_SEPARATORS = bytes.maketrans(b",;", b"  ")


class LineParser:
    """Bytes in, samples out, with NaN for each one that is known to be missing."""

    def __init__(self, max_gap: int) -> None:
        self.bad_lines = 0
        self._max_gap = max_gap
        self.restart()

    def restart(self) -> None:
        self._rest: bytes | None = None  # None until a line end has passed: the stream may start mid-line.
        self._next_index: int | None = None
        self._per_line = 0

    def push(self, data: bytes) -> Array:
        *lines, rest = _LINE_END.split((self._rest or b"") + data)
        if self._rest is None:
            if not lines:
                return np.zeros(0)
            del lines[0]
        self._rest = rest
        if len(rest) > _MAX_LINE:
            self._rest = None
            self.bad_lines += 1
        return np.array([value for line in lines for value in self._parse(line.strip())])

    def _parse(self, line: bytes) -> list[float]:
        if not line or line.startswith(b"#"):
            return []
        counter, colon, text = line.rpartition(b":")
        try:
            values = list(map(float, text.translate(_SEPARATORS).split()))
            index = int(counter) if colon else None
        except ValueError:
            self.bad_lines += 1
            return [math.nan] * self._per_line if self._next_index is None else []
        gap = 0 if index is None or self._next_index is None else index - self._next_index
        self._per_line, self._next_index = len(values), None if index is None else index + len(values)
        return [math.nan] * gap + values if 0 < gap <= self._max_gap else values


class SampleClock:
    """Dates samples by their count, held to the earliest arrivals: data can be late, but never early."""

    def __init__(self, sample_rate: float) -> None:
        self._period = SECOND / sample_rate
        self._end: int | None = None

    def first_of(self, count: int, now: int) -> int:
        """The time of the first of `count` samples that have arrived by `now`."""
        span = round(count * self._period)
        if self._end is None or now - (self._end + span) > _MAX_LATENESS:
            self._end = now
        else:
            self._end = min(now, self._end + round(span * (1 + _MAX_SLOWNESS)))
        return self._end - span


class SerialAdc:
    """Opens the port when it can, and again whenever it fails or falls silent."""

    def __init__(self, port: str, baud_rate: int, sample_rate: float) -> None:
        self.port, self._baud_rate = port, baud_rate
        self.parser = LineParser(max_gap=round(sample_rate))
        self.problem = ""
        """Why no data comes. Empty when it does."""
        self.connections = 0
        self._serial: serial.Serial | None = None
        self._next_try = self._last_data = 0

    def read(self, now: int) -> Array:
        """What has arrived, without waiting. `now` is a steady clock in nanoseconds."""
        try:
            data = self._take(now)
        except (OSError, ValueError) as error:  # pyserial's own exception is an OSError.
            self.close()
            self.problem, self._next_try = f"{self.port}: {error}; trying again", now + _RETRY
            return np.zeros(0)
        return self.parser.push(data)

    def close(self) -> None:
        if self._serial is not None:
            self._serial.close()
            self._serial = None

    def _take(self, now: int) -> bytes:
        if self._serial is None:
            if now < self._next_try:
                return b""
            self._serial = serial.Serial(self.port, self._baud_rate, timeout=0, exclusive=True)
            self.parser.restart()
            self.connections += 1
            self._last_data = now
        data = b""
        while len(data) < _MAX_READ and (more := self._serial.read(_MAX_LINE)):
            data += more
        if data:
            self.problem, self._last_data = "", now
        elif now - self._last_data > _STALLED:
            raise OSError("the port is open but sends nothing")
        return data
