"""What the benchmarks share: a stopwatch and the shape of a result."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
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
    work()
    start = time.process_time()
    work()
    calls = max(1, int(budget / 9 / max(time.process_time() - start, 1e-6)))
    rounds = []
    for _ in range(9):
        start = time.process_time()
        for _ in range(calls):
            work()
        rounds.append((time.process_time() - start) / calls)
    return statistics.median(rounds)
