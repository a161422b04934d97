"""The Monte Carlo experiments: every method's errors in every cell."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.paper.faults import FAULTS, with_fault
from vlp_localizer.paper.methods import METHODS
from vlp_localizer.paper.setting import Setting, draw
from vlp_localizer.paper.trials_file import append_trials

DIMENSIONS = (2, 3)
OFFSETS = (0.0, 0.01, 0.03, 0.06, 0.1, 0.2)
FINE_OFFSETS = (0.0, 0.0025, 0.005, 0.01, 0.03, 0.06, 0.1, 0.2)
NEAR_AND_FAR = (0.01, 0.1)
IMAGE_NOISES = (0.0, 2.5, 5.0, 7.5, 10.0)
MODEL_ERRORS = (0.0, 0.02, 0.05, 0.1, 0.2)
PERCENTS = np.arange(1, 100)
LARGE = 1.0
"""Metres: the paper's threshold of an unexpectedly large error."""
_BATCH = 2000


@dataclass(frozen=True, eq=False)
class Errors:
    """Of one method in one cell, in metres, over the runs that it solved."""

    solved: float
    mean: float
    large: float
    percentiles: Array

    @classmethod
    def of(cls, errors: Array) -> Errors:
        found = errors[np.isfinite(errors)]
        if not len(found):
            return cls(0.0, np.nan, np.nan, np.full(len(PERCENTS), np.nan))
        large = float(np.mean(found > LARGE))
        return cls(len(found) / len(errors), float(found.mean()), large, np.percentile(found, PERCENTS))

    def percentile(self, percent: int) -> float:
        return float(self.percentiles[percent - 1])


@dataclass(frozen=True)
class Task:
    setting: Setting
    methods: tuple[str, ...]
    runs: int
    seed: int
    export: Path | None = None
    """The folder that gets the trials."""


class Accuracy(dict[tuple[Setting, str], Errors]):
    def of(self, method: str, setting: Setting) -> Errors:
        return self[felt_by(method, setting), method]


def faulty(fault: str, model_error: float) -> Setting:
    return Setting(fault=fault, model_error=model_error) if model_error else Setting()


def experiments(chosen: Collection[str]) -> dict[str, list[Setting]]:
    """The cells of those that draw random poses. `compensation` is read off the cells of `offset`."""
    near_and_far = [Setting(dimensions, offset) for dimensions in DIMENSIONS for offset in NEAR_AND_FAR]
    cells = {
        "offset": [Setting(dimensions, offset) for dimensions in DIMENSIONS for offset in FINE_OFFSETS],
        "tilt": near_and_far,
        "image_noise": [replace(cell, image_noise=noise) for cell in near_and_far for noise in IMAGE_NOISES],
        "model_error": [Setting()] + [faulty(fault, error) for fault in FAULTS for error in MODEL_ERRORS[1:]],
    }
    wanted = {"offset" if name == "compensation" else name for name in chosen}
    return {name: settings for name, settings in cells.items() if name in wanted}


def tasks(chosen: Collection[str], runs: int, seed: int, export: Path | None) -> list[Task]:
    """Each cell once, with the methods that feel what sets it apart. The longest come first."""
    wanted: dict[Setting, set[str]] = {}
    for cell, name in product(chain(*experiments(chosen).values()), METHODS):
        wanted.setdefault(felt_by(name, cell), set()).add(name)
    todo = [
        Task(cell, tuple(n for n in METHODS if n in names), runs, seed, export)
        for cell, names in wanted.items()
    ]
    return sorted(todo, key=lambda task: -len(task.methods))


def run_task(task: Task) -> Accuracy:
    setting = task.setting
    errors = {name: np.empty(task.runs) for name in task.methods}
    for start in range(0, task.runs, _BATCH):
        # Cells share their random numbers, so that curves differ by the setting and not by chance.
        rng = np.random.default_rng([task.seed, start])
        trials = with_fault(draw(setting, min(_BATCH, task.runs - start), rng), setting, rng)
        found = {}
        for name in task.methods:
            with np.errstate(all="ignore"):
                found[name] = METHODS[name](trials, setting, np.random.default_rng([task.seed, start, 1]))
            misses = (found[name] - trials.positions)[:, : setting.dimensions]
            errors[name][start : start + _BATCH] = np.linalg.norm(misses, axis=1)
        if task.export is not None:
            append_trials(task.export, setting, trials, found)
    return Accuracy({(setting, name): Errors.of(values) for name, values in errors.items()})


def felt_by(method: str, setting: Setting) -> Setting:
    """The setting, with whatever the method does not sense put back to the reference's."""
    if method in ("pnp", "sqpnp"):
        return Setting(setting.dimensions, image_noise=setting.image_noise)
    if method in ("rssr-ideal", "rssr-portable"):
        return Setting(setting.dimensions, fault=setting.fault, model_error=setting.model_error)
    return setting
