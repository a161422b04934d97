"""An IMU's samples as CSV: `t,wx,wy,wz,ax,ay,az`, or EuRoC's file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.model.types import Array

COLUMNS = ("t", "wx", "wy", "wz", "ax", "ay", "az")


@dataclass(frozen=True, eq=False)
class ImuSamples:
    stamps: Array  # (N,) int64 nanoseconds, rising
    rates: Array  # (N, 3) radians a second
    forces: Array  # (N, 3) specific force in metres a second squared: at rest, it points up

    def __iter__(self) -> Iterator[tuple[int, Array, Array]]:
        return zip(self.stamps.tolist(), self.rates, self.forces)


def write_imu(samples: ImuSamples, stream: TextIO) -> None:
    print(*COLUMNS, sep=",", file=stream)
    for t, rates, force in samples:
        print(format_seconds(t), *(f"{value:.6f}" for value in (*rates, *force)), sep=",", file=stream)
