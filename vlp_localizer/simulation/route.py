"""The true motion of a differential-drive robot, or a drone, that follows waypoints."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.rotations import exp
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.simulation.floor import Floor
from vlp_localizer.simulation.inertia import UPWARD_FORCE

RATE_HZ = 200
"""Of the true poses. Between them the motion is linear, for every sensor alike."""
_STEP = 0.005  # Metres between the points on which speed is planned.
_JERK_TIME = 0.04  # Seconds over which a change of acceleration is spread.
_FLIGHT_JERK_TIME = 0.35  # The same for a drone, which must tilt to accelerate.
_CLIMB_HZ = 0.13
_PITCH_TO_ROLL = 0.73  # Ratio of the two wobble rates, so that the tilt takes every direction.

Point = tuple[float, float]


@dataclass(frozen=True)
class Wait:
    seconds: float


@dataclass(frozen=True)
class Carry:
    """The robot is put down elsewhere. Its odometry shows nothing."""

    to: Point
    seconds: float = 2.0
    turn_deg: float = 0.0
    covered: bool = True


@dataclass(frozen=True)
class Route:
    waypoints: tuple[Point | Wait | Carry, ...]
    """The first is a point."""
    speed: float = 0.5
    acceleration: float = 1.0
    turn_rate_deg: float = 60.0
    turn_radius: float = 0.4
    """Roughly. At 0 the robot turns on the spot."""
    height: float = 0.0
    wobble_deg: float = 0.0
    """Peak roll and pitch at full speed."""
    wobble_hz: float = 0.8
    flying: bool = False
    """A drone: it leaves the floor alone, and tilts as its thrust must."""
    climb: float = 0.0
    """Metres by which the height swings to either side."""

    @property
    def rough_duration(self) -> float:
        """Seconds, without the time lost in turning and speeding up."""
        points = [step for step in self.waypoints if isinstance(step, tuple)]
        pauses = sum(step.seconds for step in self.waypoints if not isinstance(step, tuple))
        return pauses + sum(map(math.dist, points, points[1:])) / self.speed


@dataclass(frozen=True, eq=False)
class Motion:
    truth: Trajectory
    """map_from_base."""
    carries: tuple[tuple[float, float], ...]
    """Seconds from the start between which the robot is carried."""


def follow(route: Route, start: int = 0, floor: Floor | None = None, pitch_deg: float = 0.0) -> Motion:
    """The nose dips by `pitch_deg` when braking at one metre a second squared."""
    knots, carries = _knots(route)
    ticks = np.arange(int(knots[-1, 0] * RATE_HZ) + 2)
    seconds = ticks / RATE_HZ
    width = (_FLIGHT_JERK_TIME if route.flying else _JERK_TIME) * RATE_HZ
    x, y, yaw = (
        gaussian_filter1d(np.interp(seconds, knots[:, 0], column), width, mode="nearest")
        for column in knots.T[1:]
    )
    pace = np.minimum(np.hypot(np.gradient(x), np.gradient(y)) * RATE_HZ / route.speed, 1.0)
    swing, phase = np.radians(route.wobble_deg) * pace, 2 * np.pi * route.wobble_hz * seconds
    angles = np.stack([swing * np.sin(phase), swing * np.sin(_PITCH_TO_ROLL * phase + 1.0), yaw], axis=1)
    positions = np.stack([x, y, route.height + route.climb * np.sin(2 * np.pi * _CLIMB_HZ * seconds)], axis=1)
    pushes = np.gradient(np.gradient(positions, axis=0), axis=0) * RATE_HZ**2
    to_body = np.exp(-1j * yaw)
    if route.flying:
        thrust = pushes + UPWARD_FORCE
        lean = thrust[:, :2] / thrust[:, 2:] @ (1, 1j) * to_body
    else:
        heights, gradients = (floor or Floor()).at(positions[:, :2])
        positions[:, 2] += heights
        braking = gaussian_filter1d(-(pushes[:, :2] @ (1, 1j) * to_body).real, 2 * width, mode="nearest")
        lean = np.radians(pitch_deg) * braking - gradients @ (1, 1j) * to_body
    # The base's z axis leans forwards by the real part, and to the left by the imaginary part.
    angles[:, 0] -= np.arctan(lean.imag / np.hypot(1.0, lean.real))
    angles[:, 1] += np.arctan(lean.real)
    stamps = start + ticks * (SECOND // RATE_HZ)
    return Motion(Trajectory(stamps, _from_angles(angles), positions), carries)


def _from_angles(angles: Array) -> Array:
    """(N, 3) roll, pitch and yaw -> (N, 3, 3). SciPy takes several times as long."""
    roll, pitch, yaw = (exp(angles * axis) for axis in np.eye(3))
    return yaw @ pitch @ roll


def _knots(route: Route) -> tuple[Array, tuple[tuple[float, float], ...]]:
    """(K, 4) rows of seconds, x, y and unwrapped yaw; and the times of the carries."""
    points = np.array([step for step in route.waypoints if isinstance(step, tuple)], dtype=float)
    ahead = next((point - points[0] for point in points if (point != points[0]).any()), (1.0, 0.0))
    parts = [np.array([[0.0, *points[0], np.arctan2(ahead[1], ahead[0])]])]
    carries = []
    for driven, steps in groupby(route.waypoints, key=lambda step: isinstance(step, tuple)):
        if driven:
            parts.append(_drive(parts[-1][-1], np.array(list(steps), dtype=float), route))
            continue
        for step in steps:
            now = parts[-1][-1]
            if isinstance(step, Wait):
                parts.append(now[None] + (step.seconds, 0.0, 0.0, 0.0))
            elif isinstance(step, Carry):
                parts.append(_carry(now, step))
                carries.append((float(now[0]), float(now[0] + step.seconds)))
    return np.concatenate(parts), tuple(carries)


def _carry(now: Array, carry: Carry) -> Array:
    share = np.linspace(0.0, 1.0, 101)[1:, None]
    lifted = np.clip((share - 0.1) / 0.8, 0.0, 1.0)
    change = np.array([*(carry.to - now[1:3]), np.radians(carry.turn_deg)])
    return now + np.concatenate([share * carry.seconds, (1 - np.cos(np.pi * lifted)) / 2 * change], axis=1)


def _drive(now: Array, waypoints: Array, route: Route) -> Array:
    """Knots from rest at `now` to rest at the last waypoint, as fast as the route's limits allow."""
    path = _rounded(np.concatenate([now[None, 1:3], waypoints]), route.turn_radius)
    steps = np.diff(path, axis=0)
    if not len(steps):
        return now[None]
    lengths = np.maximum(np.hypot(*steps.T), 1e-9)
    yaws = np.unwrap(np.concatenate([now[3:], np.arctan2(steps[:, 1], steps[:, 0])]))
    turn_times = np.abs(np.diff(yaws)) / np.radians(route.turn_rate_deg)
    limits = np.minimum(route.speed, lengths / np.maximum(turn_times, 1e-9)) ** 2
    limits[[0, -1]] = np.minimum(limits[[0, -1]], route.acceleration * _STEP / 2)
    # Speed squared changes by at most 2 a s, forwards and backwards.
    gained = 2 * route.acceleration * np.cumsum(lengths)
    rising = np.minimum.accumulate(limits - gained) + gained
    falling = np.minimum.accumulate((limits + gained)[::-1])[::-1] - gained
    times = lengths / np.sqrt(np.maximum(np.minimum(rising, falling), 1e-18))
    return np.column_stack([now[0] + np.cumsum(times), path[1:], yaws[1:]])


def _rounded(corners: Array, radius: float) -> Array:
    """(K, 2) evenly spaced points along the corners, smoothed, with both ends kept."""
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(corners, axis=0).T))])
    if along[-1] < _STEP:
        return corners[:1]
    even = np.linspace(0.0, along[-1], int(along[-1] / _STEP) + 2)
    path = np.stack([np.interp(even, along, column) for column in corners.T], axis=1)
    width = radius / _STEP
    if width < 1:
        return path
    pad = int(4 * width) + 1
    padded = np.pad(path, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width, axis=0)[pad:-pad]
