"""Healthy drives with a name and an accuracy target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from campaign.trial import Trial, rough_start
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario
from vlp_localizer.simulation.scenario_keys import merged

_INSIDE_95 = 5.991
_HALL = {"world": {"blackouts": None}, "camera": {"wrong_ids": 0}}
_RAMP = merged(_HALL, {"world": {"ramps": [{"foot": [4.5, 0], "top": [7.5, 0], "slope_deg": 5}]}})
_WIDE = {"camera": {"fx": 485}, "photodiode": {"fov_deg": 52}}
_NARROW = {"camera": {"fx": 2050}, "photodiode": {"fov_deg": 17}}
_HIGH_GRID = {"first": [1.5, 1, 8], "count": [4, 3], "step": [3, 3], "tones": list(range(2000, 8000, 500))}


@dataclass(frozen=True)
class World:
    scenario: str
    changes: dict[str, Any] = field(default_factory=dict)
    p95: float | None = None
    """The target in metres: horizontal on the ground, and in 3D in flight."""
    settle: float = 30.0
    """Seconds that do not count."""

    def trial(self, seed: int) -> Trial:
        """A ground robot is given a rough initial pose."""
        trial = Trial.of(Drive(load_scenario(self.scenario, self.changes | {"seed": seed})))
        if self.scenario != "drone":
            trial.initial = rough_start(trial.drive, np.random.default_rng(seed))
        return trial

    def figures(self, runs: Sequence[np.recarray]) -> dict[str, float]:
        frames = np.concatenate([run[run.seconds >= self.settle] for run in runs]).view(np.recarray)
        poses = frames[frames.ok]
        errors = poses.error_3d if self.scenario == "drone" else poses.error
        return {
            "lamps": frames.lamps.mean(),
            "poses": frames.ok.mean(),
            "p95": np.percentile(errors, 95) if len(poses) else np.nan,
            "inside": np.mean(poses.chi2 < _INSIDE_95),
            "chi2": np.median(poses.chi2),
            "radius": np.median(poses.radius),
        }


WORLDS = {
    "hall": World("hall", _HALL, 0.025),
    "ramp-wide": World("hall", _RAMP | {"receiver": _WIDE}, 0.015),
    "high": World("hall", _HALL | {"receiver": _NARROW, "site": {"grids": [_HIGH_GRID]}}, 0.06),
    "ramp": World("hall", _RAMP),
    "ramp-imu": World("hall", _RAMP | {"receiver": {"imu": {}}}),
    "drone": World("drone", {"flaws": None}, 0.015, settle=0.0),
    "drone-flawed": World("drone", settle=10.0),
}
