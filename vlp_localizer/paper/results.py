"""Runs the experiments, and holds what they found."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from vlp_localizer.executable import stop_signals
from vlp_localizer.model.types import Array
from vlp_localizer.paper.accuracy import Accuracy, Task, run_task, tasks
from vlp_localizer.paper.coverage import coverage, solvable
from vlp_localizer.paper.timing import timing

EXPERIMENTS = ("leds", "coverage", "offset", "tilt", "image_noise", "model_error", "compensation", "time")


@dataclass(frozen=True, eq=False)
class Results:
    runs: int
    seed: int
    experiments: tuple[str, ...]
    accuracy: Accuracy
    coverage: dict[tuple[int, str, str], Array]
    solvable: dict[tuple[int, str], Array]
    timing: dict[tuple[int, str, str], Array]


def run_all(
    runs: int,
    seed: int,
    jobs: int,
    progress: Callable[[Iterable[Accuracy], str, int], Iterable[Accuracy]],
    chosen: Collection[str] = EXPERIMENTS,
    export: Path | None = None,
) -> Results:
    """Everything but the timings depends on `runs` and `seed` alone. The trials go into `export`."""
    todo, accuracy = tasks(chosen, runs, seed, export), Accuracy()
    parallel = jobs > 1 and "fork" in multiprocessing.get_all_start_methods()
    for part in progress(_in_processes(todo, jobs) if parallel else map(run_task, todo), "cells", len(todo)):
        accuracy.update(part)
    return Results(
        runs,
        seed,
        tuple(name for name in EXPERIMENTS if name in chosen),
        accuracy,
        coverage() if "coverage" in chosen else {},
        solvable(seed) if "leds" in chosen else {},
        timing(runs, seed) if "time" in chosen else {},
    )


def _in_processes(todo: list[Task], jobs: int) -> Iterator[Accuracy]:
    # Forked, because a spawned worker would run the caller's script again unless that guards against it.
    signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())  # Until a worker has its own handlers.
    with ExitStack() as stack:
        try:
            pool = stack.enter_context(
                multiprocessing.get_context("fork").Pool(jobs, _leave_signals_to_parent)
            )
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals())
        yield from pool.imap_unordered(run_task, todo)


def _leave_signals_to_parent() -> None:
    numbers = stop_signals()
    for number in numbers:
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)
