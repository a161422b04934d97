"""The buildings and robots of the campaign, as scenario keys."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vlp_localizer.model.types import Array

SENSORS = {"odometry": 0.8, "imu": 0.35, "rss": 0.5, "initial": 0.6}
"""The share of robots that have each. `initial` is an initial pose."""
_OWN_TONES = [2000 + 50 * n for n in range(200)]


@dataclass(frozen=True)
class Layout:
    grid: dict[str, Any]
    fx: float
    """Of a 1280 x 960 camera."""
    area: tuple[tuple[float, float], tuple[float, float]]
    """The corners between which the robot drives."""
    traits: frozenset[str] = frozenset({"signal", "ground"})
    extra: dict[str, dict[str, Any]] = field(default_factory=dict)

    def place(self, rng: np.random.Generator) -> Array:
        return rng.uniform(*self.area)

    def place_near(self, here: Array, least: float, most: float, rng: np.random.Generator) -> Array:
        while not least < math.dist(here, there := self.place(rng)) < most:
            pass
        return there

    def wander(self, start: Array, metres: float, rng: np.random.Generator) -> list[Array]:
        """Waypoints after `start`, this long in all."""
        points = [start]
        while metres > 0:
            leg = self.place_near(points[-1], 3.0, 16.0, rng) - points[-1]
            points.append(points[-1] + leg * min(max(metres, 0.3) / math.hypot(*leg), 1.0))
            metres -= math.hypot(*leg)
        return points[1:]


def _grid(columns: int, rows: int, step: float, height: float, **keys: Any) -> dict[str, Any]:
    tones = {} if "led" in keys else {"tones": _OWN_TONES}
    return {"first": [0, 0, height], "count": [columns, rows], "step": [step, step]} | tones | keys


LAYOUTS = {
    "corridor": Layout(_grid(12, 1, 4, 2.9, scatter=0.2), 500, ((2, -0.6), (42, 0.6))),
    "sparse": Layout(_grid(6, 5, 3, 3), 819, ((0, 0), (15, 12))),
    "dense": Layout(_grid(8, 7, 2, 3.1, height_spread=0.2), 700, ((1, 1), (13, 11))),
    "high": Layout(_grid(6, 5, 5, 8), 1100, ((1, 1), (24, 19))),
    "pattern": Layout(
        _grid(13, 13, 2.5, 3, tones=_OWN_TONES[:90:10], shift=3),
        600,
        ((5, 5), (17, 25)),
        frozenset({"signal", "ground", "period"}),
    ),
    "steady": Layout(
        _grid(8, 6, 3, 3.5, scatter=0.02, gaps=[11, 22, 28, 39], led={"steady": True, "diameter": 0.2}),
        600,
        ((1, 1), (20, 14)),
        frozenset({"ground"}),
        {"camera": {"missed": 0.05, "strays": 0.3}},
    ),
    "flight": Layout(
        _grid(6, 5, 3, 4),
        640,
        ((1, 1), (14, 11)),
        frozenset({"signal"}),
        {"route": {"flying": True, "height": 1.2, "climb": 0.3, "wobble_deg": 2, "turn_radius": 0.7}},
    ),
}


def period(layout: Layout) -> Array:
    """A shift after which the tones are the same again."""
    return np.array([3 * layout.grid["step"][0], 0.0])


def scenario_keys(layout: Layout, has: set[str], rng: np.random.Generator) -> dict[str, Any]:
    """A robot with the sensors in `has`, whose flaws and odometry are drawn. It has no waypoints yet."""
    camera = {"width": 1280, "height": 960, "fx": layout.fx}
    camera["mount"] = {"xyz": [0.1, 0, 0.2], "rpy_deg": [0, 0, 0]}
    receiver: dict[str, Any] = {"camera": camera | {"row_rate_hz": 30000 if rng.random() < 0.7 else None}}
    if "rss" in has:
        receiver["photodiode"] = {"offset": [0.01, 0, 0], "fov_deg": math.degrees(math.atan(640 / layout.fx))}
    if "imu" in has:
        receiver["imu"] = {"mount": {"xyz": [0.05, 0, 0.1], "rpy_deg": [180, 0, 90]}}
    attitude = rng.choice(["planar", "exact", "drifting"], p=[0.7, 0.15, 0.15])
    odometry = {
        "enabled": "odometry" in has,
        "rate_hz": 31,
        "scale_error": rng.uniform(-0.03, 0.03),
        "turn_error": rng.uniform(-0.02, 0.02),
        "drift_deg_per_m": rng.uniform(-0.8, 0.8),
        "noise": 0.004,
        "yaw_noise_deg": 0.2,
        "tilt": attitude != "planar",
        "tilt_drift_deg_per_s": 0.1 * (attitude == "drifting"),
        "tilt_noise_deg": 0.05 * (attitude == "drifting"),
        "start": rng.uniform(-20, 20, 2).tolist(),
        "start_yaw_deg": rng.uniform(-180, 180),
    }
    route = {"speed": rng.uniform(0.4, 1.2), "turn_radius": rng.choice([0, 0.4]), "wobble_deg": 0.1}
    return {
        "site": {
            "signal": {"scheme": "tones" if "signal" in layout.traits else "none"},
            "grids": [layout.grid],
        },
        "receiver": receiver,
        "flaws": {"slope_deg": rng.uniform(0.1, 0.6), "delay": rng.uniform(-0.07, 0.07)},
        "errors": {"position": 0.004, "gain": 0.03, "semi_angle_deg": 1},
        "route": route | layout.extra.get("route", {}),
        "camera": {"pixel_noise": 0.4} | layout.extra.get("camera", {}),
        "odometry": odometry,
        "imu": {"rate_hz": 100},
    }
