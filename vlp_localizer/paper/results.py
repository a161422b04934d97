"""Runs all the experiments, and holds what they found."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from vlp_localizer.model.types import Array
from vlp_localizer.paper.accuracy import Accuracy, Task, run_task, tasks
from vlp_localizer.paper.coverage import coverage, solvable
from vlp_localizer.paper.timing import timing


@dataclass(frozen=True, eq=False)
class Results:
    runs: int
    seed: int
    accuracy: Accuracy
    coverage: dict[tuple[int, str, str], Array]
    solvable: dict[tuple[int, str], Array]
    timing: dict[tuple[int, str, str], Array]


def run_all(
    runs: int, seed: int, jobs: int, progress: Callable[[Iterable[Accuracy], int], Iterable[Accuracy]]
) -> Results:
    """Everything but the timings depends on `runs` and `seed` alone."""
    todo, accuracy = tasks(runs, seed), Accuracy()
    parallel = jobs > 1 and "fork" in multiprocessing.get_all_start_methods()
    for part in progress(_in_processes(todo, jobs) if parallel else map(run_task, todo), len(todo)):
        accuracy.update(part)
    return Results(runs, seed, accuracy, coverage(), solvable(seed), timing(runs, seed))


def _in_processes(todo: list[Task], jobs: int) -> Iterator[Accuracy]:
    # Forked, because a spawned worker would run the caller's script again unless that guards against it.
    with multiprocessing.get_context("fork").Pool(jobs, _leave_signals_to_parent) as pool:
        yield from pool.imap_unordered(run_task, todo)


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
