"""Samples from an ADC on a serial port. docs/node.md gives the line format."""

from __future__ import annotations

import math
import re

import numpy as np
import serial

from vlp_localizer.model.types import Array
from vlp_localizer.ros.adc import Adc

_MAX_LINE = 65_536  # Bytes. A wrong baud rate may never produce a line end.
_MAX_READ = 1_000_000  # Bytes at a time, so that a flood cannot hold up the node.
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


class SerialAdc(Adc):
    FAULT = "lines", "lines are not numbers: check baud_rate and the line format"

    def __init__(self, port: str, baud_rate: int, sample_rate: float) -> None:
        super().__init__(port, sample_rate)
        self._baud_rate = baud_rate
        self._parser = LineParser(max_gap=round(sample_rate))

    @property
    def faults(self) -> int:
        return self._parser.bad_lines

    def _open(self) -> serial.Serial:
        self._parser.restart()
        return serial.Serial(self.name, self._baud_rate, timeout=0, exclusive=True)

    def _take(self, port: serial.Serial) -> Array | None:
        data = b""
        while len(data) < _MAX_READ and (more := port.read(_MAX_LINE)):
            data += more
        return self._parser.push(data) if data else None
