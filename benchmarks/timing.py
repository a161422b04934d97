"""What the benchmarks share: a stopwatch and the shape of a result."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    name: str
    ours: float
    unit: str
    peer_name: str = ""
    peer: float | None = None
    max_ratio: float | None = None
    """The target: ours / peer is at most this."""


def cpu_seconds(work: Callable[[], object], budget: float = 1.0) -> float:
    """Median CPU time of one call, over nine rounds that take about `budget` seconds in all."""
    return side_by_side([work], budget)[0]


def side_by_side(works: Sequence[Callable[[], object]], budget: float = 1.0) -> list[float]:
    """`cpu_seconds` of each. They take turns, so that a change of the machine's speed hits all alike."""
    calls = [max(1, int(budget / 9 / max(min(_seconds(work, 1) for _ in range(2)), 1e-6))) for work in works]
    rounds = [[_seconds(work, count) for work, count in zip(works, calls)] for _ in range(9)]
    return [statistics.median(times) for times in zip(*rounds)]


def run_vlp(*arguments: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes of a command in its own process."""
    process = subprocess.Popen(
        [sys.executable, "-m", "vlp_localizer.cli", *arguments], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _seconds(work: Callable[[], object], calls: int) -> float:
    start = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - start) / calls
