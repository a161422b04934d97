"""A researcher's own solvers, run beside the paper's. They are given the measurements and never the truth."""

from __future__ import annotations

import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from vlp_localizer.model.observation import Observation
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.paper.methods import METHODS
from vlp_localizer.paper.setting import Setting, Trials, draw

Solver = Callable[[Observation, Setting], Array]


@contextmanager
def added(specs: Sequence[str]) -> Iterator[list[str]]:
    """Adds each FILE.py:FUNCTION to `METHODS` under the function's name, tries it, and yields the names."""
    built_in, search_path = set(METHODS), list(sys.path)
    try:
        for spec in specs:
            file, _, name = spec.rpartition(":")
            if not Path(file).is_file():
                raise InputError(f"--solver {spec}: expected FILE.py:FUNCTION, with a file that exists")
            if name in METHODS:
                raise InputError(f"--solver {spec}: a method is already called {name}; rename the function")
            sys.path.append(str(Path(file).resolve().parent))  # It may import its neighbours.
            with _blamed(spec):
                solver = runpy.run_path(file).get(name)
            if not callable(solver):
                raise InputError(f"--solver {spec}: {file} has no function {name}")
            METHODS[name] = partial(_run, spec, solver)
            rng = np.random.default_rng(0)
            METHODS[name](draw(Setting(), 4, rng), Setting(), rng)
        yield [name for name in METHODS if name not in built_in]
    finally:
        sys.path[:] = search_path
        for name in METHODS.keys() - built_in:
            del METHODS[name]


def _run(spec: str, solver: Solver, trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    count = len(trials.positions)
    with _blamed(spec):
        found = np.asarray(solver(trials.observation[np.arange(count)], setting), float)  # On a copy.
    if found.shape != (count, 3):
        raise InputError(
            f"--solver {spec}: gave the shape {found.shape} for {count} trials, not ({count}, 3)"
        )
    return found


@contextmanager
def _blamed(spec: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        raise InputError(f"--solver {spec} failed:\n{traceback.format_exc().rstrip()}") from None
