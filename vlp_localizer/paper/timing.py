"""CPU time of each method, and how it grows with the number of LEDs."""

from __future__ import annotations

import time

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.paper.methods import METHODS, Method
from vlp_localizer.paper.setting import Setting, Trials, draw_poses, measure, random_ceiling

LED_COUNTS = (5, 10, 20, 40)
MODES = ("single", "batch")
_UNTIMED = ("rssr-portable", "bound")
_BATCH, _SINGLES = 300, 21


def timing(runs: int, seed: int) -> dict[tuple[int, str, str], Array]:
    """(dimensions, mode, method) -> seconds a fix at each of `LED_COUNTS`, with every LED in view."""
    rng = np.random.default_rng(seed)
    seconds: dict[tuple[int, str, str], Array] = {}
    for dimensions in (2, 3):
        setting = Setting(dimensions, fov_deg=85.0)
        for column, count in enumerate(LED_COUNTS):
            poses = draw_poses(setting, 2 * min(runs, _BATCH) + 10, rng)
            trials = measure(setting, *poses, rng, random_ceiling(count, rng))
            rows = np.flatnonzero(trials.observation.seen.all(1))[:_BATCH]
            batches = {"single": list(rows[: min(_SINGLES, 1 + runs // 50), None]), "batch": [rows]}
            for name in (name for name in METHODS if name not in _UNTIMED):
                for mode in MODES:
                    spent = [_seconds(METHODS[name], trials[batch], setting, rng) for batch in batches[mode]]
                    row = seconds.setdefault((dimensions, mode, name), np.zeros(len(LED_COUNTS)))
                    row[column] = np.median(spent)
    return seconds


def _seconds(method: Method, trials: Trials, setting: Setting, rng: np.random.Generator) -> float:
    with np.errstate(all="ignore"):
        start = time.thread_time()
        method(trials, setting, rng)
        return (time.thread_time() - start) / len(trials.positions)
