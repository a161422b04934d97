"""The compiled firmware, running in simavr."""

import ctypes
import shutil
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

REPO = Path(__file__).resolve().parents[2]
CLOCK = 16_000_000
SYNC_OUT, TX, RX, SYNC_IN, A0 = range(4, 9)
"""Wires, after the four lamps."""
BYTE_TIME = 94e-6  # simavr counts eleven bits for a byte.


def needs(*things):
    """Skips unless these programs and files are installed."""
    missing = [thing for thing in things if not (shutil.which(thing) or Path(thing).exists())]
    if missing:
        pytest.skip(f"{missing[0]} is missing; on Debian or Ubuntu run: sudo tools/install-rig")


def build(folder):
    """Builds the sketches and the emulator."""
    needs("avr-g++", "/usr/share/arduino/hardware/arduino/avr", "/usr/include/simavr")
    subprocess.run(["make", "firmware", f"FIRMWARE={folder}"], cwd=REPO, check=True)
    source = REPO / "test/firmware/emulator.c"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-lsimavr", "-o", folder / "avr.so"], check=True)
    return folder


def events(wire, seconds, values):
    return np.column_stack([np.rint(seconds * CLOCK), np.full(len(values), wire), values]).astype(np.int64)


@dataclass
class Trace:
    events: np.ndarray
    duration: float

    @property
    def sent(self):
        return self.events[self.events[:, 1] == TX, 2].astype(np.uint8).tobytes()

    @property
    def lines(self):
        return self.sent.decode().splitlines()

    def wire(self, wire):
        """The times of its changes, starting with zero, and its level from each on."""
        rows = self.events[self.events[:, 1] == wire]
        return rows[:, 0] / CLOCK, rows[:, 2]

    @cached_property
    def _areas(self):
        wires = [(np.append(times, self.duration), levels) for times, levels in map(self.wire, range(4))]
        return [(times, np.append(0, np.cumsum(np.diff(times) * levels))) for times, levels in wires]

    def mean(self, wire, middles, duration):
        """The exact mean level over intervals."""
        assert np.min(middles) >= duration / 2 and np.max(middles) + duration / 2 <= self.duration
        times, area = self._areas[wire]
        before, after = (np.interp(middles + side * duration / 2, times, area) for side in (-1, 1))
        return (after - before) / duration


class Board:
    """A new board. There is one at a time."""

    def __init__(self, folder, sketch):
        self._avr, self._hex = ctypes.CDLL(str(folder / "avr.so")), bytes(folder / f"{sketch}.hex")
        self._avr.run.argtypes = [ctypes.c_int64, *[ctypes.c_void_p, ctypes.c_long] * 2]
        self._avr.power_up(self._hex, 0)

    def cut_power(self):
        self._avr.power_up(self._hex, 1)
        return self.run(0.01)

    def run(self, seconds, inputs=()):
        inputs = np.ascontiguousarray(inputs, np.int64)
        outputs = np.empty((int(seconds * 2.5e6) + 100, 3), np.int64)
        count = self._avr.run(
            round(seconds * CLOCK), inputs.ctypes.data, len(inputs), outputs.ctypes.data, len(outputs)
        )
        assert 0 <= count <= len(outputs)
        return Trace(outputs[:count], seconds)

    def send(self, text, then=0.025):
        """Sends it without a pause, and runs on."""
        data = list(text.encode() if isinstance(text, str) else text)
        times = 0.003 + BYTE_TIME * np.arange(len(data))
        return self.run(times[-1] + then, events(RX, times, data))
